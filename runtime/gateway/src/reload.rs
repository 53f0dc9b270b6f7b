//! Applies edits. A new configuration is checked, compiled and started here, beside the old one.

use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use sitewatt_config::{Finding, Site};

use crate::actions::config::Request;
use crate::command::{Alarm, Command};
use crate::remote::{Fitted, Remote};
use crate::running_site::RunningSite;
use crate::site::{self, Devices, SiteFile};
use crate::watch::Watch;

/// Looking, unlike being notified, also sees through symbolic links and network mounts.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// A file counts as saved once it has been still for this long.
const SETTLE: Duration = Duration::from_millis(150);
const MOST_ERRORS_TOLD: usize = 5;

pub struct Reloader {
    pub file: SiteFile,
    pub watch: Watch,
    pub running: RunningSite,
    pub remote: Remote,
}

impl Reloader {
    pub fn spawn(mut self, requests: Receiver<Request>) -> std::io::Result<()> {
        let watch = move || {
            while !self.running.commands.is_closed() {
                self.remote.tick(&mut self.running);
                match requests.recv_timeout(LOOK_EVERY) {
                    Ok(request) => self.answer(request),
                    Err(RecvTimeoutError::Timeout) => {}
                    Err(RecvTimeoutError::Disconnected) => std::thread::sleep(LOOK_EVERY),
                }
                if self.watch.is_stale() {
                    self.reload();
                }
            }
        };
        std::thread::Builder::new().name("reload".into()).spawn(watch).map(drop)
    }

    pub fn reload(&mut self) {
        let watch = Watch::new(&self.file);
        std::thread::sleep(SETTLE);
        if watch.is_stale() {
            return;
        }
        let prepared = self.prepare();
        // What was read may have been half of a newer edit.
        if watch.is_stale() {
            return;
        }
        let before = std::mem::replace(&mut self.watch, watch);
        let alarm = match prepared {
            Ok(fitted) => {
                self.remote.adopt(&fitted);
                self.running.take_over(
                    fitted.built,
                    "site file",
                    self.watch.changed_files(&before),
                );
                None
            }
            Err(reason) => Some(format!("an edit was refused, and nothing changed: {reason}")),
        };
        let _ = self.running.commands.send(Command::Alarm(Alarm::EditRefused, alarm));
    }

    fn prepare(&mut self) -> Result<Fitted, String> {
        let source = self.file.load().map_err(|why| why.brief())?;
        let built =
            site::build(&source, Devices::Real, &mut self.running.loader).map_err(|findings| {
                let told: Vec<_> =
                    site::errors(&findings).take(MOST_ERRORS_TOLD).map(Finding::brief).collect();
                told.join("; ")
            })?;
        self.check_id(&built.site)?;
        for warning in &built.warnings {
            tracing::warn!("{}", warning.brief());
        }
        Ok(self.remote.fit(source, built, &mut self.running.loader))
    }

    pub fn check_id(&self, next: &Site) -> Result<(), String> {
        if next.spec.id != self.running.site.spec.id {
            return Err("`site.id` names the state and the topics: restart to change it".to_owned());
        }
        Ok(())
    }
}
