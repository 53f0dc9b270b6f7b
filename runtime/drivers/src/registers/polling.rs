//! The reading half of the driver.

use std::{sync::Arc, time::Instant};

use serde::Serialize;
use tokio::time::{MissedTickBehavior, interval, sleep};

use super::{Map, channel::Table, requests::Requests};
use crate::{
    Connection, Reporter, Side,
    modbus::{
        Error, Unit,
        backoff::{FIRST_RETRY, slower},
    },
};

#[derive(Serialize)]
pub struct Reading {
    pub channel: Arc<str>,
    pub table: Table,
    pub address: u16,
    pub registers: Vec<u16>,
    pub value: Option<f64>,
    #[serde(skip_serializing_if = "Option::is_none")]
    pub error: Option<String>,
}

/// Gives the time of the first reply too. A register that is refused does not hide the others.
async fn poll(
    map: &Map,
    requests: &mut Requests,
    unit: &Unit,
) -> Result<(Instant, Vec<Reading>), Error> {
    let (mut readings, mut sampled, mut next) = (Vec::new(), None, 0);
    while let Some(block) = requests.0.get(next) {
        let reply = match unit.call(block.table.request(&block.span)).await {
            Err(error) if !error.is_refusal() => return Err(error),
            Err(_) if block.channels.len() > 1 => {
                requests.split(next, &map.channels);
                continue;
            }
            reply => reply,
        };
        sampled.get_or_insert_with(Instant::now);
        readings.extend(block.channels.iter().map(|&index| {
            let (channel, words) = (&map.channels[index], reply.as_deref().unwrap_or_default());
            let own = channel.field.span();
            Reading {
                channel: channel.name.clone(),
                table: block.table,
                address: channel.field.address,
                registers: words
                    .get(own.start - block.span.start..own.end - block.span.start)
                    .unwrap_or_default()
                    .to_vec(),
                value: channel.value(block.span.start, words),
                error: reply.as_ref().err().map(Error::to_string),
            }
        }));
        next += 1;
    }
    Ok((sampled.unwrap_or_else(Instant::now), readings))
}

pub(super) async fn inspect(map: &Map, unit: &Unit) -> Result<Vec<Reading>, Error> {
    Ok(poll(map, &mut map.requests.clone(), unit).await?.1)
}

pub(super) async fn run(map: &Map, unit: &Unit, reporter: &Reporter) {
    let (mut requests, mut retry) = (map.requests.clone(), FIRST_RETRY);
    let mut ticks = interval(map.poll);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        ticks.tick().await;
        match poll(map, &mut requests, unit).await {
            Ok((sampled, readings)) => {
                let refused = readings.iter().find_map(|reading| reading.refusal(unit));
                let values = readings.into_iter().map(|it| (it.channel, it.value)).collect();
                reporter.readings(sampled, values).await;
                reporter.health(Side::Reading, refused);
                reporter
                    .connected(Connection { session: unit.interruptions(), takes_bounds: false });
                retry = FIRST_RETRY;
            }
            Err(why) => {
                reporter.lost();
                reporter.health(Side::Reading, Some(format!("{unit}: {why}")));
                sleep(retry).await;
                retry = slower(retry);
                ticks.reset_immediately();
            }
        }
    }
}

impl Reading {
    fn refusal(&self, unit: &Unit) -> Option<String> {
        let Self { channel, table, address, error, .. } = self;
        Some(format!("{unit}: {channel} at {} {address}: {}", table.name(), error.as_ref()?))
    }
}
