//! Passes a person's or a party's command to a plugin.

use serde::{Deserialize, Serialize};
use serde_json::Value;

use super::Engine;
use super::plugin_slot::MAX_TEXT_CHARS;
use crate::{Action, EventKind, Fault, Now, did_you_mean, excerpt};

const MAX_ARGUMENT_BYTES: usize = 8 << 10;

/// Recordings store it with no names, so it never changes.
#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Call {
    /// The name in the site file.
    pub plugin: String,
    pub command: String,
    /// A JSON object.
    pub arguments: String,
    /// Who asks: an address or a party.
    pub by: String,
}

impl Call {
    /// Its arguments, if they are of a form and a size that a plugin may be given.
    pub fn parse_arguments(&self) -> Result<Value, String> {
        if self.arguments.len() > MAX_ARGUMENT_BYTES {
            return Err(format!("its arguments are larger than {} KiB", MAX_ARGUMENT_BYTES >> 10));
        }
        match serde_json::from_str(&self.arguments) {
            Ok(table @ Value::Object(_)) => Ok(table),
            Ok(_) => Err("its arguments are not a JSON object".to_owned()),
            Err(why) => Err(format!("its arguments are not JSON: {why}")),
        }
    }
}

impl Engine {
    pub(super) fn command(&mut self, call: &Call, now: &Now) -> Result<(), String> {
        let (index, arguments) = (self.taker_of_command(call)?, call.parse_arguments()?);
        let (slot, name) = (&mut self.slots[index], &call.command);
        if !slot.voice.may_take_command(now.monotonic_s) {
            return Err(format!("`{}` has had too many commands; try again soon", call.plugin));
        }
        let Some(instance) = slot.supervisor.instance() else {
            return Err(format!("`{}` has failed, and is yet to be restarted", call.plugin));
        };
        let answer = match instance.command(*now, name, &arguments) {
            Ok(answer) => answer.map_err(|why| excerpt(&why, MAX_TEXT_CHARS))?,
            Err(fault) => {
                let fault = Fault(format!("in its command `{name}`, {fault}"));
                let why = format!("`{}` has failed: {fault}", call.plugin);
                slot.supervisor.fail(fault, now, &mut self.actions);
                return Err(why);
            }
        };
        (slot.has_obeyed, slot.saves_asked) = (true, slot.saves_asked + 1);
        let mut answer = excerpt(&answer, MAX_TEXT_CHARS);
        if slot.shadow {
            answer =
                format!("{answer} (it is in shadow, and steers nothing)").trim_start().to_owned();
        }
        let said = if answer.is_empty() { String::new() } else { format!(": {answer}") };
        let message = format!("has obeyed `{name}` (asked by {}){said}", call.by);
        self.actions.push_back(Action::Answer(answer));
        slot.supervisor.report(EventKind::CommandObeyed, message, now, &mut self.actions);
        Ok(())
    }

    fn taker_of_command(&self, Call { plugin, command, .. }: &Call) -> Result<usize, String> {
        let index = self.slot_named(plugin).ok_or_else(|| {
            let advice = did_you_mean(plugin, self.slots.iter().map(|it| it.supervisor.name()));
            format!("there is no plugin {:?}; {advice}", excerpt(plugin, 64))
        })?;
        let commands = &self.slots[index].supervisor.program.descriptor().commands;
        if commands.iter().all(|known| known.name != *command) {
            let advice = did_you_mean(command, commands.iter().map(|known| &known.name));
            return Err(format!("`{plugin}` has no command {:?}; {advice}", excerpt(command, 64)));
        }
        Ok(index)
    }
}
