//! A party's commands for plugins. Each is passed on once, and answered with what the plugin says.

use sitewatt_control::Call;

use super::signals::{Heading, SKEW_S};
use super::{Action, Remote};
use crate::{AuditKind, Outcome, PluginCommand, Refusal, Signed, State};

/// Its id is remembered until it expires, and a command is meant for now.
const LONGEST_S: f64 = 3600.0;

impl Remote {
    pub(super) fn take_plugin_command(&mut self, id: String, message: &[u8], now: f64) {
        let command = match self.verify_plugin_command(&id, message) {
            Ok(command) => command,
            Err(why) => return self.refuse_stranger(id, why),
        };
        if let Err(why) = self.check_plugin_command(&command, now) {
            return self.refuse_command(&command.party, id, &why);
        }
        let PluginCommand { party, expires, plugin, command, arguments, .. } = command;
        self.remember_command(&party, &id, expires, now);
        self.save_ledger();
        let arguments = serde_json::Value::from(arguments).to_string();
        let detail = Refusal::new(format!("{plugin}.{command} {arguments}")).reason;
        self.audit(AuditKind::Commands, &party, format!("command {id}"), State::Received, detail);
        let call = Call { plugin, command, arguments, by: party.clone() };
        self.actions.push(Action::CallPlugin { id, party, call });
    }

    fn verify_plugin_command(&self, id: &str, message: &[u8]) -> Result<PluginCommand, Refusal> {
        let claimed = PluginCommand::unverified(message)?.party;
        let command = PluginCommand::verify(message, self.owner.keys_of(&claimed))?;
        let PluginCommand { site, party, id: own_id, issued, expires, .. } = &command;
        self.check_is_new(
            id,
            &Heading { site, party, id: own_id, issued: *issued, expires: *expires },
        )?;
        Ok(command)
    }

    fn check_plugin_command(&self, command: &PluginCommand, now: f64) -> Result<(), Refusal> {
        self.party(&command.party).map_or(Ok(()), |party| party.check_plugin_command(command))?;
        if command.issued > now + SKEW_S || command.expires > now + SKEW_S + LONGEST_S {
            Err(Refusal::new("it is issued in the future, or is valid for more than an hour"))
        } else if self.has_too_many_commands(&command.party, now) {
            Err(Refusal::new("too many commands have not yet expired"))
        } else {
            Ok(())
        }
    }

    pub(super) fn plugin_answered(
        &mut self,
        id: String,
        party: &str,
        outcome: Result<String, String>,
    ) {
        let answer = match outcome {
            Ok(answer) => answer,
            Err(why) => return self.refuse_command(party, id, &Refusal::new(why)),
        };
        let state = State::Applied;
        self.audit(AuditKind::Commands, party, format!("command {id}"), state, answer.clone());
        let outcome = Outcome { state, reason: None, answer: Some(answer) };
        self.actions.push(Action::Answer { id, outcome });
    }
}
