//! Makes profiles of one connector's set-points, for one connection and boot.

use std::time::Duration;

use jiff::Timestamp;
use serde_json::{Value, json};
use sitewatt_control::{Purpose, RaiseGap, SetpointWrite, Write, WriteOutcome, WriteRules};

use super::{
    frame::{number, quote},
    profile::{Dialect, Unit},
    settings::Settings,
    station::Link,
};
use crate::{Connection, Reporter, Writes};

pub(super) const CONTROL: &str = "power_setpoint";
const BETWEEN_PROFILES: Duration = Duration::from_millis(500);
const UNITS: &str = "ChargingScheduleAllowedChargingRateUnit";
const LEVELS: &str = "ChargeProfileMaxStackLevel";

/// What a connector is told, in the charger's unit.
#[derive(Clone, Copy, PartialEq)]
enum Profile {
    Limit(f64),
    Default,
}

struct Sender<'a> {
    settings: &'a Settings,
    link: &'a Link,
    dialect: Dialect,
    /// Whether the default is in place, and the profiles of earlier servers are cleared.
    prepared: bool,
    taken: Option<Profile>,
}

pub(super) fn rules(settings: &Settings) -> WriteRules {
    WriteRules {
        refresh: Some(settings.revert_after / 2),
        // A release must outrank the default too, so it is a limit at the rating.
        refresh_release: true,
        revert_after: Some(settings.revert_after),
        flash: None,
        min_gap: BETWEEN_PROFILES,
        // Only a rise waits, which spares the charger's flash.
        raise_gap: Some(RaiseGap {
            gap: settings.raise_after,
            stopped_below: settings.supply.min_w,
        }),
        default_fallback: Some(settings.supply.min_w),
    }
}

pub(super) async fn run(settings: &Settings, link: &Link, reporter: &Reporter, writes: &Writes) {
    let dialect = dialect(settings, link).await;
    let mut sender = Sender { settings, link, dialect, prepared: false, taken: None };
    reporter.connected(Connection { session: 0, takes_bounds: false });
    loop {
        let pending = writes.next().await;
        let outcome = match &pending.write {
            Write::Setpoint(write) => sender.carry_out(write).await,
            Write::Start | Write::Heartbeat(_) => WriteOutcome::Unchanged,
        };
        pending.answer(outcome);
    }
}

impl Sender<'_> {
    async fn carry_out(&mut self, write: &SetpointWrite) -> WriteOutcome {
        let watts = write.setpoint.value().unwrap_or(f64::INFINITY);
        let limit = (!write.parks).then(|| self.dialect.limit(watts));
        let profile = limit.map_or(Profile::Default, Profile::Limit);
        if write.parks && watts < self.dialect.default_w {
            // The next run puts the usual default back.
            (self.dialect.default_w, self.prepared) = (watts, false);
        }
        if write.purpose == Purpose::Change && self.taken == Some(profile) {
            return WriteOutcome::Unchanged;
        }
        let sent = self.send(limit).await;
        self.taken = sent.is_ok().then_some(profile);
        sent.map_or_else(WriteOutcome::Uncertain, |()| WriteOutcome::Taken)
    }

    /// With no `limit`, the default is left in force.
    async fn send(&mut self, limit: Option<f64>) -> Result<(), String> {
        let stacked = self.dialect.is_stacked();
        let needs_default = if stacked { !self.prepared } else { limit.is_none() };
        // The default goes in first, so that no limit can end without one beneath it. But a stop
        // may have left a lower one, and the car must not start before a limit as low is in place.
        let default = self.dialect.limit(self.dialect.default_w);
        let is_below_default = limit.is_some_and(|limit| limit < default);
        if needs_default && !is_below_default {
            self.set(self.dialect.standing()).await?;
        }
        let (now_s, lifetime) = (Timestamp::now().as_second(), self.settings.revert_after);
        let profile = self.dialect.expiring(limit.unwrap_or(0.0), now_s, lifetime);
        if limit.is_some() {
            self.set(profile).await?;
        } else if stacked {
            let which = json!({ "id": profile["csChargingProfiles"]["chargingProfileId"] });
            let cleared = self.link.call("ClearChargingProfile", which).await;
            cleared.map_err(|why| format!("the charger has not cleared its limit: {why}"))?;
        }
        if needs_default && is_below_default {
            self.set(self.dialect.standing()).await?;
        }
        if !std::mem::replace(&mut self.prepared, true) {
            // One that an earlier server left for the running transaction would outrank ours.
            let connector = self.settings.connector;
            let which = json!({ "connectorId": connector, "chargingProfilePurpose": "TxProfile" });
            let _ = self.link.call("ClearChargingProfile", which).await;
        }
        Ok(())
    }

    async fn set(&self, profile: Value) -> Result<(), String> {
        let level = profile["csChargingProfiles"]["stackLevel"].clone();
        let why = match self.link.call("SetChargingProfile", profile).await {
            Ok(answer) if answer["status"] == "Accepted" => return Ok(()),
            Ok(answer) => quote(answer["status"].as_str().unwrap_or("no status")),
            Err(why) => why,
        };
        Err(format!(
            "the charger has not taken a profile in {} at stack level {level}: {why}; \
             see `rate_unit`, `stack_level` and `relative`",
            self.dialect.unit.symbol()
        ))
    }
}

/// Asks the charger for what the site file leaves open.
async fn dialect(settings: &Settings, link: &Link) -> Dialect {
    let answer = link.call("GetConfiguration", json!({ "key": [UNITS, LEVELS] })).await;
    let answer = answer.unwrap_or_default();
    let said = |key: &str| {
        let mut keys = answer["configurationKey"].as_array()?.iter();
        keys.find(|entry| entry["key"] == key).map(|entry| &entry["value"])
    };
    let units = said(UNITS).and_then(Value::as_str).unwrap_or_default().to_ascii_lowercase();
    let only_watts = ["power", "w"].contains(&units.trim());
    let one_level = said(LEVELS).and_then(number) == Some(0.0);
    Dialect {
        connector: settings.connector,
        supply: settings.supply,
        unit: settings.unit.unwrap_or(if only_watts { Unit::Watts } else { Unit::Amperes }),
        stack_level: settings.stack_level.unwrap_or((!one_level).into()),
        relative: settings.relative,
        default_w: settings.fallback_w.unwrap_or(settings.supply.min_w),
    }
}
