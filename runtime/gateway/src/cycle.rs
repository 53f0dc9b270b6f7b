//! The control thread. Drivers share it, so a reading reaches its set-point with no thread between.

use std::collections::{BTreeMap, HashSet};
use std::panic::AssertUnwindSafe;
use std::pin::pin;
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use futures_util::FutureExt;
use sitewatt_config::Site;
use sitewatt_control::{Engine, Finished, Hold, SavedState, Setpoint, Snapshot, Trial};
use sitewatt_drivers::{Drivers, Report};
use sitewatt_recorder::Recorder;
use sitewatt_uplink::Broker;
use tokio::sync::{mpsc, oneshot};
use tokio::task::JoinError;

use crate::alarm_recordings::AlarmRecordings;
use crate::clock::{self, Clock};
use crate::command::{Alarm, Command};
use crate::jobs;
use crate::services::Services;
use crate::site::Built;
use crate::store::{Save, StoreHandle};
use crate::supervisor::Supervisor;

const QUEUED_REPORTS: usize = 1024;
/// Timers fire up to this much late.
const TIMER_SLACK: Duration = Duration::from_millis(1);
/// Until the first readings are in, no request means "not yet", so a device is not released from
/// the limit that the previous run left it at.
const WARM_UP: Duration = Duration::from_secs(2);

pub struct Cycle {
    /// Changed only through `recorder`.
    engine: Engine,
    recorder: Recorder,
    recordings: AlarmRecordings,
    trials: BTreeMap<String, Box<Trial>>,
    site: Site,
    clock: Clock,
    drivers: Drivers,
    reports: mpsc::Receiver<Report>,
    store: StoreHandle,
    services: Services,
    commands: mpsc::UnboundedSender<Command>,
    alarms: BTreeMap<Alarm, String>,
    started: Instant,
    cycled: Instant,
    saved: Instant,
    /// The controls that have had a set-point during the warm-up.
    commanded: HashSet<(String, String)>,
}

