//! Charging profiles that end by the charger's own clock, whatever becomes of the gateway.
//!
//! All are `TxDefaultProfile`s, which need no transaction. The safe default lies one stack level
//! below the set-point and never ends. A charger with one level gets a single profile instead,
//! whose second period is the default.

use std::time::Duration;

use serde_json::{Value, json};

use super::clock;

pub(super) const MIN_CURRENT_A: f64 = 6.0;
/// A profile starts this early, so that a charger whose clock is a little slow takes it at once.
const BACKDATED_S: i64 = 2 * clock::AGREE_S;
const FIRST_ID: i64 = 7700;

#[derive(Clone, Copy, PartialEq)]
pub(super) enum Unit {
    Amperes,
    Watts,
}

#[derive(Clone, Copy)]
pub(super) struct Supply {
    pub phases: f64,
    pub voltage_v: f64,
    pub min_w: f64,
    pub rated_w: f64,
}

/// How one connector is told its limits.
pub(super) struct Dialect {
    pub connector: u8,
    pub supply: Supply,
    pub unit: Unit,
    pub stack_level: i64,
    pub relative: bool,
    pub default_w: f64,
}

impl Dialect {
    /// In the charger's unit, rounded down to a step of it: 0, or at least the minimum.
    pub fn limit(&self, watts: f64) -> f64 {
        let Supply { phases, voltage_v, min_w, rated_w } = self.supply;
        let watts = if watts + 1e-6 >= min_w { watts.min(rated_w) } else { 0.0 };
        match self.unit {
            Unit::Amperes => (watts / (phases * voltage_v) * 10.0 + 1e-6).floor() / 10.0,
            Unit::Watts => (watts + 1e-6).floor(),
        }
    }

    pub fn is_stacked(&self) -> bool {
        self.stack_level > 0
    }

    /// The `SetChargingProfile` for the safe default.
    pub fn standing(&self) -> Value {
        let mut call =
            self.call(0, self.stack_level.max(1) - 1, &[(0, self.limit(self.default_w))]);
        call["csChargingProfiles"]["chargingProfileKind"] = "Relative".into();
        call
    }

    /// The `SetChargingProfile` for a limit that lasts for `lifetime`.
    pub fn expiring(&self, limit: f64, unix_s: i64, lifetime: Duration) -> Value {
        let lifetime_s = lifetime.as_secs_f64().ceil() as i64;
        let span_s = BACKDATED_S + lifetime_s;
        let mut call = match self.is_stacked() {
            true => self.call(1, self.stack_level, &[(0, limit)]),
            false => self.call(0, 0, &[(0, limit), (span_s, self.limit(self.default_w))]),
        };
        let profile = &mut call["csChargingProfiles"];
        if self.relative {
            profile["chargingProfileKind"] = "Relative".into();
            profile["validTo"] = clock::format(unix_s + lifetime_s).into();
        } else {
            let schedule = &mut profile["chargingSchedule"];
            schedule["startSchedule"] = clock::format(unix_s - BACKDATED_S).into();
            if self.is_stacked() {
                schedule["duration"] = span_s.into();
            }
        }
        call
    }

    fn call(&self, slot: i64, stack_level: i64, periods: &[(i64, f64)]) -> Value {
        let phases = self.supply.phases as u8;
        let period = |&(start, limit): &(i64, f64)| json!({ "startPeriod": start, "limit": limit, "numberPhases": phases });
        json!({
            "connectorId": self.connector,
            "csChargingProfiles": {
                "chargingProfileId": FIRST_ID + 2 * i64::from(self.connector) + slot,
                "stackLevel": stack_level,
                "chargingProfilePurpose": "TxDefaultProfile",
                "chargingProfileKind": "Absolute",
                "chargingSchedule": {
                    "chargingRateUnit": self.unit.symbol(),
                    "chargingSchedulePeriod": periods.iter().map(period).collect::<Vec<_>>(),
                },
            },
        })
    }
}

impl Unit {
    pub fn symbol(self) -> &'static str {
        match self {
            Self::Amperes => "A",
            Self::Watts => "W",
        }
    }
}
