//! A gateway with no broker, disk or compiler, which does what the machine asks.

use std::collections::{BTreeMap, BTreeSet, VecDeque};

use sitewatt_config::{Problems, Source};
use sitewatt_control::Difference;

use crate::*;

pub const START: f64 = 1.8e9;
const TICK_S: f64 = 0.125;
const SITE: &str = "version = 1
site = { id = 'barn', nominal_frequency_hz = 50, nominal_voltage_v = 230 }
mqtt.url = 'mqtt://127.0.0.1'
plugins.limit = { use = 'grid-limit', config = { export_limit_w = 7000 } }
plugins.droop = { use = 'frequency-response' }
[remote.utility]
public_key_file = 'utility.pub'
may_set = ['plugins.limit']
may_install = true
may_signal = ['dso']
bounds.'dso.cap' = [0, 5000]
probation = '60s'
";

/// A push that sets the export limit, and may be taken for an hour.
pub fn limit(version: u64, watts: u64) -> Push {
    Push {
        site: "barn".into(),
        party: "utility".into(),
        version,
        valid_from: START,
        valid_until: START + 3600.0,
        overlay: format!("plugins.limit.config.export_limit_w = {watts}"),
        ..Push::default()
    }
}

fn owner_file(text: &str, key: &PrivateKey) -> OwnerFile {
    let source = Source::from_text("site.toml".as_ref(), text).unwrap();
    let problems = Problems::default();
    let parties = parties(
        &source.site(&sitewatt_config::Declaration::default(), &problems),
        &problems,
        |_| Ok(key.public().to_pem()),
    );
    assert_eq!(problems.into_vec(), []);
    OwnerFile { source, site_id: "barn".into(), parties, signals: vec!["dso.cap".into()] }
}

fn limit_of(overlays: &[Overlay]) -> Option<u64> {
    let mut set = overlays.iter().flat_map(Overlay::overrides);
    set.find(|set| set.key.last().unwrap() == "export_limit_w")?.value.as_u64()
}

pub struct Rig {
    pub remote: Remote,
    pub key: PrivateKey,
    pub now: Now,
    actions: VecDeque<Action>,
    pub outside: Outside,
}

/// What the tests set up, and what the machine has brought about.
#[derive(Default)]
pub struct Outside {
    pub disk: Ledger,
    pub disk_is_full: bool,
    pub ledger_is_damaged: bool,
    pub builds_fail: bool,
    /// A `Build` is not answered.
    pub builds_hang: bool,
    /// A `Save` is not answered.
    pub saves_hang: bool,
    /// By plugin, of the live site and of a shadow run alike.
    pub failures: BTreeMap<String, u64>,
    pub earlier_failures: BTreeMap<String, u64>,

    candidate: Option<u64>,
    /// The export limit that a push has put in force.
    pub limit: Option<u64>,
    pub limit_in_shadow: Option<u64>,
    pub fetching: bool,
    pub components: Option<BTreeSet<String>>,
    pub signal: Option<f64>,
    pub reports: Vec<Report>,
    pub answers: Vec<Outcome>,
    pub audit: Vec<AuditEntry>,
    pub alarm: Option<String>,
    /// The actions whose order matters, by name.
    pub log: Vec<String>,
}

impl Rig {
    pub fn new() -> Self {
        let (key, _) = PrivateKey::generate().unwrap();
        let now = Now { unix_s: START, clock_is_set: true, monotonic_s: 0.0 };
        let remote = Remote::new(Ok(Ledger::default()), owner_file(SITE, &key), "/".into(), now);
        let mut rig =
            Self { remote, key, now, actions: VecDeque::new(), outside: Outside::default() };
        rig.restart();
        rig
    }

    /// Only the disk and the date outlast it.
    pub fn restart(&mut self) {
        let ledger = match self.outside.ledger_is_damaged {
            true => Err("the ledger is damaged".to_owned()),
            false => Ok(self.outside.disk.clone()),
        };
        self.outside = Outside { disk: self.outside.disk.clone(), ..Outside::default() };
        self.now.monotonic_s = 0.0;
        self.remote = Remote::new(ledger, self.remote.owner().clone(), "/".into(), self.now);
        self.give(Input::Tick);
        self.fit(self.remote.owner().clone());
        self.outside.log.clear();
    }

    pub fn edit(&mut self, from: &str, to: &str) {
        self.fit(owner_file(&SITE.replace(from, to), &self.key));
    }

    pub fn write_whole(&mut self) {
        self.fit(owner_file(SITE, &self.key));
    }

    /// The site file as an editor leaves it that has got as far as `next`.
    pub fn write_up_to(&mut self, next: &str) {
        self.fit(owner_file(&SITE[..SITE.find(next).unwrap()], &self.key));
    }

