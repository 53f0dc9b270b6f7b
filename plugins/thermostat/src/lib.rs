//! Thermal load control, after Xu (2014, section 3.7).
//!
//! The set-point gives way within a comfort band, in proportion to the price (equation 3.39), and
//! wholly during a curtailment or off grid. Xu gives no constants for the proportion: here it is
//! nothing at the mean price of the coming day, and the whole band at its highest. Beyond his rule,
//! the house is heated or cooled in advance of a dear spell.

#[cfg(test)]
mod tests;

use schemars::JsonSchema;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{
    Control, Description, Input, InputList, LowPass, OptionalInput, Output, Plugin, Refusal,
    Request, Seconds, Series, SeriesInput, Setup, Step,
};

sitewatt_sdk::ports!(
    const SETPOINT: Control = Control::new("setpoint", "°C").wants(&["load.temperature_setpoint"]);
    const PRICE: SeriesInput =
        Input::new("import_price", "/kWh").wants(&["tariff.import_price"]).series().optional();
    const SCARCE: InputList = Input::new("curtailing", "")
        .about("While any of these is 1, the set-point gives way wholly")
        .wants(&["plugin.curtailing", "plugin.off_grid"])
        .list()
        .optional();
    const PREFERRED: OptionalInput =
        Input::new("preferred", "°C").about("What the people want").optional().explicit();
    const OUTDOOR: OptionalInput =
        Input::new("air_temperature", "°C").wants(&["weather.air_temperature"]).optional();
    const SHIFT: Output =
        Output::new("shift", "K").about("The set-point less the preferred temperature");
);

const DAY_S: f64 = 86_400.0;
/// The season is the outdoor temperature through a low-pass of this time constant.
const SEASON_S: f64 = 3.0 * 3600.0;
/// With `auto`, nothing is shifted while the season is this close to the preferred temperature.
const MILD_K: f64 = 2.0;

#[derive(Clone, Copy, PartialEq, Serialize, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Mode {
    Heat,
    Cool,
    /// By the outdoor temperature.
    Auto,
}

#[derive(Serialize, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Config {
    /// What the load does, and so which way saves energy.
    mode: Mode,
    /// The temperature that people want: 21 unless given, or 26 for cooling.
    #[schemars(range(min = -60, max = 150))]
    preferred_c: Option<f64>,
    /// The furthest that the set-point may be from it, either way.
    #[schemars(range(min = 0, max = 30))]
    band_k: f64,
    /// How long before a dear spell the house is heated or cooled in advance; "0s" for never.
    lead_time: Seconds,
    /// The price must be this far above the mean, in per cent of it, to take the whole band.
    #[schemars(range(min = 1, max = 1000))]
    min_spread_percent: f64,
    /// The set-point moves in steps of this size.
    #[schemars(range(min = 0.01, max = 5))]
    step_k: f64,
    /// Prices change the set-point no more often than this.
    min_hold: Seconds,
}

impl Default for Config {
    fn default() -> Self {
        Self {
            mode: Mode::Heat,
            preferred_c: None,
            band_k: 2.0,
            lead_time: Seconds(2.0 * 3600.0),
            min_spread_percent: 25.0,
            step_k: 0.5,
            min_hold: Seconds(600.0),
        }
    }
}

#[derive(Default, Serialize, Deserialize)]
#[serde(default)]
struct State {
    season_c: LowPass,
    /// The share of the band that prices last chose, and when they may choose again.
    held: Option<(f64, f64)>,
}

struct Thermostat {
    config: Config,
    preferred_c: f64,
}

impl Thermostat {
    /// The share of the band to give up: negative in advance of a dear spell. None with no price.
    fn share_by_price(&self, prices: &Series, now_s: f64) -> Option<f64> {
        let price = prices.at(now_s)?;
        let within =
            |ahead_s| prices.after(now_s).iter().take_while(move |s| s.start < now_s + ahead_s);
        let highest = |ahead_s| within(ahead_s).map(|slot| slot.value).fold(price, f64::max);
        let (mut sum, mut size, mut length_s) = (0.0, 0.0, 0.0);
        for slot in within(DAY_S) {
            let weight_s = slot.end.min(now_s + DAY_S) - slot.start.max(now_s);
            (sum, size) = (sum + slot.value * weight_s, size + slot.value.abs() * weight_s);
            length_s += weight_s;
        }
        let mean = sum / length_s;
        let least_spread = size / length_s * self.config.min_spread_percent / 100.0;
        let spread = (highest(DAY_S) - mean).max(least_spread).max(f64::MIN_POSITIVE);
        let dearness = |price: f64| ((price - mean) / spread).clamp(0.0, 1.0);
        Some(match price > mean {
            true => dearness(price),
            false => -dearness(highest(self.config.lead_time.0)),
        })
    }

