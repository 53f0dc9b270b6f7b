//! Other parties' overlays on the owner's site file. It shares the thread that applies edits, so
//! the two never cross.
//!
//! The ledger is saved before a change takes over. A gateway that dies in between starts with it.

mod arrival;
mod audit_log;
mod compose;
mod download;
mod folder;
mod push;
mod shadow;
mod signals;
mod tend;

use std::collections::{BTreeMap, BTreeSet};
use std::time::Instant;

pub use audit_log::{AuditEntry, AuditLog};
pub use compose::Fitted;
pub use folder::RemoteFolder;
use sitewatt_config::Source;
use sitewatt_control::{Event, EventKind};
use sitewatt_remote::{Ledger, Party, Refusal, Report, State, topics};
use sitewatt_uplink::{Broker, Subscription};
use tokio::sync::watch;

use self::push::Pending;
use self::tend::Probation;
use crate::clock;
use crate::command::{Alarm, Command};
use crate::running_site::RunningSite;

/// Whoever can publish could otherwise fill the logs.
const BETWEEN_STRANGERS_S: f64 = 10.0;
/// Of pushes, and of commands. A flood must not keep this thread from edits and lapses.
const MESSAGES_PER_TICK: usize = 64;

pub struct Remote {
    folder: RemoteFolder,
    ledger: Ledger,
    /// Why the ledger could not be read. Nothing is then accepted or saved.
    locked: Option<String>,
    /// The owner's file, as last accepted.
    base: Source,
    site_id: String,
    parties: Vec<Party>,
    line: Option<Line>,
    pending: BTreeMap<String, Pending>,
    probations: BTreeMap<String, Probation>,
    /// The parties whose latest report the broker does not have.
    unreported: BTreeSet<String>,
    /// The reports that the dashboard has.
    shown: BTreeMap<String, Option<Report>>,
    events: Vec<Event>,
    /// When the running site has to be brought into line with the ledger.
    refit_due: Option<Instant>,
    /// The ledger's time when it was read, from which time goes on whatever the clock says.
    loaded: (f64, Instant),
    stranger_logged: Option<Instant>,
    signals_sent: Option<Instant>,
    alarm: Option<String>,
    alarm_raised: Option<String>,
}

struct Line {
    broker: Broker,
    connection: watch::Receiver<bool>,
    pushes: Subscription,
    commands: Subscription,
}

/// What is said of a push.
struct News {
    digest: String,
    version: Option<u64>,
    state: State,
    why: Option<Refusal>,
}

impl Remote {
    pub fn open(state: &std::path::Path, base: Source) -> Self {
        let folder = RemoteFolder::within(state);
        let (ledger, locked) = folder
            .load()
            .map_or_else(|why| (Ledger::default(), Some(why)), |ledger| (ledger, None));
        let mut remote = Self {
            alarm: locked.as_ref().map(|why| format!("no push or command is accepted: {why}")),
            loaded: (ledger.clock_s, Instant::now()),
            folder,
            ledger,
            locked,
            base,
            site_id: String::new(),
            parties: Vec::new(),
            line: None,
            pending: BTreeMap::new(),
            probations: BTreeMap::new(),
            unreported: BTreeSet::new(),
            shown: BTreeMap::new(),
            events: Vec::new(),
            refit_due: None,
            stranger_logged: None,
            signals_sent: None,
            alarm_raised: None,
        };
        remote.take_requests();
        remote.lapse();
        remote
    }

    /// Makes a configuration from [`Self::fit`] the one that stands, just before it takes over.
    pub fn adopt(&mut self, fitted: &Fitted) {
        let (site, parties) = (&fitted.built.site, fitted.parties.clone());
        if !parties.iter().map(|party| &party.name).eq(self.parties.iter().map(|party| &party.name))
        {
            self.line = None;
        }
        (self.base, self.site_id, self.parties) =
            (fitted.base.clone(), site.spec.id.clone(), parties);
        for (party, why) in &fitted.dropped {
            self.end(party, State::Dropped, why.clone());
        }
        self.refit_due = None;
    }

    pub fn tick(&mut self, running: &mut RunningSite) {
        self.connect(running);
        self.take_requests();
        self.lapse();
        self.watch_probations(running);
        self.refit_if_due(running);
        self.take_commands(running);
        self.send_signals(running);
        self.take_pushes(running);
        self.advance_pushes(running);
        self.publish();
        self.show(running);
        self.events.drain(..).for_each(|event| running.services.announce(event));
        if self.alarm_raised != self.alarm {
            self.alarm_raised.clone_from(&self.alarm);
            let _ = running.commands.send(Command::Alarm(Alarm::Remote, self.alarm.clone()));
        }
    }

