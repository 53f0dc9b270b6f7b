//! A power system as one rotating mass with one governor, which the site's power can move.
//!
//! All is per unit of the system's base, and counts from the balance at the start:
//!
//! `2H df/dt = turbine + site - tripped - D f`, with the governor told `-f/R - Ki ∫f`.
//!
//! | | From the governor's order to the turbine's power |
//! |---|---|
//! | Steam | `1/(1 + s Tg) × (1 + s Fhp Trh) / ((1 + s Tch)(1 + s Trh))` |
//! | Hydro | `1/(1 + s Tg) × (1 + s Tr)/(1 + s Tr Rt/R) × (1 - s Tw)/(1 + s Tw/2)` |
//!
//! Steam is Hoke's (2016, section 3, Tables 3 and 4) and hydro Franzén Eriksson's (2015, section
//! 7.1, Table 8). Both are linear: no turbine runs out of power, and no relay sheds load.

use std::array::from_fn;
use std::time::Duration;

use sitewatt_config::Section;

use super::{Grid, Stiff, Supply};
use crate::environment::Conditions;
use crate::models::Flows;

/// Hoke's system, with 200 MW of PV.
pub const HOKE_BASE_W: f64 = 2062e6;
/// A system with unstable settings swings this far, and no further.
const WIDEST_DEVIATION: f64 = 0.5;

#[derive(Clone, Copy, Debug)]
enum Turbine {
    Steam { chest_s: f64, reheat_s: f64, high_pressure_share: f64 },
    Hydro { water_s: f64, reset_s: f64, temporary_droop: f64 },
}

/// The table `[simulation.system]`.
#[derive(Clone, Copy, Debug)]
pub struct System {
    base_power_w: Option<f64>,
    /// The site's rating as a share of the base, unless that is given.
    site_share: f64,
    inertia_s: f64,
    damping: f64,
    droop: f64,
    integral_gain: f64,
    governor_s: f64,
    turbine: Turbine,
    settle: Option<Duration>,
}

impl System {
    pub const STEAM: Self = Self {
        base_power_w: None,
        site_share: 200e6 / HOKE_BASE_W,
        inertia_s: 5.0,
        damping: 1.0,
        droop: 0.22,
        integral_gain: 0.0,
        governor_s: 0.2,
        turbine: Turbine::Steam { chest_s: 0.3, reheat_s: 7.0, high_pressure_share: 0.3 },
        settle: None,
    };

    pub const HYDRO: Self = Self {
        site_share: 0.1,
        inertia_s: 2.7,
        droop: 0.05,
        integral_gain: 3.4,
        turbine: Turbine::Hydro { water_s: 1.0, reset_s: 5.0, temporary_droop: 0.38 },
        ..Self::STEAM
    };

    /// This system with what the table changes.
    pub(crate) fn read(mut self, mut table: Section) -> Self {
        let time = |table: &mut Section, key, seconds: &mut f64| {
            let given = table.duration(key, Duration::from_millis(20)..=Duration::from_secs(600));
            *seconds = given.map_or(*seconds, |given| given.as_secs_f64());
        };
        let number = |table: &mut Section, key, range, value: &mut f64| {
            *value = table.number(key, range).unwrap_or(*value);
        };
        self.base_power_w = table.number("base_power_w", 1.0..=1e13);
        self.settle = table.duration("settle", Duration::ZERO..=Duration::from_secs(86_400));
        time(&mut table, "inertia", &mut self.inertia_s);
        time(&mut table, "governor_lag", &mut self.governor_s);
        number(&mut table, "damping", 0.0..=10.0, &mut self.damping);
        number(&mut table, "droop", 0.005..=1.0, &mut self.droop);
        number(&mut table, "integral_gain_per_s", 0.0..=100.0, &mut self.integral_gain);
        match &mut self.turbine {
            Turbine::Steam { chest_s, reheat_s, high_pressure_share } => {
                time(&mut table, "chest_lag", chest_s);
                time(&mut table, "reheat_lag", reheat_s);
                number(&mut table, "high_pressure_share", 0.0..=1.0, high_pressure_share);
            }
            Turbine::Hydro { water_s, reset_s, temporary_droop } => {
                time(&mut table, "water_time", water_s);
                time(&mut table, "reset_time", reset_s);
                number(&mut table, "temporary_droop", 0.005..=10.0, temporary_droop);
            }
        }
        table.finish();
        self
    }

