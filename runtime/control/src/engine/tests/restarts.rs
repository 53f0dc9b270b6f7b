//! What a stop leaves, and what a start makes of it.

use super::*;

/// A protective plugin that caps the PV at the meter's `power`, which it can do without.
fn guard(priority: i32) -> (PluginSpec, Descriptor) {
    let mut descriptor = Descriptor { protective: priority >= 90, priority, ..echo() };
    descriptor.ports[1].optional = true;
    (with_fallback("guard", 0.0), descriptor)
}

/// The meter reports twice a minute, and stays fresh for five.
fn site(pv: &DeviceSpec, plugins: Vec<(PluginSpec, Descriptor)>) -> Engine {
    let mut meter = DeviceSpec { controls: Vec::new(), ..device("meter", &["power"]) };
    meter.reads[0].max_age = Duration::from_secs(300);
    let mut engine = build(&[pv.clone(), meter], plugins).unwrap();
    connect(&mut engine);
    engine
}

fn read(engine: &mut Engine, watts: f64, at_s: f64) -> Vec<Setpoint> {
    set(engine, engine.channel("meter", "power").unwrap(), watts, at_s);
    writes_in(engine, at_s)
}

fn capped(pv: &DeviceSpec, priority: i32) -> Engine {
    let mut engine = site(pv, vec![guard(priority)]);
    read(&mut engine, 400.0, 0.0);
    read(&mut engine, 400.0, 20.0);
    engine
}

fn restart(old: &Engine, mut new: Engine, at_s: f64) -> Engine {
    let in_force = InForce::from_bytes(&old.in_force().to_bytes()).unwrap();
    assert_eq!(in_force, old.in_force());
    new.take_up(&in_force, Now::monotonic(at_s));
    new
}

/// Each write with its time, over a cycle a second.
fn writes_during(engine: &mut Engine, seconds: std::ops::Range<u32>) -> Vec<(u32, Setpoint)> {
    seconds.flat_map(|t| writes_in(engine, t.into()).into_iter().map(move |it| (t, it))).collect()
}

fn stop(engine: &mut Engine) -> Option<SetpointWrite> {
    engine.apply(Input::Stop { at_s: engine.now().monotonic_s }).unwrap();
    std::iter::from_fn(|| engine.next_action()).find_map(|action| match action {
        Action::Write { write: Write::Setpoint(write), .. } => Some(write),
        _ => None,
    })
}

#[test]
fn a_cap_stands_through_a_restart_for_as_long_as_its_reading_would_have() {
    let pv = device("pv", &[]);
    let mut engine = restart(&capped(&pv, 90), site(&pv, vec![guard(90)]), 30.0);
    let written = writes_during(&mut engine, 30..70);
    assert_eq!((written, steps(&engine)), (vec![(40, Setpoint::Value(400.0))], 0));
    assert_eq!(writes_during(&mut engine, 70..400), [(330, Setpoint::Released)]);
}

#[test]
fn a_second_crash_while_the_reading_is_awaited_forgets_nothing() {
    let pv = device("pv", &[]);
    let mut first = restart(&capped(&pv, 90), site(&pv, vec![guard(90)]), 30.0);
    writes_during(&mut first, 30..35);
    let mut second = restart(&first, site(&pv, vec![guard(90)]), 40.0);
    assert_eq!(writes_during(&mut second, 40..70), [(50, Setpoint::Value(400.0))]);
    assert_eq!(read(&mut second, 900.0, 70.0), [Setpoint::Value(900.0)]);
}

