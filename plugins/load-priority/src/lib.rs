//! Load switches by priority, after Xu (2014, section 3.6).
//!
//! Loads stand on a [`ladder`], and those below some rung are off. Four things move that rung: a
//! utility's [`curtailment`], a sagging bus, another plugin's `spare_power`, and its `shed`.
//!
//! Xu only cuts, one load at a time. Here as many go at once as the excess calls for, and they come
//! back one by one, the most important first, when there is room for them.

mod config;
mod curtailment;
mod ladder;
#[cfg(test)]
mod tests;

use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, ControlList, Description, Input, InputList, OptionalInput, Output, Plugin, Refusal,
    Request, Sample, Setup, Step,
};

use crate::config::Config;
use crate::curtailment::{Account, Curtailment, Period};
use crate::ladder::{Ladder, Switches};

sitewatt_sdk::ports!(
    const LOADS: ControlList = Control::new("loads", "").wants(&["load.enabled"]).list();
    const POWER: InputList =
        Input::new("power", "W").wants(&["load.power"]).follows(LOADS).optional();
    const GRID: OptionalInput = Input::new("grid", "W").wants(&["grid.power"]).optional();
    const CONNECTED: OptionalInput =
        Input::new("connected", "").wants(&["grid.connected"]).optional();
    const LIMIT: OptionalInput = Input::new("import_limit", "W")
        .about("A utility's limit on the average import; its period lasts while it is present")
        .wants(&["signals.import_limit"])
        .optional();
    const CURTAIL: OptionalInput = Input::new("curtail", "")
        .about("The limit holds only while this is 1")
        .optional()
        .explicit();
    const VOLTAGE: OptionalInput =
        Input::new("voltage", "V").about("Of the bus").optional().explicit();
    const SPARE: InputList = Input::new("spare_power", "W")
        .about("Room for more load; if negative, load that must go")
        .wants(&["plugin.spare_power"])
        .list()
        .optional();
    const SHED: InputList = Input::new("shed", "W")
        .about("So much more load must go; if negative, so much may come back")
        .wants(&["plugin.shed"])
        .list()
        .optional();
    const BATTERY: Control = Control::new("battery", "W")
        .about("It holds the import down before any load goes")
        .wants(&["battery.power_setpoint"])
        .optional();
    const BATTERY_POWER: OptionalInput = of_battery("battery_power", "W", &["battery.power"]);
    const SOC: OptionalInput = of_battery("soc", "%", &["battery.soc"]);
    const CURTAILING: Output = Output::new("curtailing", "").about("1 during a utility's period");
    const AVERAGE: Output = Output::new("average_import", "W").about("Over the period so far");
    const SHED_COUNT: Output = Output::new("shed_loads", "").about("How many loads are off");
    const SHED_TOTAL: Output = Output::new("shed_total", "W").about("What they drew");
);

const fn of_battery(
    name: &'static str,
    unit: &'static str,
    wants: &'static [&'static str],
) -> OptionalInput {
    Input::new(name, unit).wants(wants).follows(BATTERY).optional()
}

/// A load comes back only if there is room for this multiple of its power.
const RESTORE_FACTOR: f64 = 1.1;

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    switches: Switches,
    period: Option<Period>,
    /// When a sag began or was last acted on, and the voltage then.
    sag: Option<(f64, f64)>,
    short_since_s: Option<f64>,
    room_since_s: Option<f64>,
    cause: String,
}

struct LoadPriority {
    ladder: Ladder,
    curtailment: Curtailment,
    sag_below_v: Option<f64>,
    shed_delay_s: f64,
    restore_delay_s: f64,
}

/// Whether something has held for `least_s`.
fn lasted(since_s: &mut Option<f64>, holds: bool, now_s: f64, least_s: f64) -> bool {
    *since_s = holds.then(|| since_s.unwrap_or(now_s));
    since_s.is_some_and(|since_s| now_s - since_s >= least_s - 1e-9)
}

impl LoadPriority {
    /// The least that any other plugin has to spare.
    fn spare_w(&self, step: &Step) -> Option<f64> {
        let spare = step.values(SPARE).flatten();
        let shed = step.values(SHED).flatten();
        spare.chain(shed.map(|watts| -watts)).reduce(f64::min)
    }

