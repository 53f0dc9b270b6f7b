//! The bench, and the SDK's parts that only a plugin can reach.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};

use crate::*;

ports!(
    const HEATERS: ControlList = Control::new("heaters", "").wants(&["load.mode"]).list();
    const POWER: InputList = Input::new("power", "W").wants(&["load.power"]).follows(HEATERS);
    const BATTERY: Control =
        Control::new("battery", "W").wants(&["battery.power_setpoint"]).optional();
    const GRID: Input = Input::new("grid", "W").wants(&["grid.power"]);
    const SQUARE: Output = Output::new("square", "");
);

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    #[schemars(range(min = 0, max = 100))]
    percent: Option<f64>,
    #[schemars(length(max = 2))]
    steps: Vec<Option<Stage>>,
}

#[derive(Deserialize, JsonSchema)]
struct Stage {
    #[schemars(range(min = 1))]
    #[expect(dead_code, reason = "only its schema is tested")]
    watts: f64,
}

/// Sets the count.
#[derive(Deserialize, JsonSchema)]
struct Set {
    #[schemars(range(max = 10))]
    to: f64,
}

#[derive(Deserialize, JsonSchema)]
struct Reset;

#[derive(Serialize, Deserialize)]
struct Square(f64);

impl Job for Square {
    type Done = f64;

    fn run(self) -> Result<f64, String> {
        Ok(self.0 * self.0)
    }
}

struct Heating {
    boost: f64,
}

impl Plugin for Heating {
    type Config = Config;
    /// Seconds watched.
    type State = f64;

    const DESCRIPTION: Description = Description::new("heating", "2").ports(PORTS).job::<Square>();
    const STATE_VERSION: u32 = 2;
    const COMMANDS: &[Command<Self>] =
        &[Command::new::<Set>("set"), Command::new::<Reset>("reset")];

    fn start(_: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        Ok(Self { boost: setup.state(HEATERS.item(0), "Boost")? })
    }

    fn step(&self, watched_s: &mut f64, step: &mut Step) {
        *watched_s += step.watched_s();
        for heater in step.items(HEATERS) {
            if let Some(problem) = step.health(heater).and_then(Health::problem).map(str::to_owned)
            {
                step.alarm(format!("heater-{}", heater.index()), problem);
            } else if step.optional(POWER.of(heater)).is_some() {
                step.request(heater, Request::target(self.boost));
            }
            if let Some(who) = step.outcome(heater).and_then(|it| it.overruled_by.clone()) {
                step.reason(heater, format!("overruled by {who}"));
            }
        }
        step.request(BATTERY, Request::max(0.0));
        if let Some(Ok(square)) = step.take_done::<Square>() {
            step.output(SQUARE, square);
        }
        step.start(&Square(step.values(POWER).flatten().sum()));
    }

    fn migrate(_: u32, state: &[u8]) -> Result<f64, String> {
        decode::<u32>(state).map(|minutes| 60.0 * f64::from(minutes))
    }
}

impl Obey<Set> for Heating {
    fn obey(&self, Set { to }: Set, state: &mut f64, _: Moment) -> Result<String, String> {
        let before = std::mem::replace(state, to);
        if to < 0.0 { Err("it is negative".to_owned()) } else { Ok(format!("was {before}")) }
    }
}

impl Obey<Reset> for Heating {
    fn obey(&self, _: Reset, state: &mut f64, now: Moment) -> Result<String, String> {
        self.obey(Set { to: 0.0 }, state, now)
    }
}

fn two_heaters() -> BenchBuilder<Heating> {
    (Bench::builder().device("a", "load", json!({})).device("b", "load", json!({})))
        .states(HEATERS, &[("off", 1.0), ("boost", 3.0)])
}

fn running(builder: BenchBuilder<Heating>) -> Bench<Heating> {
    let mut bench = builder.start(json!({})).unwrap();
    bench.set(GRID, 0.0).set(POWER.item(0), 3.0).set(POWER.item(1), 4.0);
    bench
}

fn refusal(builder: BenchBuilder<Heating>, config: serde_json::Value) -> String {
    builder.start(config).err().unwrap().to_string()
}