#[test]
fn protection_that_has_its_readings_does_not_wait_for_another_plugins() {
    let pv = device("pv", &["allowance"]);
    let bind = [("in".to_owned(), vec!["pv.allowance".to_owned()])].into();
    let trip = (PluginSpec { bind, ..with_fallback("trip", 0.0) }, guard(95).1);
    let mut engine = restart(&capped(&pv, 90), site(&pv, vec![guard(90), trip]), 30.0);
    let channel = engine.channel("pv", "allowance").unwrap();
    for (at_s, max, written) in [(30.0, 700.0, None), (31.0, 100.0, Some(Setpoint::Value(100.0)))] {
        set(&mut engine, channel, max, at_s);
        assert_eq!(writes_in(&mut engine, at_s).pop(), written);
    }
}

#[test]
fn a_device_whose_plugin_has_gone_meanwhile_is_released_and_then_forgotten() {
    let pv = device("pv", &[]);
    let mut engine = restart(&capped(&pv, 90), site(&pv, Vec::new()), 86_400.0);
    assert_eq!(writes_during(&mut engine, 86_400..86_410), [(86_402, Setpoint::Released)]);
    let mut engine = restart(&engine, site(&pv, Vec::new()), 90_000.0);
    assert_eq!(writes_during(&mut engine, 90_000..90_010), []);
}

#[test]
fn a_forced_device_that_has_left_the_site_file_is_named() {
    let old = capped(&device("pv", &[]), 90);
    let mut engine = restart(&old, site(&device("roof", &[]), Vec::new()), 30.0);
    for named in [(EventKind::PluginGone, "guard"), (EventKind::LeftInForce, "pv.power_setpoint")] {
        let Some(Action::Announce(event)) = engine.next_action() else { panic!("no event") };
        assert_eq!((event.kind, &*event.subject), named);
    }
}

#[test]
fn a_hold_outlasts_a_restart_and_ends_on_time() {
    let pv = device("pv", &[]);
    let mut old = site(&pv, Vec::new());
    let hold = Hold { control: "pv.power_setpoint".into(), value: Some(300.0), duration_s: 60.0 };
    old.apply(Input::Hold { hold, now: Now::monotonic(0.0) }).unwrap();
    let mut engine = restart(&old, site(&pv, Vec::new()), 30.0);
    let expected = [(30, Setpoint::Value(300.0)), (60, Setpoint::Released)];
    assert_eq!(writes_during(&mut engine, 30..90), expected);
}

#[test]
fn the_count_of_writes_to_flash_outlasts_a_restart() {
    let mut pv = device("pv", &[]);
    pv.controls[0].rules.flash = Some(FlashBudget::new(20, false, ""));
    let mut engine = capped(&pv, 10);
    let mut count = 1;
    for t in 21..100 {
        engine = restart(&engine, site(&pv, vec![guard(10)]), t.into());
        count += read(&mut engine, f64::from(t) * 10.0, t.into()).len();
    }
    assert_eq!(count, 20);
}

#[test]
fn a_stop_keeps_what_protection_and_grid_services_restrict_and_drops_economy() {
    let (cap, timer) = (Setpoint::Value(400.0), Some(Duration::from_secs(60)));
    for (priority, fallback, revert_after, setpoint, has_no_timer) in [
        (10, None, timer, Setpoint::Released, true),
        (10, Some(600.0), timer, Setpoint::Value(600.0), true),
        (80, None, timer, cap, false),
        (80, None, None, cap, true),
        (90, None, timer, cap, true),
        (90, Some(600.0), timer, cap, true),
        (90, Some(100.0), timer, Setpoint::Value(100.0), true),
    ] {
        let mut pv = device("pv", &[]);
        (pv.controls[0].fallback, pv.controls[0].rules.revert_after) = (fallback, revert_after);
        let write = stop(&mut capped(&pv, priority)).unwrap();
        assert_eq!((write.setpoint, write.parks), (setpoint, has_no_timer), "{priority}");
    }
}

