//! Runs a push beside the live configuration, and judges it by what it did there.

use std::collections::BTreeMap;
use std::time::Instant;

use sitewatt_control::Trial;
use sitewatt_remote::{Overlay, Refusal, State};
use tokio::sync::oneshot;

use super::Remote;
use super::push::Pending;
use crate::command::Command;
use crate::running_site::RunningSite;

impl Remote {
    pub(super) fn begin_shadow(
        &mut self,
        pending: &mut Pending,
        overlay: &Overlay,
        running: &mut RunningSite,
    ) -> Result<(), Refusal> {
        let mut engine = self.candidate(overlay, &mut running.loader)?.engine;
        engine.restore_states(running.clock.now(), |plugin, program| {
            running.store.state(plugin, program)
        });
        let _ = running
            .commands
            .send(Command::BeginTrial(overlay.party.clone(), Box::new(Trial::new(engine))));
        pending.shadow_began = Some(Instant::now());
        self.report(&overlay.party, pending.news(State::Shadowing, None));
        Ok(())
    }

    pub(super) fn judge_shadow(
        &mut self,
        pending: &Pending,
        overlay: &Overlay,
        running: &mut RunningSite,
    ) -> Result<(), Refusal> {
        let party = &overlay.party;
        let trial =
            end_shadow(party, running).ok_or_else(|| Refusal::new("the gateway is stopping"))?;
        self.report(party, pending.news(State::Shadowed, None)).shadow = Some(trial.differences());
        let touched: BTreeMap<_, _> = overlay
            .keys()
            .filter(|key| key[0] == "plugins")
            .map(|key| (key[1].clone(), 0))
            .collect();
        if let Some(why) = super::tend::failure(&trial.engine().snapshot(), &touched) {
            return Err(why);
        } else if !pending.push.shadow_only {
            return self.put_in_force(pending, overlay, running);
        }
        self.ledger.accounts.entry(party.clone()).or_default().highest_version =
            pending.push.version;
        self.report(party, pending.news(State::Shadowed, None));
        self.audit_push(party, pending.push.version, State::Shadowed, pending.push.overlay.clone());
        self.save()
    }
}

pub(super) fn end_shadow(party: &str, running: &RunningSite) -> Option<Box<Trial>> {
    let (sender, returned) = oneshot::channel();
    running.commands.send(Command::EndTrial(party.to_owned(), sender)).ok()?;
    returned.blocking_recv().ok()
}
