//! Carries out what the holder of the token asks for. It runs among the services, and hands edits
//! of the site file to the thread that applies them.

mod commands;
mod config;
mod departures;
mod editable_file;
mod holds;
mod states;

use std::net::IpAddr;
use std::path::Path;
use std::sync::Arc;
use std::sync::mpsc::{Receiver, SyncSender, TrySendError, sync_channel};
use std::time::Duration;

use sitewatt_control::Call;
use sitewatt_web::{Action, ActionRequest, Edit, Outcome, Refusal};
use tokio::sync::{Mutex, mpsc, oneshot};
use tokio::time::{Instant, sleep_until};

use self::departures::Departures;
use self::states::Exports;
use crate::command::Command;
use crate::services::Services;

const QUEUED_REQUESTS: usize = 4;
const REFRESH_DEPARTURES_EVERY: Duration = Duration::from_secs(1);

/// For the thread that applies edits.
pub struct Request {
    pub kind: RequestKind,
    pub from: IpAddr,
    pub reply: oneshot::Sender<Outcome>,
}

pub enum RequestKind {
    Config { plugin: String, edit: Option<Edit> },
    RestoreState { plugin: String, number: Option<u32> },
}

struct Actions {
    requests: mpsc::Receiver<ActionRequest>,
    to_reloader: SyncSender<Request>,
    departures: Departures,
    exports: Exports,
    commands: mpsc::UnboundedSender<Command>,
}

/// Gives the requests that are for the thread which applies edits.
pub fn start(
    state_folder: &Path,
    services: &Services,
    commands: &mpsc::UnboundedSender<Command>,
) -> Receiver<Request> {
    let (sender, requests) = mpsc::channel(QUEUED_REQUESTS);
    let (to_reloader, for_reloader) = sync_channel(QUEUED_REQUESTS);
    let departures = Departures::open(state_folder, services.clone(), commands.clone());
    services.web.send_actions_to(sender);
    let actions = Actions {
        requests,
        to_reloader,
        departures,
        exports: Exports::default(),
        commands: commands.clone(),
    };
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
                return self.pass_to_reloader(Request {
                    kind: RequestKind::Config { plugin, edit },
                    from,
                    reply,
                });
            }
            Action::RestoreState { plugin, number } => {
                let kind = RequestKind::RestoreState { plugin, number };
                return self.pass_to_reloader(Request { kind, from, reply });
            }
            Action::ExportStates => self.exports.export(&self.commands).await,
            Action::Command { plugin, command, arguments } => {
                let call = Call { plugin, command, arguments, by: from.to_string() };
                commands::give(&services.web, &self.commands, call).await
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

    fn pass_to_reloader(&self, request: Request) {
        if let Err(TrySendError::Full(request) | TrySendError::Disconnected(request)) =
            self.to_reloader.try_send(request)
        {
            let _ =
                request.reply.send(Err(Refusal::unavailable("other changes are being applied")));
        }
    }
}
