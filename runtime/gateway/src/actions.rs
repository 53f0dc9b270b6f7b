//! Carries out what the holder of the token asks for. It runs among the services, and hands edits
//! of the site file to the thread that applies them.

pub mod config;
mod departures;
mod editable_file;
mod holds;

use std::path::Path;
use std::sync::mpsc::{Receiver, TrySendError, sync_channel};
use std::time::Duration;

use sitewatt_web::{Action, ActionRequest, Refusal};
use tokio::sync::mpsc;
use tokio::time::{Instant, sleep_until};

use self::departures::Departures;
use crate::command::Command;
use crate::services::Services;

const QUEUED_REQUESTS: usize = 4;
const TEND_EVERY: Duration = Duration::from_secs(1);

pub fn start(
    state_folder: &Path,
    services: &Services,
    commands: &mpsc::UnboundedSender<Command>,
) -> Receiver<config::Request> {
    let (sender, mut actions) = mpsc::channel(QUEUED_REQUESTS);
    let (editor, requests) = sync_channel(QUEUED_REQUESTS);
    let mut departures = Departures::open(state_folder, services.clone(), commands.clone());
    services.web.send_actions_to(sender);
    let (web, commands) = (services.web.clone(), commands.clone());
    services.spawn(async move {
        let mut due = Instant::now();
        loop {
            let ActionRequest { action, from, reply } = tokio::select! {
                Some(action) = actions.recv() => action,
                () = sleep_until(due), if departures.any_stands() => {
                    departures.tend().await;
                    due = Instant::now() + TEND_EVERY;
                    continue;
                }
                else => return,
            };
            let outcome = match action {
                Action::Config { plugin, edit } => {
                    let request = config::Request { plugin, edit, from, reply };
                    if let Err(TrySendError::Full(request) | TrySendError::Disconnected(request)) =
                        editor.try_send(request)
                    {
                        let busy = Refusal::unavailable("other changes are being applied");
                        let _ = request.reply.send(Err(busy));
                    }
                    continue;
                }
                Action::ListDepartures => departures.list().await,
                Action::SetDeparture { charger, departure } => {
                    departures.set(&charger, departure, from).await
                }
                Action::Hold { control, hold } => {
                    holds::set(&web, &commands, control, hold, from).await
                }
            };
            let _ = reply.send(outcome);
        }
    });
    requests
}