impl Cycle {
    pub fn new(
        Built { site, engine, blueprint, .. }: Built,
        clock: Clock,
        store: StoreHandle,
        recordings: AlarmRecordings,
        services: &Services,
        commands: &mpsc::UnboundedSender<Command>,
    ) -> Self {
        let (sender, reports) = mpsc::channel(QUEUED_REPORTS);
        let now = Instant::now();
        Self {
            recorder: Recorder::new(site.recorder, blueprint, &engine, clock.at(now)),
            recordings,
            engine,
            site,
            clock,
            drivers: Drivers::new(sender).seeing(services.snapshots.clone()),
            reports,
            store,
            services: services.clone(),
            commands: commands.clone(),
            trials: BTreeMap::new(),
            alarms: BTreeMap::new(),
            started: now,
            cycled: now,
            saved: now,
            commanded: HashSet::new(),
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
        // The devices are parked after a panic too. The engine's state is then not fit to be saved.
        self.drivers.shutdown().await;
        if let Err(panic) = ended {
            std::panic::resume_unwind(panic);
        }
        let states = self.recorder.save_states(&mut self.engine);
        let save = self.save(states);
        self.store.save_last(save);
        self.recordings.close(&self.recorder, &self.site.recorder);
    }

    /// Runs until it is told to stop.
    async fn control(
        &mut self,
        broker: Option<Broker>,
        commands: &mut mpsc::UnboundedReceiver<Command>,
        snapshots: &mut mpsc::Receiver<oneshot::Sender<Snapshot>>,
    ) {
        self.drivers.apply(&self.site, broker.as_ref());
        self.cycle();
        let mut timer = pin!(tokio::time::sleep(Duration::ZERO));
        loop {
            let cycle = self.site.spec.cycle;
            timer.as_mut().reset((self.cycled + cycle - TIMER_SLACK.min(cycle / 2)).into());
            tokio::select! {
                Some(report) = self.reports.recv() => self.take(report),
                () = &mut timer => {}
                Some(reply) = snapshots.recv() => {
                    let alarms = self.alarms.values().cloned().collect();
                    let _ = reply.send(self.services.complete(Snapshot { alarms, ..self.engine.snapshot() }));
                    continue;
                }
                command = commands.recv() => match command {
                    Some(Command::Stop) | None => break,
                    Some(command) => self.obey(command),
                },
            }
            self.cycle();
            // The drivers write first.
            tokio::task::yield_now().await;
            self.follow_with_trials();
            self.save_states(self.cycled >= self.saved + self.site.save_interval);
            self.recordings.poll(&self.recorder, &self.site.recorder, self.cycled);
        }
    }

    fn obey(&mut self, command: Command) {
        match command {
            Command::Swap { next, broker, old } => drop(old.send(self.swap(*next, broker))),
            Command::Finished(finished) => self.finish(finished),
            Command::Report(report) => self.take(report),
            Command::BeginTrial(party, trial) => drop(self.trials.insert(party, trial)),
            Command::EndTrial(party, back) => {
                drop(self.trials.remove(&party).map(|trial| back.send(trial)));
            }
            Command::Hold(hold, reply) => drop(reply.send(self.hold(hold))),
            Command::Record(reply) => drop(reply.send(self.recorder.recording("a request"))),
            Command::Alarm(alarm, message) => self.set_alarm(alarm, message),
            Command::Stop => {}
        }
    }

    fn follow_with_trials(&mut self) {
        let tasks: Vec<_> =
            self.trials.values_mut().flat_map(|trial| trial.follow(&self.engine)).collect();
        tasks.into_iter().for_each(|task| jobs::start(task, &self.commands));
    }

    fn save_states(&mut self, to_disk: bool) {
        if to_disk {
            self.saved = self.cycled;
            let states = self.recorder.save_states(&mut self.engine);
            let save = self.save(states);
            self.store.save(save);
        } else if self.recorder.needs_states(&self.engine) {
            self.recorder.save_states(&mut self.engine);
        }
    }

    fn hold(&mut self, hold: Hold) -> Result<(), String> {
        let (device, control) = hold.control.split_once('.').unwrap_or_default();
        if let (Some(device), Some(_)) =
            (self.site.device(device), self.engine.control(device, control))
        {
            sitewatt_drivers::can_write(device, control)
                .map_err(|why| format!("{} cannot be steered: {why}", hold.control))?;
        }
        self.recorder.hold(&mut self.engine, hold, &self.clock.now())
    }

    fn take(&mut self, report: Report) {
        let (recorder, engine) = (&mut self.recorder, &mut self.engine);
        match report {
            Report::Readings { device, sampled, values } => {
                let sampled_s = self.clock.at(sampled);
                for (quantity, value) in values {
                    if let Some(channel) = engine.channel(&device, &quantity) {
                        recorder.set(engine, channel, value, sampled_s);
                    }
                }
            }
            Report::Series { device, quantity, slots } => {
                if let Some(channel) = engine.channel(&device, &quantity)
                    && let Err(why) =
                        recorder.set_series(engine, channel, slots, self.clock.at(Instant::now()))
                {
                    tracing::warn!("{device}.{quantity} is absent: {why}");
                }
            }
            Report::Health { device, problem } => recorder.set_problem(engine, &device, problem),
        }
    }

    fn cycle(&mut self) {
        while let Ok(report) = self.reports.try_recv() {
            self.take(report);
        }
        self.cycled = Instant::now();
        self.recorder.cycle(&mut self.engine, self.clock.now());
        self.command_devices();
        for task in self.engine.take_tasks() {
            jobs::start(task, &self.commands);
        }
        for event in self.engine.take_events() {
            self.services.announce(event);
        }
    }

    fn command_devices(&mut self) {
        let warming_up = self.cycled < self.started + WARM_UP;
        for (device, control, setpoint) in self.engine.setpoints() {
            if warming_up {
                let key = (device.to_owned(), control.to_owned());
                if setpoint == Setpoint::Released && !self.commanded.contains(&key) {
                    continue;
                }
                self.commanded.insert(key);
            }
            self.drivers.command(device, control, setpoint);
        }
    }

    fn finish(&mut self, finished: Finished) {
        if let Some(live) =
            self.trials.values_mut().try_fold(finished, |finished, trial| trial.finish(finished))
        {
            self.recorder.finish(&mut self.engine, live);
        }
    }

    fn swap(&mut self, next: Built, broker: Option<Broker>) -> Engine {
        let Built { site, mut engine, blueprint, .. } = next;
        let moved = site.devices.iter().filter(|device| {
            let before = self.site.device(&device.spec.name);
            before.is_some_and(|b| (&b.driver, &b.settings) != (&device.driver, &device.settings))
        });
        let moved = moved.map(|device| device.spec.name.clone()).collect();
        let states =
            self.recorder.swap(&mut self.engine, &mut engine, (site.recorder, blueprint), moved);
        let old = std::mem::replace(&mut self.engine, engine);
        self.drivers.apply(&site, broker.as_ref());
        self.clock.set_zone(site.zone.clone());
        self.site = site;
        let save = self.save(states);
        if !save.states.is_empty() || !save.unusable.is_empty() {
            self.store.save(save);
        }
        old
    }

    fn save(&mut self, states: Vec<SavedState>) -> Save {
        Save { stamp: self.clock.stamp(), states, unusable: self.engine.take_set_aside() }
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
}
