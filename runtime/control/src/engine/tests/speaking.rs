//! Alarms, events, commands, outcomes and asked-for saves, with a plugin that the test scripts.

use std::sync::Mutex;

use serde_json::Value;

use super::*;

/// What the plugin answers at each step, and what it has been told.
#[derive(Default)]
struct Script {
    answer: StepOutput,
    heard: Vec<News>,
}

#[derive(Clone)]
struct Puppet(Descriptor, Arc<Mutex<Script>>);

impl Program for Puppet {
    fn descriptor(&self) -> &Descriptor {
        &self.0
    }

    fn fingerprint(&self) -> &str {
        "puppet"
    }

    fn start(&self, _: &Setup) -> Result<Started, StartError> {
        Ok(Started { instance: Box::new(self.clone()), fallbacks: Vec::new() })
    }

    fn work(&self, _: &str, _: &[u8]) -> Result<Result<Vec<u8>, String>, Fault> {
        Err(Fault("it has no jobs".to_owned()))
    }
}

impl Instance for Puppet {
    fn step(&mut self, input: &StepInput<'_>) -> Result<StepOutput, Fault> {
        let mut script = self.1.lock().unwrap();
        script.heard.extend_from_slice(input.news);
        Ok(script.answer.clone())
    }

    fn command(&mut self, _: Now, _: &str, _: &Value) -> Result<Result<String, String>, Fault> {
        Ok(Ok("done".to_owned()))
    }

    fn save(&mut self) -> Result<Vec<u8>, Fault> {
        Ok(Vec::new())
    }

    fn restore(&mut self, _: &[u8]) -> Result<Result<(), String>, Fault> {
        Ok(Ok(()))
    }
}

/// Plugins `p0`, `p1` and so on, in rising priority, on one inverter of 1000 W.
struct Stage {
    engine: Engine,
    scripts: Vec<Arc<Mutex<Script>>>,
}

impl Stage {
    fn new(count: usize, period_s: f64) -> Self {
        let descriptor = Descriptor {
            ports: vec![port("out", Role::Control, "pv.power_setpoint")],
            commands: [CommandSpec { name: "go".to_owned(), ..CommandSpec::default() }].into(),
            hears_outcomes: true,
            period_s,
            ..echo()
        };
        let scripts: Vec<Arc<Mutex<Script>>> = (0..count).map(|_| Arc::default()).collect();
        let plugin = |(script, priority): (&Arc<Mutex<Script>>, i32)| {
            let spec = PluginSpec { priority: Some(priority), ..named(&format!("p{priority}")) };
            (spec, Arc::new(Puppet(descriptor.clone(), script.clone())) as Arc<dyn Program>)
        };
        let plugins: Vec<_> = scripts.iter().zip(0..).map(plugin).collect();
        Self { engine: Engine::build(&site(), &[device("pv", &[])], &plugins).unwrap(), scripts }
    }

    fn answer(&self, plugin: usize, answer: StepOutput) {
        self.scripts[plugin].lock().unwrap().answer = answer;
    }

    /// Gives what the cycle has announced.
    fn cycle(&mut self, at_s: u32) -> Vec<Event> {
        self.engine.apply(Input::Cycle(Now::monotonic(at_s.into()))).unwrap();
        let event = |action| if let Action::Announce(event) = action { Some(event) } else { None };
        std::iter::from_fn(|| self.engine.next_action()).filter_map(event).collect()
    }

    fn command(&mut self, at_s: f64) -> Result<(), String> {
        let [plugin, command, arguments, by] = ["p0", "go", "{}", "a test"].map(str::to_owned);
        let call = Call { plugin, command, arguments, by };
        self.engine.apply(Input::Command { call, now: Now::monotonic(at_s) })
    }

    fn outcomes(&self) -> Vec<Outcome> {
        let outcome = |news| if let News::Outcome(_, it) = news { Some(it) } else { None };
        self.scripts[0].lock().unwrap().heard.drain(..).filter_map(outcome).collect()
    }
}

fn alarmed(names: impl IntoIterator<Item = u32>) -> StepOutput {
    let alarm = |name| PluginAlarm { name: format!("{name}"), message: format!("fault {name}") };
    StepOutput { alarms: names.into_iter().map(alarm).collect(), ..StepOutput::default() }
}

fn asking(target: Option<f64>, min: Option<f64>, max: Option<f64>) -> StepOutput {
    let request = Request { target, offset: None, min, max };
    StepOutput { requests: vec![(Address { port: 0, item: 0 }, request)], ..StepOutput::default() }
}

