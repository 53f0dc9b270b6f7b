//! Exports the states of a running gateway, and gives a plugin one that was set aside.

use std::net::IpAddr;
use std::time::Duration;

use serde_json::json;
use sitewatt_control::{Event, EventKind};
use sitewatt_store::Contents;
use sitewatt_web::{Outcome, Refusal};
use tokio::sync::{mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use crate::backup::{Backup, find_aside};
use crate::clock;
use crate::command::Command;
use crate::reload::Reloader;

/// Each export has every plugin save its state on the cycle's thread.
const BETWEEN_EXPORTS: Duration = Duration::from_millis(250);

#[derive(Default)]
pub struct Exports {
    last: Option<Instant>,
}

impl Exports {
    pub async fn export(&mut self, commands: &mpsc::UnboundedSender<Command>) -> Outcome {
        if let Some(last) = self.last {
            sleep_until(last + BETWEEN_EXPORTS).await;
        }
        self.last = Some(Instant::now());
        let (reply, contents) = oneshot::channel();
        commands.send(Command::States(reply)).map_err(|_| Refusal::stopping())?;
        let contents: Contents = contents.await.map_err(|_| Refusal::stopping())?;
        Ok(json!(Backup::of(&contents)))
    }
}

impl Reloader {
    /// A new instance takes over with that state, as in a swap. The state that it replaces is set
    /// aside in turn.
    pub fn restore_state(&mut self, plugin: &str, number: Option<u32>, from: IpAddr) -> Outcome {
        let contents = self.running.states().ok_or_else(Refusal::stopping)?;
        let (((_, program), number), state) =
            find_aside(&contents, plugin, number).map_err(Refusal::not_found)?;
        let mut fitted = self
            .remote
            .build_anew(&mut self.running.loader)
            .map_err(|why| Refusal::conflict(format!("the site cannot be built anew: {why}")))?;
        let engine = &mut fitted.built.engine;
        if engine.program_of(plugin) != Some(program) {
            let why = format!("that state is of `{program}`, which does not run as `{plugin}` now");
            return Err(Refusal::conflict(why));
        }
        engine.try_state(plugin, state).map_err(|why| {
            Refusal::conflict(format!("`{plugin}` cannot go on from that state: {why}"))
        })?;
        let now = self.running.clock.now();
        engine.restore_states(now, |name, _| (name == plugin).then(|| state.to_vec()));
        let fitted = self
            .running
            .check_states(fitted)
            .map_err(|findings| Refusal::conflict(crate::site::brief_errors(&findings)))?;
        self.remote.take_over(
            fitted,
            &mut self.running,
            plugin,
            vec!["a state is restored".to_owned()],
        );
        let message = format!("goes on from its state number {number} (asked by {from})");
        let event = Event::new(EventKind::StateRestored, Some(clock::unix_s()), plugin, message);
        self.running.services.announce(event);
        Ok(json!({ "number": number }))
    }
}
