//! The thread that applies edits and pushes. A new configuration is checked, compiled and started
//! here, beside the old one.

mod edits;

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::{Duration, Instant};

use sitewatt_config::{Finding, Site};

pub use self::edits::{Edit, Edits};
use crate::actions::config::Request;
use crate::command::{Alarm, Command};
use crate::remote::{Fitted, RemoteAdapter};
use crate::running_site::{RunningSite, build_catching_panics};
use crate::site::{self, SiteFile};
use crate::supervisor::Supervisor;

/// Looking, unlike being notified, also sees through symbolic links and network mounts.
const LOOK_EVERY: Duration = Duration::from_millis(100);
const MOST_ERRORS_TOLD: usize = 5;
/// Each costs a build of the site.
const BETWEEN_NEW_CONNECTIONS: Duration = Duration::from_secs(5);

pub struct Reloader {
    pub edits: Edits,
    pub running: RunningSite,
    pub remote: RemoteAdapter,
}

impl Reloader {
    /// Runs until the gateway stops.
    pub fn run(mut self, requests: &Receiver<Request>, supervisor: &Supervisor) {
        let mut connection_due = Instant::now();
        while !supervisor.is_stopping() {
            self.remote.tick(&mut self.running);
            match requests.recv_timeout(LOOK_EVERY) {
                Ok(request) => self.answer(request),
                Err(RecvTimeoutError::Timeout) => {}
                Err(RecvTimeoutError::Disconnected) => return,
            }
            self.look_for_edit();
            // Pushes wait for the edit, which may be withdrawing the key that signed them.
            if let Some(wait) = self.edits.until_settled(Instant::now()) {
                std::thread::sleep(wait);
                self.look_for_edit();
            }
            if self.running.services.connection_has_died() && Instant::now() >= connection_due {
                self.replace_connection(supervisor);
                connection_due = Instant::now() + BETWEEN_NEW_CONNECTIONS;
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
            self.remote.take_over(prepared, &mut self.running, "site file", changed_files);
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
    let built = build_catching_panics(&source, &mut running.loader).map_err(|findings| {
        let errors = site::errors(&findings).take(MOST_ERRORS_TOLD);
        errors.map(Finding::brief).collect::<Vec<_>>().join("; ")
    })?;
    check_id(&running.site, &built.site)?;
    Ok(remote.fit(source, built, &mut running.loader))
}

pub fn check_id(running: &Site, next: &Site) -> Result<(), String> {
    if next.spec.id != running.spec.id {
        return Err("`site.id` names the state and the topics: restart to change it".to_owned());
    }
    Ok(())
}
