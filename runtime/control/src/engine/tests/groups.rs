//! A group of two inverters, and a hybrid, through holds, stops and starts.

use serde_json::json;

use super::*;

fn rated(name: &str, mut plate: serde_json::Value) -> DeviceSpec {
    plate["rated_power_w"] = 1000.into();
    DeviceSpec {
        nameplate: Nameplate(plate.as_object().unwrap().clone()),
        ..device(name, &["power"])
    }
}

fn orders() -> DeviceSpec {
    DeviceSpec { kind: Kind::Signals, controls: Vec::new(), ..device("order", &["all", "one"]) }
}

fn reading(spec: PluginSpec, input: &str) -> PluginSpec {
    PluginSpec { bind: [("in".to_owned(), vec![format!("order.{input}")])].into(), ..spec }
}

fn guard() -> (PluginSpec, Descriptor) {
    (
        reading(with_fallback("guard", 0.0), "all"),
        Descriptor { protective: true, priority: 90, ..echo() },
    )
}

/// `guard` caps the group at `order.all`, and `own` caps `east` at `order.one`.
fn roof() -> Engine {
    let members = ["east", "west"].map(|name| rated(name, json!({})));
    let plate = json!({ "members": ["east", "west"] }).as_object().unwrap().clone();
    let mut roof = DeviceSpec { nameplate: Nameplate(plate), ..device("roof", &[]) };
    roof.combine(&[&members[0], &members[1]], 230.0);
    let mut own = reading(named("own"), "one");
    own.bind.insert("out".to_owned(), vec!["east.power_setpoint".to_owned()]);
    let [east, west] = members;
    build(&[east, west, roof, orders()], vec![guard(), (own, echo())]).unwrap()
}

/// Gives the set-points that are written to devices.
fn read_and_run(engine: &mut Engine, at_s: u32, readings: &[(&str, f64)]) -> Vec<Option<f64>> {
    for (name, value) in readings {
        let (owner, quantity) = name.split_once('.').unwrap();
        let channel = engine.channel(owner, quantity).unwrap();
        set(engine, channel, *value, at_s.into());
    }
    cycle(engine, at_s);
    engine.setpoints().map(|(.., setpoint)| setpoint.value().map(f64::round)).collect()
}

fn dark(all_w: f64, one_w: f64) -> [(&'static str, f64); 4] {
    [("east.power", 0.0), ("west.power", 0.0), ("order.all", all_w), ("order.one", one_w)]
}

/// The last write to each device after a stop, by its name.
fn parked(engine: &mut Engine) -> Vec<(String, Option<f64>)> {
    engine.apply(Input::Stop { at_s: 20.0 }).unwrap();
    let mut written = Vec::new();
    while let Some(action) = engine.next_action() {
        if let Action::Write { driver, write: Write::Setpoint(write) } = action {
            let name = engine.drivers().find(|(_, id)| *id == driver).unwrap().0.to_owned();
            written.push((name, write.setpoint.value().map(f64::round)));
            let feedback = Feedback::Written(WriteOutcome::Taken);
            engine.apply(Input::Driver { driver, feedback, at_s: 20.0 }).unwrap();
        }
    }
    assert!(engine.is_parked());
    written
}

#[test]
fn a_member_starts_from_its_share_and_the_other_gets_what_it_leaves() {
    let mut engine = roof();
    assert_eq!(read_and_run(&mut engine, 0, &dark(800.0, 1000.0)), [Some(400.0); 2]);
    assert_eq!(read_and_run(&mut engine, 1, &dark(800.0, 100.0)), [Some(100.0), Some(700.0)]);
    let site = engine.snapshot();
    let chain = &site.control("east.power_setpoint").unwrap().chain;
    assert!(chain[1].plugin == "guard" && chain[1].reason.starts_with("its share of roof"));
    assert_eq!(site.device("east").unwrap().group.as_deref(), Some("roof"));
}

#[test]
fn a_hold_on_a_member_cannot_pass_the_groups_protection() {
    let mut engine = roof();
    let hold =
        Hold { control: "west.power_setpoint".to_owned(), value: Some(900.0), duration_s: 60.0 };
    engine.apply(Input::Hold { hold, now: Now::monotonic(0.0) }).unwrap();
    assert_eq!(read_and_run(&mut engine, 0, &dark(1200.0, 1000.0)), [Some(300.0), Some(900.0)]);
    assert_eq!(read_and_run(&mut engine, 1, &dark(600.0, 1000.0)), [Some(0.0), Some(600.0)]);
}

#[test]
fn the_first_member_to_answer_does_not_pass_for_the_group_until_the_wait_is_over() {
    let mut engine = roof();
    let power = engine.channel("roof", "power").unwrap();
    let mut power_at = |at_s| {
        read_and_run(&mut engine, at_s, &[("east.power", 300.0)]);
        engine.value(power)
    };
    assert_eq!([0, 9, 10].map(&mut power_at), [None, None, Some(300.0)]);
    assert!(engine.snapshot().device("roof").unwrap().problem.as_ref().unwrap().contains("`west`"));
}

#[test]
fn a_stop_leaves_each_member_at_its_share_and_the_next_start_writes_nothing_to_the_group() {
    let mut engine = roof();
    read_and_run(&mut engine, 0, &dark(800.0, 1000.0));
    let mut next = roof();
    next.go_on_from(Some(&engine.in_force()), Now::monotonic(1.0), |_, _| None);
    assert_eq!(read_and_run(&mut next, 1, &[]), [Some(400.0); 2]);
    let expected = [("east".to_owned(), Some(400.0)), ("west".to_owned(), Some(400.0))];
    assert_eq!([parked(&mut engine), parked(&mut next)], [expected.clone(), expected]);
}

#[test]
fn a_hybrid_is_left_at_the_limit_of_its_ac_stage_and_shows_the_pvs_own_cap() {
    let pv = rated("pv", json!({ "coupled_charge_power_w": 1000 }));
    let battery = rated("battery", json!({ "coupled_to": "pv" }));
    let battery = DeviceSpec { kind: Kind::Battery, controls: Vec::new(), ..battery };
    let mut engine = build(&[pv, battery, orders()], vec![guard()]).unwrap();
    let readings = [("pv.power", 1200.0), ("battery.power", -700.0), ("order.all", 1200.0)];
    assert_eq!(read_and_run(&mut engine, 0, &readings), [Some(1200.0)]);
    assert_eq!(parked(&mut engine), [("pv".to_owned(), Some(500.0))]);
}