    fn connect(&mut self, running: &RunningSite) {
        let broker = running.services.broker().filter(|_| !self.parties.is_empty());
        let new = self.line.as_ref().map(|line| &line.broker) != broker.as_ref();
        if new {
            // The old subscriptions end first, or their end would take the new ones along.
            self.line = None;
            self.line = broker.map(|broker| {
                let desired: Vec<_> = self
                    .parties
                    .iter()
                    .map(|party| topics::desired(&self.site_id, &party.name))
                    .collect();
                Line {
                    pushes: broker.subscribe(desired.iter().map(String::as_str)),
                    commands: broker.subscribe([topics::command(&self.site_id, "+").as_str()]),
                    connection: broker.connection(),
                    broker,
                }
            });
        }
        if let Some(line) = &mut self.line
            && (new || line.connection.has_changed().unwrap_or(false))
        {
            line.connection.mark_unchanged();
            self.unreported.extend(self.parties.iter().map(|party| party.name.clone()));
        }
    }

    fn publish(&mut self) {
        let Some(Line { broker, .. }) =
            self.line.as_ref().filter(|line| line.broker.is_connected())
        else {
            return;
        };
        self.unreported.retain(|party| {
            let report =
                self.ledger.accounts.get(party).and_then(|account| account.report.as_ref());
            let text = report.and_then(|report| serde_json::to_string(report).ok());
            text.is_some_and(|text| {
                !broker.publish(&topics::reported(&self.site_id, party), text, true)
            })
        });
    }

    fn show(&mut self, running: &RunningSite) {
        let report = |party: &Party| self.ledger.accounts.get(&party.name)?.report.clone();
        let reports =
            self.parties.iter().map(|party| (party.name.clone(), report(party))).collect();
        if self.shown != reports {
            self.shown = reports;
            running.services.web.show_pushes(serde_json::json!(self.shown));
        }
    }

    fn party(&self, name: &str) -> Option<&Party> {
        self.parties.iter().find(|party| party.name == name)
    }

    /// The time, unless the clock cannot be trusted.
    fn trusted_now(&self) -> Result<f64, Refusal> {
        let now = clock::unix_s();
        match now >= self.ledger.clock_s.max(clock::EARLIEST_PLAUSIBLE_UNIX_S) {
            true => Ok(now),
            false => Err(Refusal::new("the gateway's clock is behind the last time that it saved")),
        }
    }

    /// It is at least this late, also while the clock is behind.
    fn latest_s(&self) -> f64 {
        clock::unix_s()
            .max(self.ledger.clock_s)
            .max(self.loaded.0 + self.loaded.1.elapsed().as_secs_f64())
    }

    fn save(&mut self) -> Result<(), Refusal> {
        if let Some(why) = &self.locked {
            return Err(Refusal::new(why));
        }
        self.ledger.clock_s = self.ledger.clock_s.max(clock::unix_s());
        let saved = self
            .folder
            .save(&self.ledger)
            .map_err(|why| Refusal::new(format!("the ledger of pushes cannot be saved: {why}")));
        self.alarm = saved.as_ref().err().map(Refusal::to_string);
        saved
    }

    /// Sets the party's report. It is the caller's to save it, if it must last.
    fn report(&mut self, party: &str, News { digest, version, state, why }: News) -> &mut Report {
        self.unreported.insert(party.to_owned());
        let probation_s = self.party(party).map_or(0.0, |party| party.probation.as_secs_f64());
        let account = self.ledger.accounts.entry(party.to_owned()).or_default();
        let shadow = account
            .report
            .take()
            .filter(|before| before.digest == digest)
            .and_then(|before| before.shadow);
        account.report.insert(Report {
            unix_s: clock::unix_s(),
            key: why.as_ref().and_then(|why| why.key.clone()),
            reason: why.map(|why| why.reason),
            on_probation: account.on_probation,
            active_version: account.active.as_ref().map(|kept| kept.version),
            highest_version: account.highest_version,
            probation_s,
            digest,
            version,
            state,
            shadow,
        })
    }

    /// Whether something unsigned may be logged now.
    fn may_log_stranger(&mut self) -> bool {
        let due =
            self.stranger_logged.is_none_or(|at| at.elapsed().as_secs_f64() >= BETWEEN_STRANGERS_S);
        self.stranger_logged = if due { Some(Instant::now()) } else { self.stranger_logged };
        due
    }

    fn audit_push(&mut self, party: &str, version: u64, state: State, detail: String) {
        self.audit(AuditLog::pushes, party, format!("version {version}"), state, detail);
    }

    fn audit(
        &mut self,
        log: fn(&RemoteFolder) -> AuditLog,
        party: &str,
        subject: String,
        state: State,
        detail: String,
    ) {
        let now = clock::unix_s();
        if !matches!(state, State::Received | State::Shadowing | State::Shadowed | State::Applied) {
            let kind = if state == State::Refused {
                EventKind::ConfigRefused
            } else {
                EventKind::OverlayEnded
            };
            self.events.push(Event::new(
                kind,
                Some(now),
                party,
                format!("{subject} {state}: {detail}"),
            ));
        }
        if let Err(why) =
            log(&self.folder).add(&AuditEntry::new(now, party, subject, state, detail))
        {
            tracing::warn!("the audit log cannot be written: {why}");
        }
    }
}
