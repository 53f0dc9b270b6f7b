//! The cycle's rules, on a fake clock and a plugin that echoes what it is shown.

mod belief;
mod groups;
mod restarts;
mod saves;
mod speaking;

use std::sync::Arc;
use std::time::Duration;

use crate::*;

/// Caps its first control at its first input, and fails on a negative one.
#[derive(Clone)]
struct Echo(Descriptor);

impl Program for Echo {
    fn descriptor(&self) -> &Descriptor {
        &self.0
    }

    fn fingerprint(&self) -> &str {
        "echo"
    }

    fn start(&self, _: &Setup) -> Result<Started, StartError> {
        Ok(Started { instance: Box::new(self.clone()), fallbacks: Vec::new() })
    }

    fn work(&self, _: &str, job: &[u8]) -> Result<Result<Vec<u8>, String>, Fault> {
        Ok(Ok(job.to_vec()))
    }
}

impl Instance for Echo {
    fn step(&mut self, input: &StepInput<'_>) -> Result<StepOutput, Fault> {
        let max = input.samples[0].map(|sample| sample.value);
        if max.is_some_and(|max| max < 0.0) {
            return Err(Fault("trapped".to_owned()));
        }
        let requests = vec![(Address { port: 0, item: 0 }, Request { max, ..Request::default() })];
        Ok(StepOutput { requests, ..StepOutput::default() })
    }

    fn save(&mut self) -> Result<Vec<u8>, Fault> {
        Ok(Vec::new())
    }

    fn restore(&mut self, _: &[u8]) -> Result<Result<(), String>, Fault> {
        Ok(Ok(()))
    }
}

fn port(name: &str, role: Role, wants: &str) -> Port {
    Port { name: name.to_owned(), role, wants: vec![wants.to_owned()], ..Port::default() }
}

fn echo() -> Descriptor {
    let ports =
        vec![port("out", Role::Control, "pv.power_setpoint"), port("in", Role::Input, "*.power")];
    Descriptor { name: "echo".to_owned(), ports, period_s: 5.0, ..Descriptor::default() }
}

fn device(name: &str, quantities: &[&str]) -> DeviceSpec {
    let read = |&name: &&str| Quantity {
        name: name.to_owned(),
        unit: "W".to_owned(),
        series: false,
        max_age: Duration::from_secs(10),
    };
    let control = ControlSpec::new("power_setpoint", "W", Style::Cap, Limits::between(0.0, 1000.0));
    DeviceSpec {
        name: name.to_owned(),
        kind: Kind::Pv,
        nameplate: Nameplate::default(),
        reads: quantities.iter().map(read).collect(),
        controls: vec![control],
        upkeep: Upkeep::default(),
        is_always_believed: false,
    }
}

fn named(name: &str) -> PluginSpec {
    PluginSpec { name: name.to_owned(), ..PluginSpec::default() }
}

fn with_fallback(name: &str, max: f64) -> PluginSpec {
    let request = Request { max: Some(max), ..Request::default() };
    PluginSpec { fallback: [("out".to_owned(), request)].into(), ..named(name) }
}

fn site() -> SiteSpec {
    SiteSpec {
        id: "test".to_owned(),
        timezone: "UTC".to_owned(),
        nominal_frequency_hz: 50.0,
        nominal_voltage_v: 230.0,
        cycle: Duration::from_secs(1),
    }
}

fn build(
    devices: &[DeviceSpec],
    plugins: Vec<(PluginSpec, Descriptor)>,
) -> Result<Engine, Vec<Problem>> {
    let program = |(spec, descriptor)| (spec, Arc::new(Echo(descriptor)) as Arc<dyn Program>);
    Engine::build(&site(), devices, &plugins.into_iter().map(program).collect::<Vec<_>>())
}

fn one_plugin(spec: PluginSpec) -> (Engine, ChannelId) {
    let engine = build(&[device("pv", &["power"])], vec![(spec, echo())]).unwrap();
    let power = engine.channel("pv", "power").unwrap();
    (engine, power)
}

fn set(engine: &mut Engine, channel: ChannelId, value: f64, sampled_s: f64) {
    engine.apply(Input::Reading { channel, value: Some(value), sampled_s }).unwrap();
}

fn cycle(engine: &mut Engine, at_s: u32) -> Option<f64> {
    let wall = Wall {
        unix_s: at_s.into(),
        utc_offset_s: 0,
        next_change_unix_s: 1e9,
        next_utc_offset_s: 0,
    };
    engine.apply(Input::Cycle(Now { monotonic_s: at_s.into(), wall: Some(wall) })).unwrap();
    engine.run_tasks();
    engine.setpoints().next().unwrap().2.value()
}

