//! A push, from its arrival until it is in force: wait, fetch, try in shadow, apply.

use std::collections::BTreeMap;
use std::time::Instant;

use sitewatt_control::Trial;
use sitewatt_remote::{Kept, MAX_MESSAGE_BYTES, Overlay, Push, Refusal, Signed, State, digest};
use tokio::sync::oneshot;

use super::download::Download;
use super::{News, Remote};
use crate::gateway::command::Command;
use crate::gateway::stage::Stage;

const LONGEST_SHADOW_S: f64 = 7.0 * 86_400.0;

pub struct Pending {
    message: String,
    digest: String,
    pub push: Push,
    download: Option<Download>,
    shadow_began: Option<Instant>,
}

impl Pending {
    fn news(&self, state: State, why: Option<Refusal>) -> News {
        News { digest: self.digest.clone(), version: Some(self.push.version), state, why }
    }
}

impl Remote {
    pub(super) fn take_pushes(&mut self, stage: &Stage) {
        let mut messages = Vec::new();
        while let Some(message) = self.line.as_mut().and_then(|line| line.pushes.try_next()) {
            let party = message.topic.rsplit('/').next().unwrap_or_default().to_owned();
            messages
                .push((party, message.payload.unwrap_or_else(|_| vec![0; MAX_MESSAGE_BYTES + 1])));
        }
        // An empty message only clears the broker's copy.
        for (party, message) in messages.into_iter().filter(|(_, message)| !message.is_empty()) {
            self.receive(&party, &message, stage);
        }
    }

    fn receive(&mut self, party: &str, message: &[u8], stage: &Stage) {
        let (digest, account) = (digest(message), self.ledger.accounts.get(party));
        let answered = account.and_then(|account| account.report.as_ref()).is_some_and(|report| {
            report.digest == digest && !matches!(report.state, State::Received | State::Shadowing)
        });
        let in_force = account
            .and_then(|account| account.active.as_ref())
            .is_some_and(|kept| kept.message.as_bytes() == message);
        if answered
            || in_force
            || self.pending.get(party).is_some_and(|pending| pending.digest == digest)
        {
            return;
        }
        let keys = self.party(party).map(|party| party.keys.as_slice()).unwrap_or_default();
        let push = match Push::verify(message, keys) {
            Ok(push) => push,
            Err(why) => {
                if self.may_log_stranger() {
                    self.audit(
                        false,
                        party,
                        "a message".to_owned(),
                        State::Refused,
                        why.to_string(),
                    );
                }
                self.report(
                    party,
                    News { digest, version: None, state: State::Refused, why: Some(why) },
                );
                return;
            }
        };
        let message = String::from_utf8_lossy(message).into_owned();
        let pending = Pending { message, digest, push, download: None, shadow_began: None };
        if let Err(why) = self.admit(party, &pending.push) {
            return self.refuse(party, &pending, why);
        }
        self.report(party, pending.news(State::Received, None));
        self.publish();
        if let Some(older) = self.pending.insert(party.to_owned(), pending) {
            end_shadow(party, stage);
            self.audit(
                false,
                party,
                format!("version {}", older.push.version),
                State::Dropped,
                "a newer push has come".to_owned(),
            );
        }
    }

    /// All that can be told without the clock or a compiler.
    fn admit(&self, name: &str, push: &Push) -> Result<Overlay, Refusal> {
        let party =
            self.party(name).ok_or_else(|| Refusal::new("the owner has removed this party"))?;
        let highest = self.ledger.accounts.get(name).map_or(0, |account| account.highest_version);
        let highest = self.pending.get(name).map_or(highest, |pending| pending.push.version);
        let reason = if let Some(why) = &self.locked {
            why.clone()
        } else if (push.site.as_str(), push.party.as_str()) != (&self.site_id, name) {
            "it is signed for another site or party".to_owned()
        } else if push.version <= highest {
            format!("it is old: version {highest} has been seen")
        } else if !push
            .shadow_s
            .map_or(!push.shadow_only, |seconds| (0.0..=LONGEST_SHADOW_S).contains(&seconds))
        {
            "`shadow_s` is from 0 to a week".to_owned()
        } else {
            return Overlay::admit(push, party, &self.base, &self.folder.components());
        };
        Err(Refusal::new(reason))
    }

