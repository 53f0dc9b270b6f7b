//! The thread that applies edits and pushes. A new configuration is checked, compiled and started
//! here, beside the old one.

mod edits;

use std::net::IpAddr;
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use sitewatt_config::Site;
use sitewatt_web::Outcome;

pub use self::edits::{Edit, Edits};
use crate::actions::{Request, RequestKind};
use crate::command::{Alarm, Command};
use crate::last_good::LastGood;
use crate::remote::{Fitted, RemoteAdapter};
use crate::running_site::{RunningSite, build_catching_panics};
use crate::site::{self, SiteFile};
use crate::supervisor::Supervisor;

/// Looking, unlike being notified, also sees through symbolic links and network mounts.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// Compiling a large plugin on a small board takes minutes.
const HUNG_AFTER: Duration = Duration::from_secs(900);
/// Each costs a build of the site.
const BETWEEN_NEW_CONNECTIONS: Duration = Duration::from_secs(5);

pub struct Reloader {
    pub edits: Edits,
    pub running: RunningSite,
    pub remote: RemoteAdapter,
    pub last_good: LastGood,
}

impl Reloader {
    /// Runs until the gateway stops.
    pub fn run(mut self, requests: &Receiver<Request>, supervisor: &Supervisor) {
        let alarm = "an edit or a push hangs, so no other is applied; a file that the site file \
                     names may be on a disk that does not answer";
        let activity = supervisor.watch(HUNG_AFTER, alarm.to_owned());
        let mut connection_due = Instant::now();
        while !supervisor.is_stopping() {
            activity.during(|| self.take_turn(requests));
            if self.running.services.connection_has_died() && Instant::now() >= connection_due {
                self.replace_connection(supervisor);
                connection_due = Instant::now() + BETWEEN_NEW_CONNECTIONS;
            }
        }
    }

    fn take_turn(&mut self, requests: &Receiver<Request>) {
        self.remote.tick(&mut self.running);
        match requests.recv_timeout(LOOK_EVERY) {
            Ok(Request { kind, from, reply }) => drop(reply.send(self.answer(kind, from))),
            Err(RecvTimeoutError::Timeout) => {}
            Err(RecvTimeoutError::Disconnected) => std::thread::sleep(LOOK_EVERY),
        }
        self.look_for_edit();
        // Pushes wait for the edit, which may be withdrawing the key that signed them.
        let Some(wait) = self.edits.until_settled(Instant::now()) else { return };
        let settled = Instant::now() + wait;
        while Instant::now() < settled && self.edits.until_settled(Instant::now()).is_some() {
            std::thread::sleep(LOOK_EVERY.min(settled.saturating_duration_since(Instant::now())));
            self.look_for_edit();
        }
    }

    fn answer(&mut self, kind: RequestKind, from: IpAddr) -> Outcome {
        match kind {
            RequestKind::Config { plugin, edit } => self.configure(&plugin, edit, from),
            RequestKind::RestoreState { plugin, number } => {
                self.restore_state(&plugin, number, from)
            }
        }
    }

    fn look_for_edit(&mut self) {
        let prepare = |file: &_| prepare(file, &mut self.running, &self.remote);
        if let Some(edit) = self.edits.poll(Instant::now(), prepare) {
            self.conclude(edit);
        }
    }

    pub fn conclude(&mut self, edit: Edit<Fitted>) {
        let alarm = edit.alarm();
        if let Edit::Accepted { prepared, changed_files } = edit {
            for warning in &prepared.built.warnings {
                tracing::warn!("{}", warning.brief());
            }
            let services = &self.running.services;
            self.edits.keep_as_last_good(&prepared.owner.source, &self.last_good, services);
            self.remote.take_over(prepared, &mut self.running, "site file", changed_files);
            self.running.send(Command::Alarm(Alarm::LastGoodRuns, None));
        }
        self.running.send(Command::Alarm(Alarm::EditRefused, alarm));
    }

    /// The drivers share the connection, and get a new one only when a configuration takes over.
    fn replace_connection(&mut self, supervisor: &Supervisor) {
        supervisor.raise_alarm("broker connection", "it ended unexpectedly");
        if let Err(why) = self.remote.rebuild(&mut self.running, "broker connection") {
            tracing::error!("the broker connection cannot be restarted yet: {why}");
        }
    }
}

fn prepare(
    file: &SiteFile,
    running: &mut RunningSite,
    remote: &RemoteAdapter,
) -> Result<Fitted, String> {
    let source = file.load().map_err(|why| why.brief())?;
    let built = build_catching_panics(&source, &mut running.loader)
        .map_err(|findings| site::brief_errors(&findings))?;
    remote.check_not_cut(&source)?;
    check_id(&running.site, &built.site)?;
    let fitted = remote.fit(source, built, &mut running.loader);
    running.check_states(fitted).map_err(|findings| site::brief_errors(&findings))
}

pub fn check_id(running: &Site, next: &Site) -> Result<(), String> {
    if next.spec.id != running.spec.id {
        return Err("`site.id` names the state and the topics: restart to change it".to_owned());
    }
    Ok(())
}
