//! How an overlay ends: it lapses, fails its probation, or the owner drops it.

use std::collections::BTreeMap;
use std::fs;
use std::time::{Duration, Instant};

use sitewatt_control::{Snapshot, sha256};
use sitewatt_remote::{Kept, Push, Refusal, Signed, State};

use super::{News, Remote};
use crate::clock;
use crate::running_site::RunningSite;
use crate::site::{self, Devices};

const REFIT_RETRY: Duration = Duration::from_secs(5);
const STILL_IN_FORCE: &str = "an overlay that has ended is still in force";
const BETWEEN_LOOKS: Duration = Duration::from_millis(250);

pub struct Probation {
    began: Instant,
    looked: Instant,
    /// The plugins that the push has changed, with their failures before it.
    failures: BTreeMap<String, u64>,
}

pub(super) fn failure(site: &Snapshot, before: &BTreeMap<String, u64>) -> Option<Refusal> {
    let failed = site
        .plugins
        .iter()
        .find(|plugin| before.get(&plugin.name).is_some_and(|count| plugin.failures > *count))?;
    Some(Refusal::at(
        &format!("plugins.{}", failed.name),
        format!("it failed: {}", failed.last_failure.as_deref().unwrap_or_default()),
    ))
}

fn push_of(kept: &Kept) -> Option<Push> {
    Push::unverified(kept.message.as_bytes()).ok()
}

impl Remote {
    /// Takes the party's overlay out of the ledger. Only a roll-back brings the one before back.
    pub(super) fn end(&mut self, party: &str, state: State, why: Refusal) {
        let Some(account) = self.ledger.accounts.get_mut(party) else { return };
        let proven = account.proven.take().filter(|_| state == State::RolledBack);
        account.on_probation = false;
        let Some(ended) = std::mem::replace(&mut account.active, proven) else { return };
        self.probations.remove(party);
        self.audit_push(party, ended.version, state, why.to_string());
        self.report(
            party,
            News {
                digest: sha256(ended.message.as_bytes()),
                version: Some(ended.version),
                state,
                why: Some(why),
            },
        );
        // It ends here even if that cannot be saved, which raises an alarm.
        let _ = self.save();
        self.refit_due = Some(Instant::now());
    }

    pub(super) fn lapse(&mut self) {
        let now = self.latest_s();
        let over = |kept: &Kept| kept.lapses_at.is_some_and(|end| end <= now);
        let mut lapsed = Vec::new();
        for (party, account) in &mut self.ledger.accounts {
            account.proven.take_if(|kept| over(kept));
            lapsed.extend(account.active.as_ref().is_some_and(over).then(|| party.clone()));
        }
        for party in lapsed {
            self.end(&party, State::Lapsed, Refusal::new("its time is over"));
        }
    }

    /// What `sitewatt remote` has left for the gateway.
    pub(super) fn take_requests(&mut self) {
        for file in fs::read_dir(self.folder.requests()).into_iter().flatten().flatten() {
            let name = file.file_name().to_string_lossy().into_owned();
            if let Some(party) = name.strip_prefix("drop.") {
                self.end_signals(party);
                self.end(party, State::Dropped, Refusal::new("the owner has dropped it"));
            } else if name == "trust-clock" && self.ledger.clock_s > clock::unix_s() {
                self.ledger.clock_s = clock::unix_s();
                self.loaded = (self.ledger.clock_s, Instant::now());
                let _ = self.save();
            }
            let _ = fs::remove_file(file.path());
        }
    }

    /// `kept` has the failures so far of the plugins that the push leaves running.
    pub(super) fn begin_probation(&mut self, party: &str, kept: &BTreeMap<String, u64>) {
        let Some(account) = self.ledger.accounts.get(party).filter(|account| account.on_probation)
        else {
            return;
        };
        let overlays = [&account.active, &account.proven].into_iter().flatten().filter_map(push_of);
        let tables: Vec<_> =
            overlays.filter_map(|push| sitewatt_config::parse_toml(&push.overlay).ok()).collect();
        let plugins = tables
            .iter()
            .filter_map(|table| table.get("plugins")?.as_object())
            .flat_map(|plugins| plugins.keys());
        // A plugin that is started anew counts its failures from nought.
        let failures = plugins.map(|name| (name.clone(), kept.get(name).copied().unwrap_or(0)));
        self.probations.insert(
            party.to_owned(),
            Probation {
                began: Instant::now(),
                looked: Instant::now(),
                failures: failures.collect(),
            },
        );
    }

    pub(super) fn watch_probations(&mut self, running: &RunningSite) {
        let on_probation = self.ledger.accounts.iter().filter(|(_, account)| account.on_probation);
        for party in on_probation.map(|(party, _)| party.clone()).collect::<Vec<_>>() {
            let length = self.party(&party).map_or(Duration::ZERO, |party| party.probation);
            // After a restart it begins again.
            let Some(probation) = self.probations.get_mut(&party) else {
                self.begin_probation(&party, &BTreeMap::new());
                continue;
            };
            if probation.looked.elapsed() < BETWEEN_LOOKS {
                continue;
            }
            probation.looked = Instant::now();
            let Some(site) = running.services.snapshot() else { return };
            if let Some(why) = failure(&site, &probation.failures) {
                self.end(&party, State::RolledBack, why);
            } else if probation.began.elapsed() >= length {
                self.pass(&party);
            }
        }
    }

    fn pass(&mut self, party: &str) {
        self.probations.remove(party);
        if let Some(account) = self.ledger.accounts.get_mut(party) {
            (account.on_probation, account.proven) = (false, None);
            account.report.iter_mut().for_each(|report| report.on_probation = false);
        }
        self.unreported.insert(party.to_owned());
        let _ = self.save();
        self.sweep_components();
    }

    pub(super) fn refit_if_due(&mut self, running: &mut RunningSite) {
        if self.refit_due.is_none_or(|due| due > Instant::now()) {
            return;
        }
        match site::build(&self.base, Devices::Real, &mut running.loader) {
            Ok(built) => {
                let fitted = self.fit(self.base.clone(), built, &mut running.loader);
                self.adopt(&fitted);
                self.alarm.take_if(|alarm| alarm.starts_with(STILL_IN_FORCE));
                running.take_over(fitted.built, "remote", Vec::new());
                self.sweep_components();
            }
            Err(errors) => {
                self.alarm = site::errors(&errors).next().map(|error| {
                    format!(
                        "{STILL_IN_FORCE}, since the site file no longer starts: {}",
                        error.brief()
                    )
                });
                self.refit_due = Some(Instant::now() + REFIT_RETRY);
            }
        }
    }

    /// Removes the components that no push needs any more.
    pub(super) fn sweep_components(&self) {
        let kept = self
            .ledger
            .accounts
            .values()
            .flat_map(|account| [&account.active, &account.proven])
            .flatten();
        let pushes = kept
            .filter_map(push_of)
            .chain(self.pending.values().map(|pending| pending.push.clone()));
        let needed: Vec<_> = pushes
            .flat_map(|push| push.plugins)
            .map(|component| component.sha256 + ".wasm")
            .collect();
        for file in fs::read_dir(self.folder.components()).into_iter().flatten().flatten() {
            if self.locked.is_none() && !needed.iter().any(|name| file.file_name() == **name) {
                let _ = fs::remove_file(file.path());
            }
        }
    }
}