#[test]
fn a_value_is_fresh_or_absent_and_then_the_fallback_stands() {
    let (mut engine, power) = one_plugin(with_fallback("a", 50.0));
    assert_eq!(cycle(&mut engine, 0), Some(50.0));
    set(&mut engine, power, 700.0, 1.0);
    assert_eq!([1, 11, 12].map(|t| cycle(&mut engine, t)), [700.0, 700.0, 50.0].map(Some));
    assert_eq!(engine.snapshot().plugins[0].status, "waits for pv.power");
    set(&mut engine, power, f64::NAN, 13.0);
    assert_eq!(cycle(&mut engine, 13), Some(50.0));
}

#[test]
fn a_plugin_steps_on_news_and_once_a_period() {
    let (mut engine, power) = one_plugin(named("a"));
    set(&mut engine, power, 700.0, 0.0);
    let mut steps = Vec::new();
    for t in 0..9 {
        if t == 7 {
            set(&mut engine, power, 700.0, 7.0);
        }
        assert_eq!(cycle(&mut engine, t), Some(700.0));
        steps.push(engine.snapshot().plugins[0].steps);
    }
    assert_eq!(steps, [1, 1, 1, 1, 1, 2, 2, 3, 3]);
}

#[test]
fn a_failing_plugin_backs_off_and_recovers() {
    let (mut engine, power) = one_plugin(named("a"));
    for t in 0..600 {
        set(&mut engine, power, -1.0, t.into());
        assert_eq!(cycle(&mut engine, t), None);
    }
    assert!((12..20).contains(&engine.snapshot().plugins[0].failures));
    let recovered = (600..665).any(|t| {
        set(&mut engine, power, 2000.0, t.into());
        cycle(&mut engine, t) == Some(1000.0)
    });
    assert!(recovered);
}

#[test]
fn a_cycle_is_missed_when_two_are_more_than_twice_the_cycle_apart() {
    let (mut engine, _) = one_plugin(named("a"));
    for t in [0, 1, 3, 6, 7] {
        cycle(&mut engine, t);
    }
    assert_eq!(engine.snapshot().missed_cycles, 1);
}

#[test]
fn a_series_gives_the_running_slot_and_is_absent_when_it_runs_out() {
    let (mut engine, power) = one_plugin(named("a"));
    let slot = |start, end, value| Slot { start, end, value };
    let series = |slots| Input::Series { channel: power, slots, sampled_s: 0.0 };
    assert!(engine.apply(series(vec![slot(0.0, 2.0, 1.0), slot(1.0, 3.0, 2.0)])).is_err());
    engine.apply(series(vec![slot(0.0, 2.0, 10.0), slot(2.0, 3.0, 20.0)])).unwrap();
    assert_eq!([1, 2, 3].map(|t| cycle(&mut engine, t)), [Some(10.0), Some(20.0), None]);
}

#[test]
fn protection_needs_a_fallback_and_should_not_be_outranked() {
    let devices = [device("pv", &["power"])];
    let guard = Descriptor { protective: true, priority: 90, ..echo() };
    let problems = build(&devices, vec![(named("guard"), guard.clone())]).err().unwrap();
    assert_eq!(problems[0].message, "the protective plugin `guard` has no fallback");
    let above = PluginSpec { priority: Some(95), ..named("above") };
    let engine =
        build(&devices, vec![(with_fallback("guard", 0.0), guard), (above, echo())]).unwrap();
    assert!(engine.warnings()[0].message.contains("`above` outranks the protective `guard`"));
}

#[test]
fn ports_that_follow_a_list_stay_in_line_with_its_devices() {
    let follower = |port| Port { follows: Some("out".to_owned()), optional: true, ..port };
    let mut list = echo();
    list.ports[0].list = true;
    list.ports[1] = follower(list.ports[1].clone());
    list.ports.push(follower(port("share", Role::Output, "*.share")));
    let mut reader = echo();
    reader.ports[1] = follower(port("in", Role::Input, "plugin.share_west"));
    let bind = [("out".to_owned(), vec!["west.power_setpoint".to_owned()])].into();
    let plugins = vec![(named("all"), list), (PluginSpec { bind, ..named("one") }, reader)];
    let engine = build(&[device("east", &[]), device("west", &["power"])], plugins).unwrap();
    let channels =
        |plugin: usize, port: usize| engine.snapshot().plugins[plugin].ports[port].channels.clone();
    assert_eq!(channels(0, 1), ["west.power"]);
    assert_eq!(channels(0, 2), ["all.share_east", "all.share_west"]);
    assert_eq!(channels(1, 1), ["all.share_west"]);
}

