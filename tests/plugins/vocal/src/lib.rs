//! A test plugin that obeys commands, raises alarms, and repeats what it is told of its requests.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Command, Control, Description, Health, Moment, Obey, Output, Plugin, Refusal, Request, Setup,
    Step,
};

sitewatt_sdk::ports!(
    const LIMIT: Control = Control::new("limit", "W").wants(&["pv.power_setpoint"]);
    const MODE: Control = Control::new("mode", "").wants(&["*.mode"]).optional();
    const TOLD: Output = Output::new("told", "W");
);

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// The state to ask for.
    mode: Option<String>,
    /// Gives new alarms and events, and asks for a save, in every step.
    floods: bool,
}

#[derive(Default, Serialize, Deserialize)]
struct State {
    target_w: Option<f64>,
    complaint: Option<String>,
    steps: u64,
}

/// Asks for this power.
#[derive(Deserialize, JsonSchema)]
struct Aim {
    #[schemars(range(min = 0, max = 20000))]
    watts: f64,
}

/// Raises an alarm, or with no text ends it.
#[derive(Deserialize, JsonSchema)]
struct Complain {
    text: Option<String>,
}

#[derive(Deserialize, JsonSchema)]
struct Crash;

struct Vocal {
    mode: Option<f64>,
    floods: bool,
}

impl Plugin for Vocal {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("vocal", "1").ports(PORTS).period_s(0.0);
    const COMMANDS: &[Command<Self>] = &[
        Command::new::<Aim>("aim").everyday(),
        Command::new::<Complain>("complain"),
        Command::new::<Crash>("crash"),
    ];

    fn start(Config { mode, floods }: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        Ok(Self { mode: mode.map(|name| setup.state(MODE, &name)).transpose()?, floods })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        state.steps += 1;
        step.request(LIMIT, state.target_w.map_or(Request::NOTHING, Request::target));
        step.request(MODE, self.mode.map_or(Request::NOTHING, Request::target));
        if let Some(outcome) = step.outcome(LIMIT).cloned() {
            step.output(TOLD, outcome.setpoint.value.unwrap_or(outcome.max));
            let by = outcome.overruled_by.map_or("nobody".to_owned(), |who| who.to_string());
            step.reason(LIMIT, format!("overruled by {by}"));
        }
        let is_well = step.health(LIMIT).is_none_or(Health::is_well);
        step.status(if is_well { "its inverter is well" } else { "its inverter is unwell" });
        if let Some(text) = &state.complaint {
            step.alarm("complaint", text);
        }
        for number in (0..100).filter(|_| self.floods) {
            step.alarm(format!("{}-{number}", state.steps), "flood ".repeat(100));
            step.event("flood");
            step.save_now();
        }
    }
}

impl Obey<Aim> for Vocal {
    fn obey(&self, Aim { watts }: Aim, state: &mut State, _: Moment) -> Result<String, String> {
        match state.target_w.replace(watts) == Some(watts) {
            true => Err("it does so already".to_owned()),
            false => Ok(format!("aims at {watts} W")),
        }
    }
}

impl Obey<Complain> for Vocal {
    fn obey(&self, command: Complain, state: &mut State, _: Moment) -> Result<String, String> {
        state.complaint = command.text;
        Ok(String::new())
    }
}

impl Obey<Crash> for Vocal {
    fn obey(&self, _: Crash, _: &mut State, _: Moment) -> Result<String, String> {
        unreachable!("on purpose")
    }
}

sitewatt_sdk::export_plugin!(Vocal);