#[test]
fn an_alarm_that_flickers_is_raised_once_and_cleared_once() {
    let (mut stage, mut announced) = (Stage::new(1, 0.0), Vec::new());
    for t in 0..100 {
        stage.answer(0, alarmed((t < 50 && t % 4 == 0).then_some(1)));
        announced.extend(stage.cycle(t).into_iter().map(|event| (t, event.kind)));
        assert_eq!(stage.engine.snapshot().alarms == ["p0: fault 1"], t < 54, "at {t} s");
    }
    assert_eq!(announced, [(0, EventKind::PluginAlarm), (54, EventKind::AlarmCleared)]);
}

#[test]
fn a_day_of_seeded_floods_is_bounded_and_each_clearing_has_had_its_alarm() {
    let (mut stage, mut random) = (Stage::new(1, 0.0), fastrand::Rng::with_seed(15));
    let mut schedule = SaveSchedule::new(120.0, 0.0);
    let (mut raised, mut cleared, mut told, mut saves) = (0, 0, 0, 0);
    for t in 0..86_400 {
        let event = PluginEvent { is_warning: random.bool(), message: "news".to_owned() };
        let alarms = alarmed((0..random.u32(..24)).map(|_| random.u32(..200)).collect::<Vec<_>>());
        stage.answer(0, StepOutput { events: vec![event; 3], asks_for_save: true, ..alarms });
        for event in stage.cycle(t) {
            *match event.kind {
                EventKind::PluginAlarm => &mut raised,
                EventKind::AlarmCleared => &mut cleared,
                _ => &mut told,
            } += 1;
        }
        assert!((0..=16).contains(&(raised - cleared)), "at {t} s");
        saves += u32::from(matches!(schedule.due(&stage.engine), Some(Save::Early(_))));
    }
    assert!(stage.engine.snapshot().alarms.len() <= 16);
    assert!([raised, told].iter().all(|count| (8600..=8660).contains(count)), "{raised} {told}");
    assert!((100..900).contains(&saves), "{saves}");
}

#[test]
fn a_save_that_is_asked_for_now_and_then_comes_in_that_cycle() {
    let (mut stage, mut schedule) = (Stage::new(1, 0.0), SaveSchedule::new(1e6, 0.0));
    for t in 0..5000 {
        let asks_for_save = t % 900 == 899;
        stage.answer(0, StepOutput { asks_for_save, ..StepOutput::default() });
        stage.cycle(t);
        let is_saved = schedule.due(&stage.engine).is_some();
        assert!(t < 10 || is_saved == asks_for_save, "at {t} s");
    }
}

#[test]
fn a_command_causes_a_step_and_a_flood_of_them_is_refused() {
    let mut stage = Stage::new(1, 60.0);
    let steps_by = |stage: &mut Stage, t| (stage.cycle(t), steps(&stage.engine)).1;
    assert_eq!([0, 1].map(|t| steps_by(&mut stage, t)), [1, 1]);
    assert_eq!((0..100).filter(|_| stage.command(1.0).is_ok()).count(), 20);
    assert!(stage.command(1.5).unwrap_err().contains("too many commands"));
    assert_eq!([2, 3].map(|t| steps_by(&mut stage, t)), [2, 2]);
    assert_eq!(stage.command(3.0), Ok(()));
}

#[test]
fn a_request_is_overruled_by_whoever_last_moved_the_chain_out_of_it() {
    let (target, min, max) = (
        |w| asking(Some(w), None, None),
        |w| asking(None, Some(w), None),
        |w| asking(None, None, Some(w)),
    );
    let by = |priority| Some(Overruler::Plugin { name: format!("p{priority}").into(), priority });
    for (answers, end, overruler) in [
        ([max(500.0), max(300.0), max(900.0)], 300.0, None),
        ([target(500.0), max(400.0), max(300.0)], 300.0, by(2)),
        ([target(500.0), max(300.0), max(400.0)], 300.0, by(1)),
        ([target(500.0), target(1.0), min(500.0)], 500.0, None),
        ([max(500.0), target(700.0), max(900.0)], 700.0, by(1)),
        ([target(5000.0), max(6000.0), max(7000.0)], 1000.0, Some(Overruler::Device)),
    ] {
        let mut stage = Stage::new(3, 0.0);
        answers.into_iter().enumerate().for_each(|(plugin, it)| stage.answer(plugin, it));
        (0..5).for_each(|t| drop(stage.cycle(t)));
        let [outcome] = &stage.outcomes()[..] else { panic!("it is told once") };
        assert_eq!((outcome.setpoint.value, &outcome.overruled_by), (Some(end), &overruler));
        assert_eq!((outcome.since_s, outcome.min, outcome.max), (0.0, Some(0.0), Some(1000.0)));
    }
}

#[test]
fn an_outcome_causes_no_step() {
    let mut stage = Stage::new(1, 60.0);
    stage.answer(0, asking(Some(500.0), None, None));
    (0..59).for_each(|t| drop(stage.cycle(t)));
    assert_eq!((steps(&stage.engine), stage.outcomes().len()), (1, 0));
    stage.cycle(60);
    assert_eq!(stage.outcomes().len(), 1);
}
