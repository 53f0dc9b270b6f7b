//! A `[devices.<name>]` table: what every device has, whatever its driver.

use std::path::{Path, PathBuf};
use std::time::Duration;

use jiff::tz::TimeZone;
use serde_json::Value;
use sitewatt_control::{
    ControlSpec, DeviceSpec, Kind, Nameplate, Quantity, SiteSpec, StandardControl, Style,
    did_you_mean,
};

use crate::site::{DAY, MILLISECOND, check_name};
use crate::{Section, Settings, nameplate};

const POLLS_TO_STALE: u32 = 3;
const SHORTEST_DEFAULT_AGE: Duration = Duration::from_secs(2);
const PUSHED_AGE: Duration = Duration::from_secs(60);
/// Batteries broadcast each second, and chargers are asked for a meter value every ten.
const CAN_AGE: Duration = Duration::from_secs(5);
const OCPP_AGE: Duration = Duration::from_secs(30);
const FOLLOW_WITHIN: Duration = Duration::from_secs(60);
const LONGEST_AGE: Duration = Duration::from_secs(3660 * 86_400);

#[derive(Debug, Clone, PartialEq)]
pub struct Device {
    pub spec: DeviceSpec,
    pub driver: String,
    pub poll: Duration,
    /// The time that it has to follow a set-point. None if it is to raise no such alarms.
    pub follow_within: Option<Duration>,
    /// The keys left for the driver. They include the tables `channels` and `controls`, in whose
    /// entries the driver must pass over [`Device::CHANNEL_KEYS`].
    pub settings: Settings,
    /// The site's zone, and the folder that paths in the settings start from.
    pub zone: TimeZone,
    pub folder: PathBuf,
    pub nominal_voltage_v: f64,
}

impl Device {
    /// The keys of a `channels` entry that are read here, and not by the driver.
    pub const CHANNEL_KEYS: [&str; 3] = ["unit", "series", "max_age"];

    /// What a car's driver asks for, with units. A user enters those that a charger does not give.
    pub const CAR_WISHES: [(&str, &str); 3] =
        [("departure", ""), ("requested_energy", "Wh"), ("target_soc", "%")];

    /// The channels that no driver reads, since a user enters them.
    pub fn entered(&self) -> impl Iterator<Item = Quantity> {
        let is_entered = |(name, _): &(&str, &str)| {
            self.spec.kind == Kind::EvCharger && self.spec.reads.iter().all(|own| own.name != *name)
        };
        Self::CAR_WISHES.into_iter().filter(is_entered).map(|(name, unit)| Quantity {
            name: name.to_owned(),
            unit: unit.to_owned(),
            series: false,
            max_age: PUSHED_AGE,
        })
    }

    /// A device that lists `channels` or `controls` has just those. Any other has all that its kind has.
    pub(crate) fn read(
        name: String,
        mut section: Section<'_>,
        site: &SiteSpec,
        zone: &TimeZone,
        folder: &Path,
    ) -> Option<Self> {
        // A map that could not be read has been reported, and may have held the kind.
        if !section.has("map") || section.has("channels") || section.has("controls") {
            section.need("kind", "\"pv\"");
        }
        let kind = section.choice("kind", &Kind::ALL.map(|k| (k.name(), k)));
        let driver = section.need("driver", "\"sunspec\"").text("driver");
        let (kind, driver) = (kind?, driver?.trim().to_lowercase());
        let poll = section.duration("poll", MILLISECOND..=DAY).unwrap_or(site.cycle);
        let max_age = section.duration("max_age", MILLISECOND..=LONGEST_AGE);
        let follow_within = section.duration("follow_within", Duration::from_secs(1)..=DAY / 24);
        let follow_within = (section.get("alarms").unwrap_or(true))
            .then(|| follow_within.unwrap_or(FOLLOW_WITHIN.max(POLLS_TO_STALE * poll)));
        let listed = section.has("channels") || section.has("controls");
        let polled = !listed || driver == "modbus";
        if polled && max_age.is_some_and(|max_age| max_age < poll) {
            section.error("max_age", "`max_age` is shorter than `poll`, so values would flicker");
        }
        let nameplate = nameplate::read(kind, &mut section);
        let default = match driver.as_str() {
            "can" => CAN_AGE,
            "ocpp" => OCPP_AGE,
            _ if polled => (POLLS_TO_STALE * poll).max(SHORTEST_DEFAULT_AGE),
            _ => PUSHED_AGE,
        };
        let (reads, controls) = match listed {
            _ if driver == "can" && section.has("protocol") => {
                let listed = listed_reads(kind, &section, max_age, default);
                (crate::bms::reads(listed, max_age.unwrap_or(default)), Vec::new())
            }
            true => {
                (listed_reads(kind, &section, max_age, default), listed_controls(kind, &section))
            }
            false => (standard_reads(kind, max_age, default), kind.controls().to_vec()),
        };
        let mut fallback = section.table_or_empty("fallback");
        let controls = (controls.iter())
            .map(|control| {
                with_fallback(control_spec(kind, control, &nameplate, &driver), &mut fallback)
            })
            .collect();
        fallback.finish();
        let spec = DeviceSpec { name, kind, nameplate, reads, controls };
        let (zone, folder) = (zone.clone(), folder.to_owned());
        Some(Self {
            spec,
            driver,
            poll,
            follow_within,
            settings: section.into_settings(),
            zone,
            folder,
            nominal_voltage_v: site.nominal_voltage_v,
        })
    }
}

