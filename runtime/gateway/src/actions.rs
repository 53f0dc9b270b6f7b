//! Carries out what the holder of the token asks for. It runs among the services, and hands edits
//! of the site file to the thread that applies them.

pub mod config;
mod departures;
mod editable_file;
mod holds;

use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::time::Duration;

use sitewatt_web::{Action, ActionRequest, Refusal};
use tokio::sync::{Mutex, mpsc};
use tokio::time::{Instant, sleep_until};

use self::departures::Departures;
use crate::command::Command;
use crate::services::Services;

const QUEUED_REQUESTS: usize = 4;
const REFRESH_DEPARTURES_EVERY: Duration = Duration::from_secs(1);

struct Actions {
    requests: mpsc::Receiver<ActionRequest>,
    to_reloader: SyncSender<config::Request>,
    departures: Departures,
    commands: mpsc::UnboundedSender<Command>,
}

/// Gives the requests that are for the thread which applies edits.
pub fn start(
    state_folder: &Path,
    services: &Services,
    commands: &mpsc::UnboundedSender<Command>,
) -> Receiver<config::Request> {
    let (sender, requests) = mpsc::channel(QUEUED_REQUESTS);
    let (to_reloader, for_reloader) = sync_channel(QUEUED_REQUESTS);
    let departures = Departures::open(state_folder, services.clone(), commands.clone());
    services.web.send_actions_to(sender);
    let actions = Actions { requests, to_reloader, departures, commands: commands.clone() };
    // Outside the task, so that it outlasts a restart of it.
    let actions = Arc::new(Mutex::new(actions));
    services.keep_running("actions", move |services| {
        let actions = actions.clone();
        async move { actions.lock().await.run(&services).await }
    });
    for_reloader
}

impl Actions {
    async fn run(&mut self, services: &Services) {
        let mut due = Instant::now();
        loop {
            tokio::select! {
                Some(request) = self.requests.recv() => self.answer(request, services).await,
                () = sleep_until(due), if !self.departures.is_empty() => {
                    self.departures.refresh().await;
                    due = Instant::now() + REFRESH_DEPARTURES_EVERY;
                }
                else => return,
            }
        }
    }

    async fn answer(&mut self, request: ActionRequest, services: &Services) {
        let ActionRequest { action, from, reply } = request;
        let outcome = match action {
            Action::Config { plugin, edit } => {
                return self.pass_to_reloader(config::Request { plugin, edit, from, reply });
            }
            Action::ListDepartures => self.departures.list().await,
            Action::SetDeparture { charger, departure } => {
                self.departures.set(&charger, departure, from).await
            }
            Action::Hold { control, hold } => {
                holds::set(&services.web, &self.commands, control, hold, from).await
            }
        };
        let _ = reply.send(outcome);
    }

    fn pass_to_reloader(&self, request: config::Request) {
        if let Err(TrySendError::Full(request) | TrySendError::Disconnected(request)) =
            self.to_reloader.try_send(request)
        {
            let _ =
                request.reply.send(Err(Refusal::unavailable("other changes are being applied")));
        }
    }
}