#[test]
fn a_stop_leaves_a_held_cap_with_no_timer() {
    let mut pv = device("pv", &[]);
    pv.controls[0].rules.revert_after = Some(Duration::from_secs(60));
    let mut engine = site(&pv, Vec::new());
    let hold = Hold { control: "pv.power_setpoint".into(), value: Some(300.0), duration_s: 600.0 };
    engine.apply(Input::Hold { hold, now: Now::monotonic(0.0) }).unwrap();
    writes_in(&mut engine, 0.0);
    let write = stop(&mut engine).unwrap();
    assert_eq!((write.setpoint, write.parks), (Setpoint::Value(300.0), true));
}

#[test]
fn a_stop_before_the_first_reading_writes_only_what_an_earlier_run_had_in_force() {
    let pv = device("pv", &[]);
    let mut first = site(&pv, vec![guard(90)]);
    writes_in(&mut first, 0.0);
    assert_eq!(stop(&mut first), None);
    let mut later = restart(&capped(&pv, 90), site(&pv, vec![guard(90)]), 30.0);
    writes_in(&mut later, 30.0);
    assert_eq!(stop(&mut later).unwrap().setpoint, Setpoint::Value(400.0));
}

#[test]
fn plugins_that_read_each_other_do_not_wait_for_each_other() {
    let plugin = |name: &str, other: &str| {
        let (spec, mut descriptor) = guard(10);
        descriptor.ports.push(port("said", Role::Output, "*.said"));
        let bind = [("in".to_owned(), vec![format!("{other}.said")])].into();
        (PluginSpec { name: name.to_owned(), bind, ..spec }, descriptor)
    };
    let mut engine = site(&device("pv", &[]), vec![plugin("a", "b"), plugin("b", "a")]);
    let channels = ["a.said", "b.said"].map(|name| (name.to_owned(), None)).into();
    engine.take_up(&InForce { channels, ..InForce::default() }, Now::monotonic(1.0));
    writes_in(&mut engine, 1.0);
    assert_eq!(steps(&engine), 2);
}

#[test]
fn a_limit_that_only_the_gateway_keeps_gets_a_warning() {
    let timer = Some(Duration::from_secs(60));
    for (fallback, revert_after, warning) in [
        (None, timer, Some("is released, which can break the limit of `guard`")),
        (Some(100.0), timer, Some("goes to 100 W, which")),
        (Some(0.0), None, Some("keeps its last set-point, which")),
        (Some(0.0), timer, None),
    ] {
        let mut pv = device("pv", &[]);
        (pv.controls[0].fallback, pv.controls[0].rules.revert_after) = (fallback, revert_after);
        let said = site(&pv, vec![guard(90)]).unattended_warnings().pop().map(|it| it.message);
        assert_eq!(said.is_some(), warning.is_some());
        assert!(
            said.as_ref().zip(warning).is_none_or(|(said, part)| said.contains(part)),
            "{said:?}"
        );
    }
}

#[test]
fn a_stop_before_the_bms_has_spoken_again_keeps_the_battery_at_rest() {
    let battery_site = || {
        let mut battery = DeviceSpec { kind: Kind::Battery, ..device("battery", &["power"]) };
        battery.nameplate.0.insert("bms".to_owned(), "pack".into());
        (battery.controls[0].style, battery.controls[0].min) = (Style::Target, -1000.0);
        let pack = device("pack", &["max_charge_power", "max_discharge_power"]);
        let pack = DeviceSpec { kind: Kind::Signals, controls: Vec::new(), ..pack };
        let mut engine = build(&[battery, pack], Vec::new()).unwrap();
        connect(&mut engine);
        engine
    };
    let mut engine = battery_site();
    for (channel, _) in
        engine.channels().filter(|(_, name)| name.ends_with("power")).collect::<Vec<_>>()
    {
        set(&mut engine, channel, 0.0, 0.0);
    }
    assert_eq!(writes_in(&mut engine, 0.0), [Setpoint::Value(0.0)]);
    let mut next = restart(&engine, battery_site(), 5.0);
    writes_in(&mut next, 5.0);
    assert_eq!(stop(&mut next).unwrap().setpoint, Setpoint::Value(0.0));
}