    /// Whether the voltage has been low for the delay, and is not on its way back.
    fn sags(&self, sag: &mut Option<(f64, f64)>, step: &Step, settled: bool) -> bool {
        let low = |volts: &Sample| self.sag_below_v.is_some_and(|least| volts.value < least);
        let Some(Sample { value, sampled_s }) =
            step.sample(VOLTAGE).filter(low).filter(|_| settled)
        else {
            *sag = None;
            return false;
        };
        let (since_s, then_v) = *sag.get_or_insert((sampled_s, value));
        if sampled_s == since_s || sampled_s - since_s < self.shed_delay_s - 1e-9 {
            return false;
        }
        *sag = Some((sampled_s, value));
        value <= then_v
    }

    fn shed(&self, state: &mut State, step: &Step, account: Option<&Account>) {
        let (now_s, switches) = (step.now_s(), &mut state.switches);
        let lack_w = self.spare_w(step).map_or(0.0, |spare_w| -spare_w);
        let short = lasted(&mut state.short_since_s, lack_w > 0.0, now_s, self.shed_delay_s);
        let sags = self.sags(&mut state.sag, step, self.ladder.has_settled(switches, now_s));
        let unseen_w = self.ladder.unseen_w(switches, now_s);
        let curtailed = account.and_then(|account| account.excess);
        let (watts, urgent, cause) = if short && lack_w > unseen_w {
            (lack_w - unseen_w, true, "power is short")
        } else if sags {
            (f64::MIN_POSITIVE, true, "the voltage sagged")
        } else if let Some(excess) = curtailed {
            (excess.value - self.ladder.unseen_w(switches, excess.sampled_s), false, "curtailment")
        } else {
            return;
        };
        if self.ladder.shed(switches, step, watts, urgent) {
            cause.clone_into(&mut state.cause);
        }
    }

    fn restore(&self, state: &mut State, step: &Step, account: Option<&Account>) {
        let now_s = step.now_s();
        let next = self.ladder.next_to_restore(&state.switches, now_s);
        let fits = next.as_ref().is_some_and(|load| {
            let watts = RESTORE_FACTOR * load.expected_w;
            let sound = |least| step.optional(VOLTAGE).is_some_and(|volts| volts >= least);
            self.sag_below_v.is_none_or(sound)
                && self.spare_w(step).is_none_or(|spare_w| spare_w > watts)
                && account.is_none_or(|account| account.affords(watts, load.min_on_s))
        });
        let steady = lasted(&mut state.room_since_s, fits, now_s, self.restore_delay_s);
        if steady && next.is_some_and(|load| load.rested) {
            self.ladder.restore(&mut state.switches, now_s);
            state.room_since_s = None;
        }
    }
}

impl Plugin for LoadPriority {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("load-priority", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .period_s(0.0)
        .priority(60);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if config.sag_below_v.is_some() != setup.is_bound(VOLTAGE) {
            let message = "`sag_below_v` and bind = { voltage = \"<name>.voltage\" } go together";
            return Err(Refusal::at("sag_below_v", message));
        }
        Ok(Self {
            ladder: Ladder::new(&config, setup)?,
            curtailment: Curtailment::new(&config, setup)?,
            sag_below_v: config.sag_below_v,
            shed_delay_s: config.shed_delay.0,
            restore_delay_s: config.restore_delay.0,
        })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        self.ladder.observe(&mut state.switches, step);
        let account = self.curtailment.update(&mut state.period, step);
        self.shed(state, step, account.as_ref());
        self.restore(state, step, account.as_ref());

        let off = self.ladder.off(&state.switches);
        off.iter().for_each(|(item, _)| step.request(LOADS.item(*item), Request::target(0.0)));
        step.output(SHED_COUNT, off.len() as f64);
        step.output(SHED_TOTAL, self.ladder.shed_w(&state.switches));
        step.output(CURTAILING, f64::from(account.is_some()));
        let names: Vec<_> = off.iter().map(|(_, name)| *name).collect();
        let loads = match names.is_empty() {
            true => "no load is shed".to_owned(),
            false => format!("{}, so off: {}", state.cause, names.join(", ")),
        };
        step.status(match account {
            Some(account) => format!("{}; {loads}", account.remark),
            None => loads,
        });
    }
}

sitewatt_sdk::export_plugin!(LoadPriority);
