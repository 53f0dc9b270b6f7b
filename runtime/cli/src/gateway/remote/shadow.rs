//! Runs a push beside the live configuration, and judges it by what it did there.

use std::collections::BTreeMap;
use std::time::Instant;

use sitewatt_control::Trial;
use sitewatt_remote::{Overlay, Refusal, State};
use tokio::sync::oneshot;

use super::Remote;
use super::push::Pending;
use crate::gateway::command::Command;
use crate::gateway::stage::Stage;

impl Remote {
    pub(super) fn begin_shadow(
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

    pub(super) fn judge_shadow(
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
        self.audit_push(party, pending.push.version, State::Shadowed, pending.push.overlay.clone());
        self.save()
    }
}

pub(super) fn end_shadow(party: &str, stage: &Stage) -> Option<Box<Trial>> {
    let (sender, returned) = oneshot::channel();
    stage.commands.send(Command::EndTrial(party.to_owned(), sender)).ok()?;
    returned.blocking_recv().ok()
}
