//! What the gateway tells its broker: telemetry, status and discovery.

use std::time::Duration;

use sitewatt_config::Mqtt;
use sitewatt_control::Snapshot;
use sitewatt_uplink::{Broker, Discovery, Outbox};
use sitewatt_web::Snapshots;
use tokio::task::JoinHandle;
use tokio::time::MissedTickBehavior;

use crate::supervisor::Supervisor;

pub struct Uplink {
    config: Mqtt,
    pub broker: Broker,
    telemetry: JoinHandle<()>,
    discovery: Option<Discovery>,
}

impl Uplink {
    /// Keeps what it can of `old`. Also gives the broker that it replaces, if any.
    pub fn follow(
        old: Option<Self>,
        config: Option<&Mqtt>,
        site_id: &str,
        outbox: &Outbox,
        snapshots: &Snapshots,
        supervisor: &Supervisor,
    ) -> (Option<Self>, Option<Broker>) {
        old.iter().for_each(Self::stop_reporting);
        let (kept, replaced) = match (old, config) {
            (Some(old), Some(new))
                if same_connection(&old.config, new) && !old.broker.has_died() =>
            {
                (Some(old), None)
            }
            (old, _) => (None, old.map(|old| old.broker)),
        };
        let uplink = config.cloned().map(|config| {
            let (broker, mut discovery) = match kept {
                Some(old) => (old.broker, old.discovery),
                None => (Broker::connect(site_id, &config), None),
            };
            let prefix = config.home_assistant.as_deref();
            if let Some(unwanted) = discovery.take_if(|old| Some(old.prefix()) != prefix) {
                unwanted.withdraw();
            }
            let discovery = discovery.or_else(|| Some(Discovery::start(&broker, prefix?, site_id)));
            let (to, outbox, snapshots) = (broker.clone(), outbox.clone(), snapshots.clone());
            let period = config.telemetry_period;
            let start = move || report(to.clone(), outbox.clone(), snapshots.clone(), period);
            let telemetry = tokio::spawn(supervisor.clone().keep_running("telemetry", start));
            Self { config, broker, telemetry, discovery }
        });
        outbox.direct(uplink.as_ref().map(|new| (new.broker.clone(), new.config.outbox_bytes)));
        (uplink, replaced)
    }

    /// For what must not wait for a long telemetry period.
    pub fn notice(&mut self, snapshot: &Snapshot, supervisor: &Supervisor) {
        self.broker.publish_status(snapshot);
        if let Some(discovery) = &mut self.discovery {
            if discovery.has_died() {
                supervisor.raise_alarm("discovery", "it ended unexpectedly");
                *discovery = Discovery::start(&self.broker, discovery.prefix(), &snapshot.site);
            }
            discovery.update(snapshot, self.config.telemetry_period);
        }
    }

    pub fn stop_reporting(&self) {
        self.telemetry.abort();
    }
}

fn same_connection(old: &Mqtt, new: &Mqtt) -> bool {
    let Mqtt { telemetry_period, outbox_bytes, home_assistant, .. } = old.clone();
    *old == Mqtt { telemetry_period, outbox_bytes, home_assistant, ..new.clone() }
}

async fn report(broker: Broker, outbox: Outbox, snapshots: Snapshots, period: Duration) {
    let mut ticks = tokio::time::interval(period);
    ticks.set_missed_tick_behavior(MissedTickBehavior::Skip);
    loop {
        ticks.tick().await;
        let Some(snapshot) = sitewatt_web::ask(&snapshots).await else { return };
        broker.publish_status(&snapshot);
        outbox.post_telemetry(&snapshot);
    }
}