#[test]
fn a_hold_outranks_economy_but_not_protection_and_expires() {
    let guard = Descriptor { protective: true, priority: 50, ..echo() };
    let bind = |channel: &str| [("in".to_owned(), vec![channel.to_owned()])].into();
    let plugins = || {
        vec![
            (PluginSpec { bind: bind("pv.low"), ..named("economy") }, echo()),
            (PluginSpec { bind: bind("pv.high"), ..with_fallback("guard", 0.0) }, guard.clone()),
        ]
    };
    let devices = [device("pv", &["low", "high"])];
    let mut engine = build(&devices, plugins()).unwrap();
    for (quantity, value) in [("low", 100.0), ("high", 800.0)] {
        let channel = engine.channel("pv", quantity).unwrap();
        set(&mut engine, channel, value, 0.0);
    }
    let hold = |value| Input::Hold {
        hold: Hold { control: "pv.power_setpoint".to_owned(), value, duration_s: 5.0 },
        now: Now::monotonic(0.0),
    };
    assert!(engine.apply(hold(Some(1001.0))).unwrap_err().contains("0 to 1000"));
    assert!(engine.apply(hold(None)).unwrap_err().contains("not held"));
    engine.apply(hold(Some(900.0))).unwrap();
    assert_eq!(cycle(&mut engine, 1), Some(800.0));
    engine.apply(hold(Some(500.0))).unwrap();

    let next = Box::new(build(&devices, plugins()).unwrap());
    engine.apply(Input::Reconfigure { next, drivers: Vec::new() }).unwrap();
    assert_eq!([4, 5].map(|t| cycle(&mut engine, t)), [Some(500.0), Some(100.0)]);
    let last = std::iter::from_fn(|| engine.next_action()).last();
    assert!(matches!(last, Some(Action::Announce(event)) if event.kind == EventKind::HoldEnded));
}

/// Gives each write with its time, from devices that take them all.
fn writes_in(engine: &mut Engine, at_s: f64) -> Vec<Setpoint> {
    engine.apply(Input::Cycle(Now::monotonic(at_s))).unwrap();
    let mut written = Vec::new();
    while let Some(action) = engine.next_action() {
        if let Action::Write { driver, write: Write::Setpoint(write) } = action {
            written.push(write.setpoint);
            let feedback = Feedback::Written(WriteOutcome::Taken);
            engine.apply(Input::Driver { driver, feedback, at_s }).unwrap();
        }
    }
    written
}

fn connect(engine: &mut Engine) {
    let (driver, feedback) =
        (engine.drivers().next().unwrap().1, Feedback::Connected { takes_bounds: false });
    engine.apply(Input::Driver { driver, feedback, at_s: 0.0 }).unwrap();
}

fn connected(spec: PluginSpec) -> (Engine, ChannelId) {
    let (mut engine, power) = one_plugin(spec);
    connect(&mut engine);
    (engine, power)
}

#[test]
fn neither_a_fallback_nor_a_release_is_written_while_the_first_reading_is_awaited() {
    for spec in [with_fallback("a", 50.0), named("a")] {
        let (mut engine, power) = connected(spec);
        assert!((0..8).all(|t| writes_in(&mut engine, t.into()).is_empty()));
        set(&mut engine, power, 700.0, 8.0);
        assert_eq!(writes_in(&mut engine, 8.0), [Setpoint::Value(700.0)]);
    }
}

#[test]
fn the_fallback_is_written_when_a_reading_would_have_gone_stale_or_is_said_to_be_absent() {
    let (mut engine, _) = connected(with_fallback("a", 50.0));
    let first = (0..20).find(|t| !writes_in(&mut engine, (*t).into()).is_empty());
    assert_eq!(first, Some(10));
    let (mut engine, power) = connected(with_fallback("a", 50.0));
    set(&mut engine, power, f64::NAN, 0.0);
    assert_eq!(writes_in(&mut engine, 0.0), [Setpoint::Value(50.0)]);
}

#[test]
fn a_reading_that_is_optional_is_awaited_in_full_from_the_meter_and_briefly_from_others() {
    for (kind, released_at_s) in [(Kind::Grid, 10), (Kind::Signals, 2)] {
        let other = DeviceSpec { kind, controls: Vec::new(), ..device("other", &["power"]) };
        let mut optional = echo();
        optional.ports[1].optional = true;
        let mut engine = build(&[device("pv", &[]), other], vec![(named("a"), optional)]).unwrap();
        connect(&mut engine);
        let first = (0..20).find(|t| !writes_in(&mut engine, (*t).into()).is_empty());
        assert_eq!(first, Some(released_at_s));
    }
}