#[test]
fn each_item_has_its_own_reading_health_outcome_and_reason() {
    let mut bench = running(two_heaters());
    bench
        .set_health("a", Health { writing_problem: Some("no answer".into()), ..Health::default() });
    bench.set_outcome(HEATERS.item(1), Outcome::at(1.0).overruled(Overruler::Hold));
    let answer = bench.step(1.0);
    let [a, b] = [0, 1].map(|item| HEATERS.item(item));
    assert_eq!([a, b].map(|it| answer.request(it)), [Request::NOTHING, Request::target(3.0)]);
    assert_eq!([a, b].map(|it| answer.reason(it)), ["", "overruled by a hold"]);
    assert_eq!(["heater-0", "heater-1"].map(|it| answer.alarm(it)), [Some("no answer"), None]);
    assert_eq!(answer.request(BATTERY), Request::NOTHING, "it is not bound");
    assert_eq!(bench.set(GRID, None).step(1.0).alarm("heater-0"), Some("no answer"));
}

#[test]
fn a_typed_job_comes_back_at_the_next_step() {
    let mut bench = running(two_heaters());
    assert_eq!([(); 2].map(|()| bench.step(1.0).output(SQUARE)), [None, Some(49.0)]);
}

#[test]
fn an_absence_is_not_watched() {
    let mut bench = running(two_heaters());
    for elapsed_s in [1.0, 1.0, 1.5, 3600.0] {
        bench.step(elapsed_s);
    }
    assert_eq!(*bench.state(), 1.0 + 1.5 + 2.0);
}

#[test]
fn a_command_is_checked_before_it_is_obeyed() {
    let mut bench = running(two_heaters());
    for (name, arguments, why) in [
        ("set", json!({ "to": 11 }), "to: 11 is greater than the maximum of 10"),
        ("set", json!({ "to": 1, "too": 1 }), "unknown key `too`"),
        ("set", json!({}), "missing field `to`"),
        ("reset", json!({ "to": 1 }), "unknown key `to`"),
        ("set", json!({ "to": -1 }), "it is negative"),
        ("rest", json!({}), "no command \"rest\""),
    ] {
        let refused = bench.command(name, arguments).unwrap_err();
        assert!(refused.contains(why), "{refused}");
    }
    assert_eq!(bench.command("set", json!({ "to": 7 })).unwrap(), "was 0");
    assert_eq!(bench.command("reset", json!({})).unwrap(), "was 7");
    assert_eq!(Heating::COMMANDS[0].to_wit().summary, "Sets the count.");
}

#[test]
fn it_starts_from_saved_bytes_or_an_old_state_and_refuses_one_that_cannot_be_read() {
    let mut first = running(two_heaters().old_state(1, &2));
    first.step(1000.0);
    let mut second = running(two_heaters().saved(&first.saved()));
    second.step(1.0);
    assert_eq!(*second.state(), 121.0);
    assert!(refusal(two_heaters().old_state(1, &"two"), json!({})).contains("its saved state"));
}

#[test]
fn settings_outside_the_schema_are_refused_at_their_keys() {
    for (config, why) in [
        (json!({ "percent": 101 }), "percent: 101 is greater than the maximum of 100"),
        (
            json!({ "steps": [null, { "watts": 0 }] }),
            "steps.1.watts: 0 is less than the minimum of 1",
        ),
        (json!({ "steps": [null, null, null] }), "steps: it has more than 2 items"),
    ] {
        assert_eq!(refusal(two_heaters(), config), why);
    }
    assert!(two_heaters().start(json!({ "percent": 100, "steps": [{ "watts": 1 }] })).is_ok());
}

#[test]
fn bindings_that_a_gateway_would_refuse_are_refused() {
    let twice = |kind| two_heaters().device("x", kind, json!({})).device("y", kind, json!({}));
    for (builder, why) in [
        (Bench::builder(), "port `heaters` has no channel"),
        (twice("battery"), "port `battery` fits several devices: x, y"),
        (twice("grid"), "port `grid` fits several devices"),
        (twice("grid").bind(GRID, &["x", "y"]), "port `grid` takes one channel"),
        (two_heaters().bind(GRID, &[]), "port `grid` has no channel"),
        (Bench::builder().device("a", "load", json!({})), "a.heaters has no state \"Boost\""),
    ] {
        let refused = refusal(builder, json!({}));
        assert!(refused.contains(why), "{refused}");
    }
    assert!(twice("battery").bind(BATTERY, &["y"]).start(json!({})).is_ok());
}
