//! The state machine, as three threads share it: the one that builds pushes, the services' thread,
//! which takes orders, and the one that writes the ledger.
//!
//! Whoever gives it an input also does at once what takes no time. Only work for a compiler, the
//! cycle or the folder of components is left in a queue. Its lock is never held over any of those,
//! so an order waits for none of them.

use std::collections::{BTreeMap, VecDeque};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::{Duration, Instant};

use sitewatt_control::Call;
use sitewatt_remote::{Action, Input, Ledger, Now, OwnerFile, Remote, Report};
use tokio::sync::mpsc::UnboundedSender;
use tokio::sync::oneshot;
use tokio::time::MissedTickBehavior;

use super::link::Link;
use super::{AuditLog, MESSAGES_PER_TICK, RemoteFolder, signals};
use crate::clock;
use crate::command::{Alarm, Command};
use crate::disk::DiskWorker;
use crate::services::Services;

const LOOK_FOR_ORDERS_EVERY: Duration = Duration::from_millis(100);

/// Where the machine's quick actions go.
pub struct Outlets {
    pub services: Services,
    pub commands: UnboundedSender<Command>,
    pub ledger: DiskWorker<()>,
}

#[derive(Clone)]
pub struct SharedRemote(Arc<Shared>);

struct Shared {
    state: Mutex<RemoteState>,
    /// The origin of the machine's monotonic time.
    started: Instant,
    folder: RemoteFolder,
    outlets: Outlets,
}

pub struct RemoteState {
    pub machine: Remote,
    pub link: Option<Link>,
    /// For the thread that builds pushes.
    pub slow_actions: VecDeque<Action>,
    /// By party: the latest report, if the broker does not have it.
    unpublished: BTreeMap<String, Report>,
}

fn now(started: Instant) -> Now {
    let unix_s = clock::unix_s();
    let monotonic_s = started.elapsed().as_secs_f64();
    Now { unix_s, clock_is_set: clock::is_plausible(unix_s), monotonic_s }
}

impl SharedRemote {
    /// Takes orders from now on, as soon as there is a link.
    pub fn start(folder: RemoteFolder, owner: OwnerFile, outlets: Outlets) -> Self {
        let (started, services) = (Instant::now(), outlets.services.clone());
        let machine = Remote::new(folder.load(), owner, folder.components(), now(started));
        let (link, slow_actions, unpublished) = Default::default();
        let state = Mutex::new(RemoteState { machine, link, slow_actions, unpublished });
        let shared = Self(Arc::new(Shared { state, started, folder, outlets }));
        let for_orders = shared.clone();
        services.keep_running("orders", move |_| for_orders.clone().take_orders());
        shared
    }

    pub fn lock(&self) -> MutexGuard<'_, RemoteState> {
        self.0.state.lock().unwrap_or_else(PoisonError::into_inner)
    }

    pub fn now_s(&self) -> f64 {
        now(self.0.started).monotonic_s
    }

    /// Only for the thread that builds pushes.
    pub fn tell(&self, input: Input) {
        self.give(Remote::apply, input);
    }

    async fn take_orders(self) {
        let mut ticks = tokio::time::interval(LOOK_FOR_ORDERS_EVERY);
        ticks.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            ticks.tick().await;
            let commands = std::iter::from_fn(|| self.next_command()).take(MESSAGES_PER_TICK);
            commands
                .chain([Input::Tick])
                .for_each(|input| self.give(Remote::apply_to_orders, input));
        }
    }

    fn next_command(&self) -> Option<Input> {
        let RemoteState { machine, link, .. } = &mut *self.lock();
        link.as_mut().filter(|_| machine.is_ready_for_command())?.next_command()
    }

    fn give(&self, apply: fn(&mut Remote, Input, Now) -> Vec<Action>, input: Input) {
        let state = &mut *self.lock();
        for action in apply(&mut state.machine, input, now(self.0.started)) {
            self.carry_out(action, state);
        }
        if let Some(link) = &state.link {
            state.unpublished.retain(|party, report| !link.publish_report(party, report));
        }
    }

    fn carry_out(&self, action: Action, state: &mut RemoteState) {
        let Outlets { services, commands, .. } = &self.0.outlets;
        match action {
            Action::SetSignal { channel, value } => {
                let _ = commands.send(Command::Report(signals::reading(&channel, value)));
            }
            Action::CallPlugin { id, party, call } => self.call_plugin(id, party, call),
            Action::Save(ledger) => self.save(ledger),
            Action::Audit(kind, entry) => {
                let log = AuditLog::new(&self.0.folder, kind);
                services.files.post(move |()| {
                    if let Err(why) = log.add(&entry) {
                        tracing::warn!("the audit log cannot be written: {why}");
                    }
                });
            }
            Action::Answer { id, outcome } => {
                state.link.iter().for_each(|link| link.answer(&id, &outcome));
            }
            Action::Report { party, report } => drop(state.unpublished.insert(party, report)),
            Action::ShowReports(reports) => services.web.show_pushes(serde_json::json!(reports)),
            Action::Announce(event) => services.announce(event),
            Action::Alarm(message) => services.supervisor.set_alarm(Alarm::Remote, message),
            slow => state.slow_actions.push_back(slow),
        }
    }

    fn call_plugin(&self, id: String, party: String, call: Call) {
        let (Outlets { services, commands, .. }, shared) = (&self.0.outlets, self.clone());
        let (reply, answer) = oneshot::channel();
        let _ = commands.send(Command::Call(call, reply));
        services.spawn(async move {
            let outcome =
                answer.await.unwrap_or_else(|_| Err("the gateway is stopping".to_owned()));
            shared.give(Remote::apply_to_orders, Input::PluginAnswered { id, party, outcome });
        });
    }

    /// The machine asks for one save at a time, so the worker always has room.
    fn save(&self, ledger: Ledger) {
        let shared = self.clone();
        self.0.outlets.ledger.post(move |()| {
            let outcome = shared.0.folder.save(&ledger).map_err(|why| why.to_string());
            shared.give(Remote::apply_to_orders, Input::Saved(outcome));
        });
    }
}
