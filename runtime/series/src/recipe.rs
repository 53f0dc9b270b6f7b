//! From a source's numbers to what the site pays: `(number × scale + surcharge) × (1 + tax)`.

use jiff::tz::TimeZone;
use sitewatt_config::Section;
use sitewatt_control::{Quantity, Slot};

use crate::formats::{self, Options};
use crate::schedule::Schedule;

/// A schedule is worked out by the minute, so a source may not span more than this.
const MOST_SCHEDULED_S: f64 = 10.0 * 366.0 * 86_400.0;
const AMOUNT: std::ops::RangeInclusive<f64> = -1e9..=1e9;

pub struct Recipe {
    options: Options,
    unit: String,
    /// If given, it replaces the factor that the source's own unit implies.
    scale: Option<f64>,
    /// The prices of a schedule, or the surcharges on a source.
    added: Schedule,
    tax_factor: f64,
}

impl Recipe {
    pub fn read(entry: &mut Section<'_>, quantity: &Quantity, zone: &TimeZone) -> Self {
        let scheduled = entry.has("price");
        let surcharge = entry.number("surcharge", AMOUNT).unwrap_or(0.0);
        let (options, scale, added) = if scheduled {
            let price = entry.number("price", AMOUNT).unwrap_or(0.0);
            (Options::new(zone), None, Schedule::read(entry, "price", price, zone).plus(surcharge))
        } else {
            let scale = entry.number("scale", -1e12..=1e12);
            (Options::read(entry, zone), scale, Schedule::read(entry, "surcharge", surcharge, zone))
        };
        if scale == Some(0.0) {
            entry.error("scale", "`scale` cannot be 0");
        }
        let tax_factor = 1.0 + entry.number("tax_percent", 0.0..=1000.0).unwrap_or(0.0) / 100.0;
        Self { options, unit: quantity.unit.clone(), scale, added, tax_factor }
    }

    pub fn zone(&self) -> &TimeZone {
        &self.options.site_zone
    }

    /// A schedule's slots, from the full hour before `from`.
    pub fn schedule(&self, from: f64, to: f64) -> Vec<Slot> {
        let hour = |unix_s: f64| (unix_s / 3600.0).floor() * 3600.0;
        self.with_surcharge_and_tax(
            Slot { start: hour(from), end: hour(to) + 3600.0, value: 0.0 },
            true,
        )
    }

    /// Slots in order, of any number. A source that says it has none gives none.
    pub fn parse(&self, bytes: &[u8]) -> Result<Vec<Slot>, String> {
        let (slots, unit) = formats::parse(bytes, &self.options)?;
        let scale = self.scale.unwrap_or_else(|| implied_scale(&unit, &self.unit));
        let length_s: f64 = slots.iter().map(|slot| slot.end - slot.start).sum();
        if self.added.varies() && length_s > MOST_SCHEDULED_S {
            return Err("the slots last more than ten years".to_owned());
        }
        let to_price = |slot: Slot| {
            self.with_surcharge_and_tax(Slot { value: slot.value * scale, ..slot }, false)
        };
        let slots: Vec<_> = slots.into_iter().flat_map(to_price).collect();
        match slots.iter().all(|slot| slot.value.is_finite()) {
            true => Ok(slots),
            false => Err("a value is too large".to_owned()),
        }
    }

    fn with_surcharge_and_tax(&self, slot: Slot, by_the_hour: bool) -> Vec<Slot> {
        let mut parts = self.added.slots(slot.start, slot.end, by_the_hour);
        for part in &mut parts {
            part.value = (slot.value + part.value) * self.tax_factor;
        }
        parts
    }
}

/// The factor from the unit that `text` names, such as `EUR/MWh`, to the channel's `unit`.
fn implied_scale(text: &str, unit: &str) -> f64 {
    let text = text.to_lowercase();
    let has = |names: &[&str]| {
        text.split(|c: char| !c.is_alphabetic() && c != '¢').any(|word| names.contains(&word))
    };
    match unit {
        "/kWh" => {
            let minor = has(&["ct", "cent", "cents", "c", "¢", "p", "pence", "öre", "øre", "rp"]);
            (if text.contains("mwh") { 1e-3 } else { 1.0 }) * if minor { 0.01 } else { 1.0 }
        }
        "W" if has(&["kw"]) => 1e3,
        "W" if has(&["mw"]) => 1e6,
        _ => 1.0,
    }
}