    /// 1 if a higher set-point saves energy, and -1 if a lower one does.
    fn saving_direction(&self, state: &mut State, step: &Step, preferred_c: f64) -> Option<f64> {
        match self.config.mode {
            Mode::Heat => Some(-1.0),
            Mode::Cool => Some(1.0),
            Mode::Auto => {
                let season_c =
                    state.season_c.update(step.optional(OUTDOOR)?, step.elapsed_s(), SEASON_S);
                ((season_c - preferred_c).abs() > MILD_K).then(|| (season_c - preferred_c).signum())
            }
        }
    }

    /// A whole number of steps within the band.
    fn kelvins(&self, share: f64) -> f64 {
        let Config { band_k, step_k, .. } = self.config;
        ((share * band_k / step_k).round() * step_k).clamp(-band_k, band_k)
    }

    fn share(&self, state: &mut State, step: &Step) -> (f64, &'static str) {
        if step.values(SCARCE).flatten().any(|on| on >= 0.5) {
            return (1.0, "power is scarce");
        }
        let prices = step.series(PRICE);
        let Some(share) = step.wall().and_then(|wall| self.share_by_price(&prices, wall.unix_s))
        else {
            state.held = None;
            return (0.0, "there is no price");
        };
        let now_s = step.now_s();
        state.held.take_if(|(held, until_s)| {
            now_s >= *until_s && self.kelvins(*held) != self.kelvins(share)
        });
        let (share, _) = *state.held.get_or_insert((share, now_s + self.config.min_hold.0));
        let reason = match self.kelvins(share) {
            kelvins if kelvins > 0.0 => "the price is high",
            kelvins if kelvins < 0.0 => "the price will soon be high",
            _ => "the price is ordinary",
        };
        (share, reason)
    }
}

impl Plugin for Thermostat {
    type Config = Config;
    type State = State;

    const DESCRIPTION: Description = Description::new("thermostat", env!("CARGO_PKG_VERSION"))
        .about(env!("CARGO_PKG_DESCRIPTION"))
        .ports(PORTS)
        .period_s(10.0)
        .priority(30);

    fn start(config: Config, setup: &mut Setup) -> Result<Self, Refusal> {
        if config.mode == Mode::Auto && !setup.is_bound(OUTDOOR) {
            return Err(Refusal::at("mode", "`auto` needs a weather station's `air_temperature`"));
        }
        if config.lead_time.0 > DAY_S / 2.0 {
            return Err(Refusal::at("lead_time", "it can be 12 hours at most"));
        }
        let preferred_c =
            config.preferred_c.unwrap_or(if config.mode == Mode::Cool { 26.0 } else { 21.0 });
        let device = setup.require_device(SETPOINT)?;
        let too_low = device.number("min_temperature_c").is_some_and(|min| preferred_c < min);
        if too_low || device.number("max_temperature_c").is_some_and(|max| preferred_c > max) {
            let message = format!("{preferred_c} °C is outside the range of `{}`", device.name());
            return Err(Refusal::at("preferred_c", message));
        }
        Ok(Self { config, preferred_c })
    }

    fn step(&self, state: &mut State, step: &mut Step) {
        let pending = step.pending(SETPOINT);
        let preferred_c = pending.or_free(step.optional(PREFERRED).unwrap_or(self.preferred_c));
        let (shift_k, reason) = match self.saving_direction(state, step, preferred_c) {
            Some(direction) => {
                let (share, reason) = self.share(state, step);
                (direction * self.kelvins(share) + 0.0, reason)
            }
            None => (0.0, "it is neither clearly heating nor cooling"),
        };
        let target = Some(preferred_c + shift_k);
        step.request(
            SETPOINT,
            Request { target, offset: None, min: pending.min, max: pending.max },
        );
        step.output(SHIFT, shift_k);
        step.status(format!("{shift_k:+.1} K from {preferred_c:.1} °C: {reason}"));
    }
}

sitewatt_sdk::export_plugin!(Thermostat);
