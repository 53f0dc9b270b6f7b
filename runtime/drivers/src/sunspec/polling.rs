//! The reading half of the driver: discover, survey, poll, and start again after a fault.

use std::{sync::Arc, time::Duration};

use tokio::{
    sync::{Notify, watch},
    time::{Instant, MissedTickBehavior, interval, sleep},
};

use super::{
    actuator::Actuator,
    discovery::{Header, discover},
    driver::{Device, Settings},
    section::sections,
    survey::{Fault, Survey},
};
use crate::{
    Connection, Side,
    modbus::backoff::{FIRST_RETRY, slower},
};

/// How soon a changed nameplate, or a point that has come to life, is noticed.
const SURVEY_PERIOD: Duration = Duration::from_secs(60);

/// What the reading half tells the writing half.
#[derive(Default)]
pub(super) struct Findings {
    /// `None` while it is not certain where the control registers are.
    pub actuator: watch::Sender<Option<Arc<Actuator>>>,
    /// The device's models, while it answers.
    pub section: watch::Sender<Option<Vec<Header>>>,
    /// The other way: a device that is away has to be parked, so its next try must not wait.
    pub look_again: Notify,
}

struct Poller<'a> {
    device: &'a Device,
    findings: &'a Findings,
    section: Option<Vec<Header>>,
    retry: Duration,
}

pub(super) async fn run(device: &Device, findings: &Findings) {
    let mut poller = Poller { device, findings, section: None, retry: FIRST_RETRY };
    loop {
        let Err(fault) = poller.survey_and_poll().await else { continue };
        findings.actuator.send_replace(None);
        findings.section.send_replace(None);
        if !matches!(&fault, Fault::Modbus(error) if !error.is_refusal()) {
            poller.section = None;
        }
        device.reporter.lost();
        device.reporter.health(Side::Reading, Some(format!("{}: {fault}", device.unit)));
        tokio::select! {
            () = sleep(poller.retry) => {}
            () = findings.look_again.notified() => {}
        }
        poller.retry = slower(poller.retry);
    }
}

impl Poller<'_> {
    /// Returns `Ok` when the next survey is due.
    async fn survey_and_poll(&mut self) -> Result<(), Fault> {
        let Device { unit, reporter, settings } = self.device;
        let Settings { role, spec, poll, .. } = &**settings;
        let section = self.locate().await?;
        let mut survey = Survey::take(unit, &section, *role, &spec.reads).await?;
        let problem = survey.refused.as_ref().map(|(id, why)| format!("{unit}: model {id}: {why}"));
        if problem.is_some() {
            self.section = None;
        }
        let rating = ["rated_power_w", "max_charge_power_w"].map(|key| spec.nameplate.number(key));
        let rating = rating.into_iter().flatten().find(|watts| *watts > 0.0);
        let actuator = Actuator::new(&survey.models, *role, rating);
        let takes_bounds = actuator.takes_bounds();
        self.findings.actuator.send_replace(Some(Arc::new(actuator)));
        self.findings.section.send_replace(Some(section));
        let next_survey = Instant::now() + SURVEY_PERIOD;
        let mut ticks = interval(*poll);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
        while ticks.tick().await < next_survey {
            let sampled = survey.poll(unit).await?;
            self.retry = FIRST_RETRY;
            reporter.readings(sampled, self.values(&survey)).await;
            reporter.health(Side::Reading, problem.clone());
            reporter.connected(Connection { session: unit.interruptions(), takes_bounds });
        }
        Ok(())
    }

    /// The readings with the site's signs.
    fn values(&self, survey: &Survey) -> Vec<(Arc<str>, Option<f64>)> {
        let mut values = survey.values();
        for (quantity, value) in &mut values {
            if self.device.settings.invert && is_directed(quantity) {
                *value = value.map(|value| 0.0 - value);
            }
        }
        if let Some(least_v) = self.device.settings.connected_above_v {
            let volts = values
                .iter()
                .find(|(quantity, _)| &**quantity == "voltage")
                .and_then(|(_, volts)| *volts);
            values.push(("connected".into(), volts.map(|volts| f64::from(volts > least_v))));
        }
        values
    }

    /// The device's part of the chain, which is walked again only if there is cause to doubt it.
    async fn locate(&mut self) -> Result<Vec<Header>, Fault> {
        if let Some(section) = &self.section {
            return Ok(section.clone());
        }
        let Device { unit, settings, .. } = self.device;
        let role = &settings.role;
        let chain = discover(unit, settings.base).await.map_err(Fault::Discovery)?;
        let sections = sections(&chain.headers, *role);
        let instance = settings.instance;
        let Some(section) = sections.get(instance - 1) else {
            let ids: Vec<u16> = chain.headers.iter().map(|header| header.id).collect();
            return Err(Fault::Discovery(format!(
                "instance {instance} of any of the models {:?} is needed; the unit has {ids:?}",
                role.marks()
            )));
        };
        self.section = (!chain.cut_short).then(|| section.to_vec());
        Ok(section.to_vec())
    }
}

fn is_directed(quantity: &str) -> bool {
    quantity == "reactive_power" || quantity.starts_with("power") || quantity.starts_with("current")
}
