//! Forecasts of an ordinary summer day. A plugin would need a day to learn its own, and until
//! then nothing that plans would take part in the rehearsal.

use std::f64::consts::PI;

use sitewatt_control::{Kind, Slot};
use sitewatt_simulator::time::{HOUR, seconds};

use crate::RehearsalError;
use crate::outline::Outline;
use crate::sizes::{Sizes, rating_w};
use crate::stage::Run;

const HOURS_AHEAD: i64 = 26;
const SUNRISE_H: f64 = 6.0;
const DAYLIGHT_H: f64 = 12.0;

/// To be called for each new engine.
pub fn impose(outline: &Outline, run: &mut Run) -> Result<(), RehearsalError> {
    let load_w = Sizes::of(outline).low.house_w;
    let pv_w: f64 = outline.devices(Kind::Pv).map(rating_w).sum();
    let start = jiff::Timestamp::from_microsecond(run.input.start).unwrap_or_default();
    let first_hour = i64::from(outline.site.zone.to_datetime(start).hour());
    let series = |at_hour: &dyn Fn(f64) -> f64| {
        let slot = |ahead: i64| Slot {
            start: seconds(run.input.start + ahead * HOUR),
            end: seconds(run.input.start + (ahead + 1) * HOUR),
            value: at_hour(((first_hour + ahead) % 24) as f64 + 0.5),
        };
        (0..HOURS_AHEAD).map(slot).collect()
    };
    let sun = |hour: f64| (PI * (hour - SUNRISE_H) / DAYLIGHT_H).sin().max(0.0);
    for plugin in &outline.at_rest.plugins {
        let forecasts =
            [("load_forecast", series(&|_| load_w)), ("pv_forecast", series(&|it| pv_w * sun(it)))];
        for (output, slots) in forecasts {
            if let Some(channel) = run.closed_loop.engine().channel(&plugin.name, output) {
                run.closed_loop.impose_series(channel, slots)?;
            }
        }
    }
    Ok(())
}
