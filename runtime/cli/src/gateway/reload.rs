//! Applies edits. A new configuration is checked, compiled and started here, beside the old one.

use std::os::unix::fs::MetadataExt;
use std::path::{Path, PathBuf};
use std::sync::mpsc::{Receiver, RecvTimeoutError};
use std::time::Duration;

use sitewatt_config::{Finding, Origin, Problems, Site, Source};

use super::actions::config::Request;
use super::command::{Alarm, Command};
use super::pages::Sweeper;
use super::remote::{Fitted, Remote};
use super::stage::Stage;
use crate::site::{self, Devices, SiteArgs};

/// Looking, unlike being notified, also sees through symbolic links and network mounts.
const LOOK_EVERY: Duration = Duration::from_millis(100);
/// A file counts as saved once it has been still for this long.
const SETTLE: Duration = Duration::from_millis(150);
const MOST_ERRORS_TOLD: usize = 5;

/// Inode, size and time of change; `None` for a file that is not there.
type Mark = Option<(u64, u64, i64, i64)>;

/// The site file and the files that it names, as they were just before they were last read.
#[derive(PartialEq)]
pub struct Watch(Vec<(PathBuf, Mark)>);

fn mark(path: &Path) -> Mark {
    let metadata = std::fs::metadata(path).ok()?;
    Some((metadata.ino(), metadata.len(), metadata.ctime(), metadata.ctime_nsec()))
}

impl Watch {
    /// Includes the files that a refused edit names, since their arrival may mend it.
    pub fn new(args: &SiteArgs) -> Self {
        let mut files = vec![(args.site.clone(), mark(&args.site))];
        let source = Source::load(&args.site, &args.set);
        files.extend(
            source.iter().flat_map(Source::map_files).map(|path| (path.clone(), mark(path))),
        );
        let site = source.map(|source| source.site(&Problems::default()));
        let keys = site.iter().flat_map(sitewatt_remote::key_files);
        files.extend(keys.map(|path| (path.clone(), mark(&path))));
        let token = site.iter().flat_map(|site| &site.http.token_file);
        files.extend(token.map(|path| (path.clone(), mark(path))));
        for plugin in site.into_iter().flat_map(|site| site.plugins) {
            if let Origin::File { path, .. } = plugin.origin {
                files.push((path.clone(), mark(&path)));
            }
        }
        Self(files)
    }

    fn is_stale(&self) -> bool {
        self.0.iter().any(|(path, seen)| mark(path) != *seen)
    }

    fn changed_files(&self, before: &Self) -> Vec<String> {
        let changed = self.0.iter().skip(1).filter(|(path, now)| {
            before.0.iter().any(|(other, then)| other == path && then != now)
        });
        changed.map(|(path, _)| format!("{} changed", path.display())).collect()
    }
}

pub struct Reloader {
    pub args: SiteArgs,
    pub watch: Watch,
    pub stage: Stage,
    pub remote: Remote,
}

impl Reloader {
    pub fn spawn(mut self, requests: Receiver<Request>) -> std::io::Result<()> {
        let watch = move || {
            let mut sweeper = Sweeper::new();
            while !self.stage.commands.is_closed() {
                sweeper.tick(&self.stage.sandbox);
                self.remote.tick(&mut self.stage);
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
        let watch = Watch::new(&self.args);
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
                self.stage.apply(fitted.built, "site file", self.watch.changed_files(&before));
                None
            }
            Err(reason) => Some(format!("an edit was refused, and nothing changed: {reason}")),
        };
        let _ = self.stage.commands.send(Command::Alarm(Alarm::EditRefused, alarm));
    }

    fn prepare(&mut self) -> Result<Fitted, String> {
        let source = Source::load(&self.args.site, &self.args.set).map_err(|why| why.brief())?;
        let built =
            site::build(&source, Devices::Real, &mut self.stage.sandbox).map_err(|findings| {
                let told: Vec<_> =
                    site::errors(&findings).take(MOST_ERRORS_TOLD).map(Finding::brief).collect();
                told.join("; ")
            })?;
        self.check_id(&built.site)?;
        for warning in &built.warnings {
            tracing::warn!("{}", warning.brief());
        }
        Ok(self.remote.fit(source, built, &mut self.stage.sandbox))
    }

    pub fn check_id(&self, next: &Site) -> Result<(), String> {
        if next.spec.id != self.stage.site.spec.id {
            return Err("`site.id` names the state and the topics: restart to change it".to_owned());
        }
        Ok(())
    }
}