    fn refuse(&mut self, party: &str, pending: &Pending, why: Refusal) {
        // Anyone can send an old push again.
        let replayed = self
            .ledger
            .accounts
            .get(party)
            .is_some_and(|account| pending.push.version <= account.highest_version)
            || pending.push.site != self.site_id;
        if !replayed || self.may_log_stranger() {
            self.audit(
                false,
                party,
                format!("version {}", pending.push.version),
                State::Refused,
                why.to_string(),
            );
        }
        self.report(party, pending.news(State::Refused, Some(why)));
        if !replayed {
            self.sweep_components();
        }
    }

    pub(super) fn advance_pushes(&mut self, stage: &mut Stage) {
        for party in self.pending.keys().cloned().collect::<Vec<_>>() {
            let Some(mut pending) = self.pending.remove(&party) else { continue };
            match self.advance(&party, &mut pending, stage) {
                Ok(true) => {}
                Ok(false) => drop(self.pending.insert(party, pending)),
                Err(why) => {
                    end_shadow(&party, stage);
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
        stage: &mut Stage,
    ) -> Result<bool, Refusal> {
        let Push { valid_from, valid_until, lapses_at, shadow_s, .. } = pending.push;
        if lapses_at.is_some_and(|end| end <= self.latest_s())
            || (pending.shadow_began.is_none()
                && valid_until <= self.latest_s().min(crate::gateway::clock::unix_s()))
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
            (Some(_), None) => self.begin_shadow(pending, &overlay, stage).map(|()| false),
            (Some(_), Some(_)) => self.judge_shadow(pending, &overlay, stage).map(|()| true),
            (None, _) => self.put_in_force(pending, &overlay, stage).map(|()| true),
        }
    }

    fn begin_shadow(
        &mut self,
        pending: &mut Pending,
        overlay: &Overlay,
        stage: &mut Stage,
    ) -> Result<(), Refusal> {
        let mut engine = self.candidate(overlay, &mut stage.sandbox)?.engine;
        engine.restore_states(stage.clock.now(), |plugin, program| {
            stage.keeper.state(plugin, program)
        });
        let _ = stage
            .commands
            .send(Command::BeginTrial(overlay.party.clone(), Box::new(Trial::new(engine))));
        pending.shadow_began = Some(Instant::now());
        self.report(&overlay.party, pending.news(State::Shadowing, None));
        Ok(())
    }

    fn judge_shadow(
        &mut self,
        pending: &Pending,
        overlay: &Overlay,
        stage: &mut Stage,
    ) -> Result<(), Refusal> {
        let party = &overlay.party;
        let trial =
            end_shadow(party, stage).ok_or_else(|| Refusal::new("the gateway is stopping"))?;
        self.report(party, pending.news(State::Shadowed, None)).shadow = Some(trial.differences());
        let touched: BTreeMap<_, _> = overlay
            .keys()
            .filter(|key| key[0] == "plugins")
            .map(|key| (key[1].clone(), 0))
            .collect();
        if let Some(why) = super::tend::failure(&trial.engine().snapshot(), &touched) {
            return Err(why);
        } else if !pending.push.shadow_only {
            return self.put_in_force(pending, overlay, stage);
        }
        self.ledger.accounts.entry(party.clone()).or_default().highest_version =
            pending.push.version;
        self.report(party, pending.news(State::Shadowed, None));
        self.audit(
            false,
            party,
            format!("version {}", pending.push.version),
            State::Shadowed,
            pending.push.overlay.clone(),
        );
        self.save()
    }

    fn put_in_force(
        &mut self,
        pending: &Pending,
        overlay: &Overlay,
        stage: &mut Stage,
    ) -> Result<(), Refusal> {
        let (party, Push { version, lapses_at, .. }) = (&overlay.party, pending.push.clone());
        let built = self.candidate(overlay, &mut stage.sandbox)?;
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
        self.audit(
            false,
            party,
            format!("version {version}"),
            State::Applied,
            pending.push.overlay.clone(),
        );
        let unchanged = |name: &str| {
            stage
                .site
                .plugins
                .iter()
                .any(|old| old.spec.name == name && built.site.plugins.contains(old))
        };
        let running = stage.services.snapshot().into_iter().flat_map(|site| site.plugins);
        let kept = running
            .filter(|plugin| unchanged(&plugin.name))
            .map(|plugin| (plugin.name, plugin.failures));
        self.begin_probation(party, &kept.collect());
        stage.apply(built, party, Vec::new());
        self.sweep_components();
        Ok(())
    }
}

fn end_shadow(party: &str, stage: &Stage) -> Option<Box<Trial>> {
    let (sender, returned) = oneshot::channel();
    stage.commands.send(Command::EndTrial(party.to_owned(), sender)).ok()?;
    returned.blocking_recv().ok()
}
