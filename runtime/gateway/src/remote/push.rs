//! An admitted push, until it is in force: wait, fetch, try in shadow, apply.

use std::time::Instant;

use sitewatt_remote::{Kept, Overlay, Push, Refusal, Signed, State};

use super::download::Download;
use super::shadow::end_shadow;
use super::{News, Remote};
use crate::running_site::RunningSite;

pub struct Pending {
    pub message: String,
    pub digest: String,
    pub push: Push,
    pub download: Option<Download>,
    pub shadow_began: Option<Instant>,
}

impl Pending {
    pub(super) fn news(&self, state: State, why: Option<Refusal>) -> News {
        News { digest: self.digest.clone(), version: Some(self.push.version), state, why }
    }
}

impl Remote {
    pub(super) fn advance_pushes(&mut self, running: &mut RunningSite) {
        for party in self.pending.keys().cloned().collect::<Vec<_>>() {
            let Some(mut pending) = self.pending.remove(&party) else { continue };
            match self.advance(&party, &mut pending, running) {
                Ok(true) => {}
                Ok(false) => drop(self.pending.insert(party, pending)),
                Err(why) => {
                    end_shadow(&party, running);
                    self.refuse(&party, &pending, why);
                }
            }
        }
    }

    /// Says whether the push is done with.
    fn advance(
        &mut self,
        party: &str,
        pending: &mut Pending,
        running: &mut RunningSite,
    ) -> Result<bool, Refusal> {
        let Push { valid_from, valid_until, lapses_at, shadow_s, .. } = pending.push;
        if lapses_at.is_some_and(|end| end <= self.latest_s())
            || (pending.shadow_began.is_none()
                && valid_until <= self.latest_s().min(crate::clock::unix_s()))
        {
            return Err(Refusal::new("it has expired"));
        }
        let early = |now: f64| {
            if now < valid_from { Err(Refusal::new("it is not valid yet")) } else { Ok(()) }
        };
        if let Err(why) = self.trusted_now().and_then(early) {
            let report =
                self.ledger.accounts.get(party).and_then(|account| account.report.as_ref());
            if report
                .is_some_and(|report| report.digest == pending.digest && report.reason.is_none())
            {
                self.report(party, pending.news(State::Received, Some(why)));
            }
            return Ok(false);
        }
        let folder = self.folder.components();
        pending.download = pending
            .download
            .take()
            .or_else(|| Download::first_missing(&pending.push.plugins, &folder));
        if let Some(download) = &mut pending.download {
            if self
                .line
                .as_ref()
                .map_or(Ok(false), |line| download.advance(party, &line.broker, &folder))?
            {
                pending.download = None;
            }
            return Ok(false);
        }
        if pending
            .shadow_began
            .zip(shadow_s)
            .is_some_and(|(began, seconds)| began.elapsed().as_secs_f64() < seconds)
        {
            return Ok(false);
        }
        // The owner may have narrowed the scope, or withdrawn the key, while it waited.
        Push::verify(
            pending.message.as_bytes(),
            self.party(party).map_or(&[], |party| &party.keys),
        )?;
        let overlay = self.admit(party, &pending.push)?;
        match (shadow_s, pending.shadow_began) {
            (Some(_), None) => self.begin_shadow(pending, &overlay, running).map(|()| false),
            (Some(_), Some(_)) => self.judge_shadow(pending, &overlay, running).map(|()| true),
            (None, _) => self.put_in_force(pending, &overlay, running).map(|()| true),
        }
    }

    pub(super) fn put_in_force(
        &mut self,
        pending: &Pending,
        overlay: &Overlay,
        running: &mut RunningSite,
    ) -> Result<(), Refusal> {
        let (party, Push { version, lapses_at, .. }) = (&overlay.party, pending.push.clone());
        let built = self.candidate(overlay, &mut running.loader)?;
        let (before, patient) = (
            self.ledger.clone(),
            self.party(party).is_some_and(|party| !party.probation.is_zero()),
        );
        let account = self.ledger.accounts.entry(party.clone()).or_default();
        let replaced = account.active.replace(Kept {
            message: pending.message.clone(),
            version,
            lapses_at,
            beneath: overlay.beneath(&self.base),
        });
        account.proven =
            if account.on_probation { account.proven.take() } else { replaced }.filter(|_| patient);
        (account.highest_version, account.on_probation) = (version, patient);
        self.report(party, pending.news(State::Applied, None));
        self.save().inspect_err(|_| self.ledger = before)?;
        self.audit_push(party, version, State::Applied, pending.push.overlay.clone());
        let unchanged = |name: &str| {
            running
                .site
                .plugins
                .iter()
                .any(|old| old.spec.name == name && built.site.plugins.contains(old))
        };
        let plugins = running.services.snapshot().into_iter().flat_map(|site| site.plugins);
        let kept = plugins
            .filter(|plugin| unchanged(&plugin.name))
            .map(|plugin| (plugin.name, plugin.failures));
        self.begin_probation(party, &kept.collect());
        running.take_over(built, party, Vec::new());
        self.sweep_components();
        Ok(())
    }
}