    /// Gives the message only. It is built at the next tick.
    pub fn deliver(&mut self, message: &str) {
        self.give(Input::Push { party: "utility".into(), message: message.into() });
    }

    pub fn push(&mut self, push: &Push) {
        self.deliver(&push.sign(&self.key));
        self.give(Input::Tick);
    }

    pub fn wait(&mut self, seconds: f64) {
        for _ in 0..(seconds / TICK_S).round() as u64 {
            self.now.unix_s += TICK_S;
            self.now.monotonic_s += TICK_S;
            self.give(Input::Tick);
        }
    }

    pub fn report(&self) -> &Report {
        self.outside.reports.last().unwrap()
    }

    #[track_caller]
    pub fn assert_reported(&self, state: State, reason: &str) {
        let report = self.report();
        let said = report.reason.as_deref().unwrap_or_default();
        assert!(report.state == state && said.contains(reason), "{report:?}");
    }

    pub fn give(&mut self, input: Input) {
        self.actions.extend(self.remote.apply(input, self.now));
        while let Some(action) = self.actions.pop_front() {
            if let Some(answer) = self.carry_out(action) {
                self.actions.extend(self.remote.apply(answer, self.now));
            }
        }
    }

    fn fit(&mut self, owner: OwnerFile) {
        let (mut standing, mut dropped) = (Vec::new(), Vec::new());
        for (party, overlay) in self.remote.overlays_on(&owner) {
            match overlay {
                Ok(overlay) => standing.push(overlay),
                Err(why) => dropped.push((party, why)),
            }
        }
        self.give(Input::Fitted { owner: Box::new(owner), dropped });
        self.outside.limit = limit_of(&standing);
        self.outside.log.push("take over".into());
        self.give(Input::TookOver { earlier_failures: BTreeMap::new() });
    }

    fn carry_out(&mut self, action: Action) -> Option<Input> {
        if matches!(action, Action::Rebuild) && !self.outside.builds_fail {
            self.fit(self.remote.owner().clone());
            return None;
        }
        self.outside.carry_out(action)
    }
}

impl Outside {
    fn carry_out(&mut self, action: Action) -> Option<Input> {
        match action {
            Action::Save(ledger) => return self.save(ledger),
            Action::Build(overlays) => return self.build(&overlays),
            Action::Rebuild => return Some(Input::RebuildFailed("a plugin is gone".into())),
            Action::CountFailures => return Some(Input::Failures(self.plugins())),
            Action::TakeOver { .. } => {
                self.log.push("take over".into());
                self.limit = self.candidate.take();
                return Some(Input::TookOver { earlier_failures: self.earlier_failures.clone() });
            }
            Action::StartShadow { .. } => self.limit_in_shadow = self.candidate.take(),
            Action::EndShadow { .. } => {
                self.limit_in_shadow = None;
                let differences = vec![Difference::default()];
                let run = ShadowRun { differences, plugins: self.plugins() };
                return Some(Input::ShadowEnded(Some(run)));
            }
            Action::Abandon { .. } => (self.limit_in_shadow, self.fetching) = (None, false),
            Action::Fetch { .. } => self.fetching = true,
            Action::KeepComponents(hashes) => self.components = Some(hashes),
            Action::SetSignal { value, .. } => {
                self.log.push("signal".into());
                self.signal = value;
            }
            Action::Report { report, .. } => {
                self.log.push(report.state.to_string());
                self.reports.push(report);
            }
            Action::Answer { outcome, .. } => {
                self.log.push("answer".into());
                self.answers.push(outcome);
            }
            Action::Audit(_, entry) => self.audit.push(entry),
            Action::Alarm(message) => self.alarm = message,
            Action::CallPlugin { call, .. } => {
                self.log.push(format!("{}.{} {}", call.plugin, call.command, call.arguments));
            }
            Action::Resubscribe => self.log.push("resubscribe".into()),
            Action::Announce(_) | Action::ShowReports(_) => {}
        }
        None
    }

    fn save(&mut self, ledger: Ledger) -> Option<Input> {
        self.log.push("save".into());
        if self.disk_is_full {
            return Some(Input::Saved(Err("the disk is full".into())));
        }
        self.disk = ledger;
        (!self.saves_hang).then_some(Input::Saved(Ok(())))
    }

    fn build(&mut self, overlays: &[Overlay]) -> Option<Input> {
        self.log.push("build".into());
        if self.builds_fail {
            return Some(Input::Built(Err(Refusal::new("it does not compile"))));
        }
        self.candidate = limit_of(overlays);
        (!self.builds_hang).then_some(Input::Built(Ok(())))
    }

    fn plugins(&self) -> Vec<PluginFailures> {
        let plugin = |(name, &count): (&String, _)| PluginFailures {
            plugin: name.clone(),
            count,
            last: Some("trapped".into()),
        };
        self.failures.iter().map(plugin).collect()
    }
}