/// A series dates itself, so unless the site file says otherwise it lasts until its last slot.
fn age(asked: Option<Duration>, series: bool, default: Duration) -> Duration {
    asked.unwrap_or(if series { LONGEST_AGE } else { default })
}

fn standard_reads(kind: Kind, max_age: Option<Duration>, default: Duration) -> Vec<Quantity> {
    (kind.quantities().iter())
        .map(|standard| Quantity {
            name: standard.name.to_owned(),
            unit: standard.unit.to_owned(),
            series: standard.series,
            max_age: age(max_age, standard.series, default),
        })
        .collect()
}

fn listed_reads(
    kind: Kind,
    device: &Section<'_>,
    max_age: Option<Duration>,
    default: Duration,
) -> Vec<Quantity> {
    let mut channels = device.copy().table_or_empty("channels");
    let mut reads = Vec::new();
    for name in channels.keys() {
        let standard = kind.quantities().iter().find(|standard| standard.name == name);
        // A driver reports an entry that is not a table.
        let is_table = channels.peek(&name).is_some_and(Value::is_object);
        if !check_name(&channels, &name, &name) || !is_table {
            continue;
        }
        let mut entry = channels.table_or_empty(&name);
        let (unit, series) = (entry.text("unit"), entry.get::<bool>("series"));
        if kind.controls().iter().any(|control| control.name == name) {
            channels.error(&name, format!("`{name}` is a control: put it under `controls`"));
        } else if standard.is_none() && unit.is_none() && kind != Kind::Signals {
            let known = did_you_mean(&name, kind.quantities().iter().map(|q| q.name));
            let problem = channels.problem(&name, format!("a {kind} device has no `{name}`"));
            channels
                .report(problem.help(format!("{known} (a channel of your own needs a `unit`)")));
        } else if let Some(standard) = standard
            && unit.as_ref().is_some_and(|unit| unit != standard.unit)
        {
            let problem = entry.problem("unit", format!("`{name}` is always in {}", standard.unit));
            entry.report(problem.help("convert what the device sends with `scale`"));
        }
        let series = series.or(standard.map(|standard| standard.series)).unwrap_or(false);
        let max_age = entry.duration("max_age", MILLISECOND..=LONGEST_AGE).or(max_age);
        let unit = standard.map(|standard| standard.unit.to_owned()).or(unit).unwrap_or_default();
        reads.push(Quantity { name, unit, series, max_age: age(max_age, series, default) });
    }
    reads
}

fn listed_controls(kind: Kind, device: &Section<'_>) -> Vec<StandardControl> {
    let controls = device.copy().table_or_empty("controls");
    let standard = |name: String| {
        let found = kind.controls().iter().find(|control| control.name == name);
        if found.is_none() {
            let problem =
                controls.problem(&name, format!("a {kind} device has no control `{name}`"));
            controls
                .report(problem.help(did_you_mean(&name, kind.controls().iter().map(|c| c.name))));
        }
        found.copied()
    };
    controls.keys().into_iter().filter_map(standard).collect()
}

fn control_spec(
    kind: Kind,
    control: &StandardControl,
    plate: &Nameplate,
    driver: &str,
) -> ControlSpec {
    let (min, max, min_magnitude) = nameplate::limits(kind, control.name, plate);
    ControlSpec {
        name: control.name.to_owned(),
        unit: control.unit.to_owned(),
        // A message or a register carries one number, so it cannot carry bounds.
        style: match control.style {
            Style::Range if ["mqtt", "modbus"].contains(&driver) => Style::Target,
            style => style,
        },
        measured: control.measured.map(str::to_owned),
        min,
        max,
        min_magnitude,
        fallback: None,
    }
}

fn with_fallback(control: ControlSpec, fallbacks: &mut Section<'_>) -> ControlSpec {
    let fallback = match fallbacks.peek(&control.name) {
        Some(Value::Bool(_)) if control.style == Style::Switch => {
            fallbacks.get::<bool>(&control.name).map(f64::from)
        }
        _ => fallbacks.number(&control.name, control.min..=control.max),
    };
    ControlSpec { fallback, ..control }
}
