//! Passes a person's command to a plugin.

use serde_json::json;
use sitewatt_control::{Call, did_you_mean};
use sitewatt_web::{Outcome, Refusal, Web};
use tokio::sync::{mpsc, oneshot};

use crate::command::Command;

pub async fn give(web: &Web, commands: &mpsc::UnboundedSender<Command>, call: Call) -> Outcome {
    let (site, Call { plugin, command, .. }) = (web.snapshot().await?, &call);
    let Some(view) = site.plugin(plugin) else {
        let advice = did_you_mean(plugin, site.plugins.iter().map(|view| &view.name));
        return Err(Refusal::not_found(format!("there is no plugin {plugin:?}; {advice}")));
    };
    if view.commands.iter().all(|known| known.name != *command) {
        let advice = did_you_mean(command, view.commands.iter().map(|known| &known.name));
        return Err(Refusal::not_found(format!("`{plugin}` has no command {command:?}; {advice}")));
    }
    call.parse_arguments().map_err(|why| Refusal::invalid(format!("{command}: {why}")))?;
    let (reply, outcome) = oneshot::channel();
    commands.send(Command::Call(call, reply)).map_err(|_| Refusal::stopping())?;
    let answer = outcome.await.map_err(|_| Refusal::stopping())?.map_err(Refusal::conflict)?;
    Ok(json!({ "answer": answer }))
}
