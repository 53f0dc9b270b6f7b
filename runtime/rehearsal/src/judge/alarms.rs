//! The alarms that the running gateway would show: of plugins, of devices, and of its audit.

use std::collections::BTreeSet;

use sitewatt_config::Site;
use sitewatt_control::{Audit, Level, PluginState, Snapshot, printable};

use crate::findings::Alarm;

pub struct AlarmJudge {
    audit: Audit,
    /// By who raised them, and their names.
    known: BTreeSet<(String, String)>,
    pub raised: Vec<Alarm>,
}

impl AlarmJudge {
    pub fn new(site: &Site) -> Self {
        Self { audit: new_audit(site), known: BTreeSet::new(), raised: Vec::new() }
    }

    /// A gateway that starts remembers nothing of its audit.
    pub fn restart(&mut self, site: &Site) {
        self.audit = new_audit(site);
    }

    /// To be called about once a second. Says whether any alarm stands.
    pub fn observe(&mut self, snapshot: &Snapshot, at_s: f64) -> bool {
        let audited = self.audit.check(snapshot);
        let mut stands = !self.audit.alarms().is_empty();
        let mut raise = |source: &str, name: &str, message: &str| {
            stands = true;
            if self.known.insert((source.to_owned(), name.to_owned())) {
                let (source, message) = (source.to_owned(), printable(message));
                self.raised.push(Alarm { at_s: at_s.round(), source, message });
            }
        };
        for event in audited.iter().filter(|event| event.level == Level::Alarm) {
            raise(&event.subject, "audit", &event.message);
        }
        for device in &snapshot.devices {
            device.problem.iter().for_each(|problem| raise(&device.name, "problem", problem));
        }
        for plugin in snapshot.plugins.iter().filter(|plugin| !plugin.shadow) {
            plugin.alarms.iter().for_each(|it| raise(&plugin.name, &it.name, &it.message));
            if plugin.state == PluginState::Failed {
                raise(&plugin.name, "", &plugin.status);
            }
        }
        stands
    }
}

fn new_audit(site: &Site) -> Audit {
    let watched = site.devices.iter().filter_map(|it| Some((it.spec.clone(), it.follow_within?)));
    let mut audit = Audit::default();
    audit.watch(&site.spec, watched.collect());
    audit
}
