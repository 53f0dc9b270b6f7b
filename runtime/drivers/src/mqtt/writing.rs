//! Set-points to messages.

use std::{collections::HashMap, time::Duration};

use serde_json::{Value, json};
use sitewatt_control::{Purpose, SetpointWrite, State, Write, WriteOutcome};
use sitewatt_uplink::Broker;

use super::Place;
use crate::{Connection, Reporter, Writes};

#[derive(Clone)]
pub(super) struct Output {
    pub name: String,
    pub place: Place,
    /// Whole payloads that stand in for no value, 1 and 0.
    pub release: Option<String>,
    pub on: Option<String>,
    pub off: Option<String>,
    /// The states that are sent by name.
    pub named_states: Vec<State>,
    pub refresh: Duration,
    pub retain: bool,
}

pub(super) async fn run(outputs: &[Output], broker: &Broker, reporter: &Reporter, writes: &Writes) {
    let (mut connection, mut session) = (broker.connection(), 0);
    let mut sent = HashMap::new();
    loop {
        match *connection.borrow_and_update() {
            true => reporter.connected(Connection { session, takes_bounds: false }),
            false => reporter.lost(),
        }
        tokio::select! {
            biased;
            Ok(()) = connection.changed() => session += 1,
            pending = writes.next() => {
                let outcome = match &pending.write {
                    Write::Setpoint(write) => publish(outputs, broker, write, &mut sent),
                    Write::Start | Write::Heartbeat(_) => WriteOutcome::Unchanged,
                };
                pending.answer(outcome);
            }
        }
    }
}

/// `sent` has each control's last payload.
fn publish<'a>(
    outputs: &'a [Output],
    broker: &Broker,
    write: &SetpointWrite,
    sent: &mut HashMap<&'a str, String>,
) -> WriteOutcome {
    let Some(output) = outputs.iter().find(|output| *output.name == *write.control) else {
        return WriteOutcome::Refused(super::no_topic(&write.control));
    };
    let payload = output.payload(write.setpoint.value());
    if write.purpose == Purpose::Change && sent.get(&*output.name) == Some(&payload) {
        WriteOutcome::Unchanged
    } else if !broker.is_connected() {
        WriteOutcome::Refused("the broker is not connected".to_owned())
    } else if broker.publish(&output.place.topic, payload.clone(), output.retain) {
        sent.insert(&output.name, payload);
        WriteOutcome::Taken
    } else {
        WriteOutcome::Refused("too many messages are waiting for the broker".to_owned())
    }
}

impl Output {
    /// With no `value`, that of a release.
    fn payload(&self, value: Option<f64>) -> String {
        let Self { place: Place { field, scale, .. }, release, on, off, .. } = self;
        if let Some(word) = value.map_or(release, |value| if value == 0.0 { off } else { on }) {
            return word.clone();
        }
        let inner = match (value.and_then(|value| State::name_of(&self.named_states, value)), field)
        {
            (Some(name), None) => return name.to_owned(),
            (Some(name), Some(_)) => name.into(),
            (None, _) => value.map_or(Value::Null, |value| plain(value / scale)),
        };
        let keys = field.iter().flat_map(|field| field.rsplit('.'));
        keys.fold(inner, |inner, key| json!({ key: inner })).to_string()
    }
}

/// Whole numbers go without ".0", which small devices may not parse.
fn plain(number: f64) -> Value {
    let whole = number as i64;
    if whole as f64 == number { whole.into() } else { number.into() }
}
