//! The control thread. Drivers share it, so a reading reaches its set-point with no thread between.
//!
//! It only carries things: reports and commands to the [`Controller`], and its actions to the
//! drivers, the store and the services.

use std::collections::BTreeMap;
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use sitewatt_control::{Action, Engine, Input, NextRun, Save, Snapshot};
use sitewatt_drivers::{Drivers, Report, Wanted};
use sitewatt_uplink::Broker;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinError;
use tokio::time::{sleep, sleep_until};

use crate::alarm_recordings::AlarmRecordings;
use crate::clock::{self, Clock};
use crate::command::{Alarm, Command};
use crate::controller::{Configuration, Controller};
use crate::jobs;
use crate::services::Services;
use crate::site::Built;
use crate::store::{News, StoreHandle};
use crate::supervisor::Supervisor;

/// No cycle is longer, and a timer cannot be set for ever.
const LONGEST_WAIT_S: f64 = 3600.0;

pub struct Cycle {
    controller: Controller,
    drivers: Drivers,
    recordings: AlarmRecordings,
    clock: Clock,
    store: StoreHandle,
    services: Services,
    commands: mpsc::UnboundedSender<Command>,
    alarms: BTreeMap<Alarm, String>,
    /// Takes the last configuration's engine, to be dropped on another thread.
    discard: Option<oneshot::Sender<Engine>>,
    /// Takes the answer to the command that a plugin has just obeyed.
    asker: Option<oneshot::Sender<Result<String, String>>>,
}

impl Cycle {
    pub fn new(
        Built { site, drivers, engine, blueprint, .. }: Built,
        clock: Clock,
        store: StoreHandle,
        recordings: AlarmRecordings,
        services: &Services,
        commands: &mpsc::UnboundedSender<Command>,
    ) -> Self {
        let now_s = clock.at(Instant::now());
        Self {
            controller: Controller::new(engine, blueprint, Configuration { site, drivers }, now_s),
            drivers: Drivers::new(Some(services.snapshots.clone())),
            recordings,
            clock,
            store,
            services: services.clone(),
            commands: commands.clone(),
            alarms: BTreeMap::new(),
            discard: None,
            asker: None,
        }
    }

    pub fn spawn(
        self,
        supervisor: &Supervisor,
        broker: Option<Broker>,
        commands: mpsc::UnboundedReceiver<Command>,
        snapshots: mpsc::Receiver<oneshot::Sender<Snapshot>>,
    ) -> std::io::Result<JoinHandle<()>> {
        let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
        supervisor.essential_thread("cycle", move || {
            // As a task it is woken like a driver. The runtime's own future costs system calls.
            let ended = runtime.block_on(runtime.spawn(self.run(broker, commands, snapshots)));
            // A name lookup for a device may still hang.
            runtime.shutdown_background();
            if let Err(Ok(panic)) = ended.map_err(JoinError::try_into_panic) {
                std::panic::resume_unwind(panic);
            }
        })
    }

    async fn run(
        mut self,
        broker: Option<Broker>,
        mut commands: mpsc::UnboundedReceiver<Command>,
        mut snapshots: mpsc::Receiver<oneshot::Sender<Snapshot>>,
    ) {
        let control = self.control(broker, &mut commands, &mut snapshots);
        let ended = AssertUnwindSafe(control).catch_unwind().await;
        // The devices are parked after a panic too. The plugins' state is then not fit to be saved.
        self.park_devices().await;
        if let Err(panic) = ended {
            std::panic::resume_unwind(panic);
        }
        let news = self.controller.save(&Save::All);
        self.save(news);
        self.carry_out_actions();
        let Self { recordings, controller, .. } = self;
        recordings.close(controller.recorder(), &controller.configuration.site.recorder);
    }

    /// Runs until it is told to stop.
    async fn control(
        &mut self,
        broker: Option<Broker>,
        commands: &mut mpsc::UnboundedReceiver<Command>,
        snapshots: &mut mpsc::Receiver<oneshot::Sender<Snapshot>>,
    ) {
        self.start_drivers(broker.as_ref());
        self.cycle().await;
        let mut timer = pin!(sleep(Duration::ZERO));
        loop {
            let NextRun { cycle_s, tick_s } = self.controller.next_run();
            timer.as_mut().reset(self.instant_of(cycle_s.min(tick_s)));
            let needs_cycle = tokio::select! {
                report = self.drivers.next_report() => self.take(report),
                () = &mut timer => {
                    if tick_s < cycle_s {
                        self.apply(Input::Tick { at_s: self.now_s() });
                    }
                    cycle_s <= tick_s
                }
                Some(reply) = snapshots.recv() => {
                    let _ = reply.send(self.snapshot());
                    false
                }
                command = commands.recv() => match command {
                    Some(Command::Stop) | None => break,
                    Some(command) => self.obey(command),
                },
            };
            match needs_cycle {
                true => self.cycle().await,
                false => self.carry_out_actions(),
            }
        }
    }

    async fn cycle(&mut self) {
        self.take_waiting_reports();
        let now = self.clock.now();
        self.apply(Input::Cycle(now));
        self.carry_out_actions();
        // The drivers write first.
        tokio::task::yield_now().await;
        if let Some(news) = self.controller.after_cycle() {
            self.save(news);
        }
        self.carry_out_actions();
        let settings = &self.controller.configuration.site.recorder;
        self.recordings.poll(self.controller.recorder(), settings, Instant::now());
    }