    /// The system's size: as given, or else scaled to the site. A site with no inverter gives
    /// nothing to scale by, so it gets Hoke's system at full size.
    pub(crate) fn base_w(&self, site_rating_w: f64) -> f64 {
        let scaled = (site_rating_w > 0.0).then(|| site_rating_w / self.site_share);
        self.base_power_w.or(scaled).unwrap_or(HOKE_BASE_W)
    }

    fn rates(&self, [f, integral, valve, first, second]: State, surplus: f64) -> State {
        let order = -f / self.droop - self.integral_gain * integral;
        let (power, first_rate, second_rate) = match self.turbine {
            Turbine::Steam { chest_s, reheat_s, high_pressure_share: share } => (
                share * first + (1.0 - share) * second,
                (valve - first) / chest_s,
                (first - second) / reheat_s,
            ),
            Turbine::Hydro { water_s, reset_s, temporary_droop } => {
                let at_once = self.droop / temporary_droop;
                let gate = at_once * valve + (1.0 - at_once) * first;
                let first_rate = (valve - first) * at_once / reset_s;
                (3.0 * second - 2.0 * gate, first_rate, (gate - second) * 2.0 / water_s)
            }
        };
        let acceleration = (power + surplus - self.damping * f) / (2.0 * self.inertia_s);
        [acceleration, f, (order - valve) / self.governor_s, first_rate, second_rate]
    }

    /// Half of the shortest time constant.
    fn longest_step_s(&self) -> f64 {
        let turbine_s = match self.turbine {
            Turbine::Steam { chest_s, reheat_s, .. } => chest_s.min(reheat_s),
            Turbine::Hydro { water_s, reset_s, temporary_droop } => {
                (water_s / 2.0).min(reset_s * temporary_droop / self.droop)
            }
        };
        let mass_s = 2.0 * self.inertia_s / (self.damping + 1.0 / self.droop);
        turbine_s.min(mass_s).min(self.governor_s) / 2.0
    }
}

/// The frequency's deviation, its integral, the valve, and two lags of the turbine.
type State = [f64; 5];

pub struct Machines {
    system: System,
    wires: Stiff,
    nominal_hz: f64,
    base_w: f64,
    /// Until this has run out, the system is kept in balance with whatever the site does.
    settling_s: f64,
    scheduled_import_w: f64,
    /// What had tripped during the step that is now over.
    tripped_w: f64,
    state: State,
}

impl Machines {
    pub fn new(system: System, site: &sitewatt_control::SiteSpec, base_w: f64) -> Self {
        Self {
            system,
            wires: Stiff { nominal_voltage_v: site.nominal_voltage_v },
            nominal_hz: site.nominal_frequency_hz,
            base_w,
            settling_s: system.settle.unwrap_or(2 * site.cycle).as_secs_f64(),
            scheduled_import_w: 0.0,
            tripped_w: 0.0,
            state: State::default(),
        }
    }

    /// By the classical Runge-Kutta method.
    fn integrate(&mut self, surplus: f64, elapsed_s: f64) {
        let steps = (elapsed_s / self.system.longest_step_s()).ceil();
        let h = elapsed_s / steps;
        for _ in 0..steps as u64 {
            let x = self.state;
            let ahead = |k: State, h: f64| self.system.rates(from_fn(|i| x[i] + h * k[i]), surplus);
            let a = self.system.rates(x, surplus);
            let b = ahead(a, h / 2.0);
            let c = ahead(b, h / 2.0);
            let d = ahead(c, h);
            self.state = from_fn(|i| x[i] + h / 6.0 * (a[i] + 2.0 * (b[i] + c[i]) + d[i]));
            self.state[0] = self.state[0].clamp(-WIDEST_DEVIATION, WIDEST_DEVIATION);
        }
    }
}

impl Grid for Machines {
    fn step(&mut self, conditions: &Conditions, flows: &Flows, elapsed_s: f64) -> Supply {
        if self.settling_s >= 0.0 && elapsed_s > 0.0 {
            self.scheduled_import_w = flows.grid();
            // A microsecond more, so that the last step counts as the last in spite of rounding.
            self.settling_s -= elapsed_s + 1e-6;
        }
        let surplus_w = self.scheduled_import_w - flows.grid() - self.tripped_w;
        self.integrate(surplus_w / self.base_w, elapsed_s);
        self.tripped_w = conditions.tripped.watts(self.base_w);
        let supply = self.wires.step(conditions, flows, elapsed_s);
        Supply { frequency: supply.frequency + self.state[0] * self.nominal_hz, ..supply }
    }
}
