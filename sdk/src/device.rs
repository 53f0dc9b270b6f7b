//! A device that a plugin is bound to, and its nameplate.

use serde::de::DeserializeOwned;
use serde_json::Value;

use crate::Refusal;
use crate::guest::wit;

#[derive(Debug, Clone, PartialEq)]
pub struct Device {
    name: String,
    kind: String,
    nameplate: Value,
}

/// What a battery's nameplate says, with the usual values for what it leaves out.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct BatteryRatings {
    pub max_charge_w: f64,
    pub max_discharge_w: f64,
    /// In per cent.
    pub min_soc: f64,
    pub max_soc: f64,
    pub round_trip_efficiency: f64,
}

/// Of PV, a generator or a battery's inverter.
#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct InverterRatings {
    pub rated_w: f64,
    /// `rated_w`, if the nameplate gives no apparent power.
    pub rated_va: f64,
}

#[derive(Debug, Clone, Copy, PartialEq)]
#[non_exhaustive]
pub struct ChargerRatings {
    pub rated_w: f64,
    /// The least that it charges with, if the nameplate says.
    pub min_w: Option<f64>,
    /// 0 for one that only charges.
    pub max_discharge_w: f64,
    stated_phases: Option<f64>,
}

impl ChargerRatings {
    /// Those of the nameplate. Or else three, if one phase would have to carry more than 32 A.
    pub fn phases(&self, volts: f64) -> f64 {
        const MOST_ON_ONE_PHASE_A: f64 = 32.5;
        self.stated_phases.unwrap_or(if self.rated_w > MOST_ON_ONE_PHASE_A * volts {
            3.0
        } else {
            1.0
        })
    }

    /// The least that it charges with: that of the nameplate, or else 6 A on each phase. IEC 61851
    /// has no signal for less.
    pub fn floor_w(&self, volts: f64) -> f64 {
        self.min_w.unwrap_or(6.0 * volts * self.phases(volts)).min(self.rated_w)
    }
}

impl Device {
    pub(crate) fn from_wit(wit::Device { name, kind, nameplate }: wit::Device) -> Self {
        Self { name, kind, nameplate: serde_json::from_str(&nameplate).unwrap_or_default() }
    }

    pub fn name(&self) -> &str {
        &self.name
    }

    /// As in the site file: `pv`, `battery`, `ev-charger` and so on.
    pub fn kind(&self) -> &str {
        &self.kind
    }

    /// This and the like refuse with the key that the site file must add.
    pub fn rated_w(&self) -> Result<f64, Refusal> {
        self.require("rated_power_w")
    }

    pub fn capacity_wh(&self) -> Result<f64, Refusal> {
        self.require("capacity_wh")
    }

    pub fn phases(&self) -> Option<f64> {
        self.number("phases")
    }

    /// The site's phase, counted from 0, at each of the device's own. It is empty if the site file
    /// does not say.
    pub fn wired_to(&self) -> Vec<usize> {
        let place = |name: &str| ["l1", "l2", "l3"].iter().position(|phase| *phase == name);
        self.names("wired_to").filter_map(place).collect()
    }

    /// The circuits that feed it, the nearest first.
    pub fn circuits(&self) -> impl Iterator<Item = &str> {
        self.names("circuits")
    }

    /// False for a circuit that has no meter.
    pub fn is_metered(&self) -> bool {
        self.value("is_metered").and_then(Value::as_bool).unwrap_or(true)
    }

    /// Those of a group. Any other device has none.
    pub fn members(&self) -> impl Iterator<Item = &str> {
        self.names("members")
    }

    /// What a hybrid's PV can give its battery, on top of its rating. It is 0 for any other device.
    pub fn coupled_charge_w(&self) -> f64 {
        self.number("coupled_charge_power_w").unwrap_or(0.0)
    }

    pub fn battery(&self) -> Result<BatteryRatings, Refusal> {
        Ok(BatteryRatings {
            max_charge_w: self.max_charge_w()?,
            max_discharge_w: self.max_discharge_w()?,
            min_soc: self.number("min_soc").unwrap_or(0.0),
            max_soc: self.number("max_soc").unwrap_or(100.0),
            round_trip_efficiency: self.number("round_trip_efficiency").unwrap_or(1.0),
        })
    }

    pub fn inverter(&self) -> Result<InverterRatings, Refusal> {
        let rated_w = self.rated_w()?;
        Ok(InverterRatings {
            rated_w,
            rated_va: self.number("rated_apparent_power_va").unwrap_or(rated_w),
        })
    }

    pub fn charger(&self) -> Result<ChargerRatings, Refusal> {
        Ok(ChargerRatings {
            rated_w: self.rated_w()?,
            min_w: self.number("min_power_w"),
            max_discharge_w: self.number("max_discharge_power_w").unwrap_or(0.0),
            stated_phases: self.phases(),
        })
    }

    /// The whole nameplate as a type of the plugin's own, whose fields are keys of the site file.
    pub fn nameplate<T: DeserializeOwned>(&self) -> Result<T, Refusal> {
        T::deserialize(&self.nameplate)
            .map_err(|error| Refusal::new(format!("[devices.{}]: {error}", self.name)))
    }

    /// A rating, by its dotted path in the site file: `rated_power_w`, `array.series`.
    pub fn number(&self, path: &str) -> Option<f64> {
        self.value(path)?.as_f64()
    }

    /// A rating that the plugin cannot do without.
    pub fn require(&self, path: &str) -> Result<f64, Refusal> {
        self.number(path).ok_or_else(|| self.lacks(path))
    }

    /// A battery's `max_charge_power_w`, or else its `rated_power_w`.
    pub fn max_charge_w(&self) -> Result<f64, Refusal> {
        self.require_or_rated("max_charge_power_w")
    }

    /// A battery's `max_discharge_power_w`, or else its `rated_power_w`.
    pub fn max_discharge_w(&self) -> Result<f64, Refusal> {
        self.require_or_rated("max_discharge_power_w")
    }

    /// A table of ratings, such as `array`, that the plugin cannot do without.
    pub fn require_table<T: DeserializeOwned>(&self, path: &str) -> Result<T, Refusal> {
        T::deserialize(self.value(path).ok_or_else(|| self.lacks(path))?)
            .map_err(|error| Refusal::new(format!("`devices.{}.{path}`: {error}", self.name)))
    }

    fn require_or_rated(&self, path: &str) -> Result<f64, Refusal> {
        self.number(path).or(self.number("rated_power_w")).ok_or_else(|| self.lacks(path))
    }

    fn names(&self, key: &str) -> impl Iterator<Item = &str> {
        self.value(key).and_then(Value::as_array).into_iter().flatten().filter_map(Value::as_str)
    }

    fn value(&self, path: &str) -> Option<&Value> {
        path.split('.').try_fold(&self.nameplate, |value, key| value.get(key))
    }

    fn lacks(&self, path: &str) -> Refusal {
        Refusal::new(format!("it needs `{path}` in [devices.{}]", self.name))
    }
}