/// Forty inverters that answer one after another, each with a plugin that has no period.
fn forty_inverters() -> (Engine, Vec<ChannelId>) {
    let names: Vec<_> = (0..40).map(|index| format!("pv{index}")).collect();
    let devices: Vec<_> = names.iter().map(|name| device(name, &["power"])).collect();
    let plugin = |name: &String| {
        let bind = [("in", "power"), ("out", "power_setpoint")]
            .map(|(port, quantity)| (port.to_owned(), vec![format!("{name}.{quantity}")]));
        let spec = PluginSpec { bind: bind.into(), ..named(&format!("of-{name}")) };
        (spec, Descriptor { period_s: 0.0, ..echo() })
    };
    let engine = build(&devices, names.iter().map(plugin).collect()).unwrap();
    let powers = names.iter().map(|name| engine.channel(name, "power").unwrap()).collect();
    (engine, powers)
}

fn steps(engine: &Engine) -> u64 {
    engine.snapshot().plugins.iter().map(|plugin| plugin.steps).sum()
}

#[test]
fn the_reply_of_one_device_does_not_step_the_plugins_of_the_others() {
    for (follows_format_1, expected) in [(false, 400..=400), (true, 15_000..=16_000)] {
        let (mut engine, powers) = forty_inverters();
        if follows_format_1 {
            engine.follow_format_1();
        }
        for (index, power) in powers.iter().cycle().take(400).enumerate() {
            let at_s = index as f64 / 40.0;
            set(&mut engine, *power, 700.0, at_s);
            engine.apply(Input::Cycle(Now::monotonic(at_s))).unwrap();
        }
        assert!(expected.contains(&steps(&engine)), "{}", steps(&engine));
    }
}

#[test]
fn the_engine_asks_to_be_woken_when_a_plugin_with_no_period_has_had_no_step_for_a_cycle() {
    let (mut engine, powers) = forty_inverters();
    for (power, at_s) in [(powers[0], 0.25), (powers[1], 0.75)] {
        set(&mut engine, power, 700.0, at_s);
        engine.apply(Input::Cycle(Now::monotonic(at_s))).unwrap();
    }
    let mut woken = Vec::new();
    for _ in 0..4 {
        let at_s = engine.next_run().cycle_s;
        engine.apply(Input::Cycle(Now::monotonic(at_s))).unwrap();
        woken.push((at_s, steps(&engine)));
    }
    assert_eq!(woken, [(1.25, 3), (1.75, 4), (2.25, 5), (2.75, 6)]);
}

#[test]
fn protection_on_a_control_in_flash_gets_a_warning() {
    let mut pv = device("pv", &["power"]);
    pv.controls[0].rules.flash = Some(FlashBudget::new(50, true, ""));
    let guard = Descriptor { protective: true, priority: 90, ..echo() };
    let engine = build(&[pv], vec![(with_fallback("guard", 0.0), guard)]).unwrap();
    assert!(engine.warnings()[0].message.contains("only 50 writes_per_day"));
}

#[test]
fn a_held_state_goes_by_its_name_when_the_states_are_edited() {
    let with_states = |names: &[&str]| {
        let state =
            |(name, number): (&&str, u32)| State { name: name.to_string(), value: number.into() };
        let mut pv = device("pv", &[]);
        pv.controls[0].states = names.iter().zip(0..).map(state).collect();
        pv.controls[0].style = Style::Choice;
        Box::new(build(&[pv], Vec::new()).unwrap())
    };
    let mut engine = *with_states(&["blocked", "normal", "boost"]);
    let hold = Hold { control: "pv.power_setpoint".to_owned(), value: Some(2.0), duration_s: 60.0 };
    engine.apply(Input::Hold { hold, now: Now::monotonic(0.0) }).unwrap();
    assert_eq!(cycle(&mut engine, 1), Some(2.0));

    let next = with_states(&["boost", "normal", "blocked"]);
    engine.apply(Input::Reconfigure { next, drivers: Vec::new() }).unwrap();
    assert_eq!(cycle(&mut engine, 2), Some(0.0));

    let next = with_states(&["normal", "blocked"]);
    engine.apply(Input::Reconfigure { next, drivers: Vec::new() }).unwrap();
    let ends =
        |action| matches!(action, Action::Announce(event) if event.kind == EventKind::HoldEnded);
    assert!(std::iter::from_fn(|| engine.next_action()).any(ends));
    assert_eq!(cycle(&mut engine, 3), None);
}