    /// Returns when every device is parked or given up.
    async fn park_devices(&mut self) {
        self.apply(Input::Stop { at_s: self.now_s() });
        self.carry_out_actions();
        while !self.controller.engine().is_parked() {
            let due = self.instant_of(self.controller.next_run().tick_s);
            tokio::select! {
                report = self.drivers.next_report() => drop(self.take(report)),
                () = sleep_until(due) => self.apply(Input::Tick { at_s: self.now_s() }),
            }
            self.carry_out_actions();
        }
    }

    /// Says whether a cycle is to follow.
    fn obey(&mut self, command: Command) -> bool {
        match command {
            Command::Swap { next, broker, old } => {
                self.discard = Some(old);
                self.reconfigure(*next, broker.as_ref());
            }
            Command::Finished(finished) => self.controller.finish(finished),
            Command::Report(report) => return self.take(report),
            Command::BeginTrial(party, trial) => self.controller.begin_trial(party, trial),
            Command::EndTrial(party, back) => {
                drop(self.controller.end_trial(&party).map(|trial| back.send(trial)));
            }
            Command::ExpectHold(control, written) => {
                let mut in_force = self.controller.engine().in_force();
                if in_force.expect_forced(&control) {
                    let (in_force, written) = (Some(in_force), Some(written));
                    self.save(News { in_force, written, ..News::default() });
                }
                return false;
            }
            Command::Hold(hold, reply) => {
                let _ = reply.send(self.controller.hold(hold, self.clock.now()));
            }
            Command::Call(call, reply) => {
                let now = self.clock.now();
                match self.controller.apply(Input::Command { call, now }) {
                    Ok(()) => self.asker = Some(reply),
                    Err(why) => drop(reply.send(Err(why))),
                }
            }
            Command::States(reply) => {
                let states = self.controller.save(&Save::All).states;
                let _ = reply.send(self.store.contents_with(self.clock.stamp(), states));
                return false;
            }
            Command::Record(reply) => {
                let _ = reply.send(self.controller.recorder().recording("a request"));
            }
            Command::Alarm(alarm, message) => {
                self.set_alarm(alarm, message);
                return false;
            }
            Command::Stop => {}
        }
        true
    }

    /// Says whether a cycle is to follow.
    fn take(&mut self, report: Report) -> bool {
        let (needs_cycle, engine) = (report.needs_cycle(), self.controller.engine());
        let series = match &report {
            Report::Series { device, quantity, .. } => Some(format!("{device}.{quantity}")),
            _ => None,
        };
        for input in report.into_inputs(engine, self.now_s(), |at| self.clock.at(at)) {
            if let (Err(why), Some(name)) = (self.controller.apply(input), &series) {
                tracing::warn!("{name} is absent: {why}");
            }
        }
        needs_cycle
    }

    fn take_waiting_reports(&mut self) {
        while let Some(report) = self.drivers.try_next_report() {
            self.take(report);
        }
    }

    /// For an input that cannot be refused.
    fn apply(&mut self, input: Input) {
        let _ = self.controller.apply(input);
    }

    fn carry_out_actions(&mut self) {
        let (mut kept, mut aside) = (Vec::new(), Vec::new());
        while let Some(action) = self.controller.next_action() {
            match action {
                Action::Write { driver, write } => self.drivers.write(driver, write),
                Action::Parked { driver, failure } => self.drivers.end(driver, failure),
                Action::Run(task) => jobs::start(task, &self.commands),
                Action::Announce(event) => self.services.announce(event),
                Action::Answer(text) => drop(self.asker.take().map(|asker| asker.send(Ok(text)))),
                Action::KeepState(state) => kept.push(state),
                Action::SetStateAside(state) => aside.push(state),
                Action::Discard(old) => {
                    if let Some(back) = self.discard.take() {
                        let _ = back.send(*old);
                    }
                }
            }
        }
        if !kept.is_empty() || !aside.is_empty() {
            self.save(News { states: kept, aside, ..News::default() });
        }
    }

    fn reconfigure(&mut self, next: Built, broker: Option<&Broker>) {
        // What the old drivers have read must not count as the new ones', nor a write go astray.
        self.take_waiting_reports();
        self.carry_out_actions();
        let Built { site, drivers, engine, blueprint, .. } = next;
        let changes = self.drivers.changes(Wanted { site: &site, drivers: &drivers, broker });
        self.clock.set_zone(site.zone.clone());
        self.controller.reconfigure(engine, blueprint, Configuration { site, drivers }, changes);
        self.start_drivers(broker);
    }

    fn start_drivers(&mut self, broker: Option<&Broker>) {
        let Configuration { site, drivers } = &self.controller.configuration;
        self.drivers.follow(self.controller.engine(), Wanted { site, drivers, broker });
    }

    fn snapshot(&self) -> Snapshot {
        let mut snapshot = self.controller.engine().snapshot();
        snapshot.alarms.splice(..0, self.alarms.values().cloned());
        self.services.complete(snapshot)
    }

    fn save(&self, news: News) {
        self.store.save(self.clock.stamp(), news);
    }

    fn set_alarm(&mut self, alarm: Alarm, message: Option<String>) {
        let Some(message) = message else {
            self.alarms.remove(&alarm);
            return;
        };
        if self.alarms.insert(alarm, message.clone()).as_ref() != Some(&message) {
            self.services.announce(alarm.event(clock::unix_s(), message));
        }
    }

    fn now_s(&self) -> f64 {
        self.clock.at(Instant::now())
    }

    fn instant_of(&self, monotonic_s: f64) -> tokio::time::Instant {
        let now = Instant::now();
        let wait_s = (monotonic_s - self.clock.at(now)).clamp(0.0, LONGEST_WAIT_S);
        (now + Duration::from_secs_f64(wait_s)).into()
    }
}
