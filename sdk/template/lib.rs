//! Holds PV to a share of its rating, and counts how long that has cost power.

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Control, Description, Input, Output, Plugin, Refusal, Request, Setup, Step};

sitewatt_sdk::ports!(
    const LIMIT: Control = Control::new("limit", "W").wants(&["pv.power_setpoint"]);
    const POWER: Input = Input::new("power", "W").wants(&["pv.power"]).follows(LIMIT);
    const AT_LIMIT: Output = Output::new("at_limit", "s");
);

#[derive(Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// The most that the inverter may give, in per cent of its rating.
    #[schemars(range(min = 0, max = 100))]
    max_percent: f64,
}

impl Default for Config {
    fn default() -> Self {
        Self { max_percent: 70.0 }
    }
}

/// It outlives swaps and restarts. With `default` a field can be added. With `deny_unknown_fields`
/// a swap is refused if it would drop a field, as a new name for one does.
#[derive(Default, Serialize, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct State {
    at_limit_s: f64,
}

struct Cap {
    limit_w: f64,
}

impl Plugin for Cap {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description =
        Description::new("template", "0.1.0").ports(PORTS).priority(40);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        let rated_power_w = setup.require_device(LIMIT)?.rated_w()?;
        Ok(Self { limit_w: rated_power_w * config.max_percent / 100.0 })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        if step.input(POWER) >= 0.99 * self.limit_w {
            state.at_limit_s += step.watched_s();
        }
        step.request(LIMIT, Request::max(self.limit_w));
        step.output(AT_LIMIT, state.at_limit_s);
        step.status(format!("held to {:.0} W", self.limit_w));
    }
}

sitewatt_sdk::export_plugin!(Cap);

#[cfg(test)]
mod tests {
    use sitewatt_sdk::{Bench, json};

    use super::*;

    #[test]
    fn it_asks_for_its_share_of_the_rating() {
        let mut bench = Bench::<Cap>::builder()
            .device("pv", "pv", json!({ "rated_power_w": 10000 }))
            .start(json!({ "max_percent": 60 }))
            .unwrap();
        bench.set(POWER, 8000.0);
        assert_eq!(bench.step(1.0).request(LIMIT), Request::max(6000.0));
    }
}
