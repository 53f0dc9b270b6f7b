//! A `[devices.<name>]` table: what every device has, whatever its driver.

use std::time::Duration;

use jiff::tz::TimeZone;
use serde_json::Value;
use sitewatt_control::{
    DeviceSpec, KINDS, Kind, Quantity, SiteSpec, StandardQuantity, Upkeep, did_you_mean,
};

use crate::controls::{self, Owner};
use crate::site::{DAY, MILLISECOND, check_name};
use crate::{
    Declaration, Declare, Folder, Provider, Readings, Secret, Section, Settings, group, nameplate,
    wiring,
};

const POLLS_TO_STALE: u32 = 3;
const SHORTEST_DEFAULT_AGE: Duration = Duration::from_secs(2);
/// The gateway repeats what a user has entered far more often than this.
const ENTERED_AGE: Duration = Duration::from_secs(60);
const FOLLOW_WITHIN: Duration = Duration::from_secs(60);
const LONGEST_AGE: Duration = Duration::from_secs(3660 * 86_400);

#[derive(Debug, Clone, PartialEq)]
pub struct Device {
    /// Its rules for writing are filled in when its driver is prepared.
    pub spec: DeviceSpec,
    pub driver: String,
    pub declared: Declaration,
    /// Of the files that its driver reads, so that a changed file makes it another device.
    pub file_hashes: Vec<Secret>,
    pub poll: Duration,
    /// The time that it has to follow a set-point. None if it is to raise no such alarms.
    pub follow_within: Option<Duration>,
    /// The keys left for the driver. They include the tables `channels` and `controls`, in whose
    /// entries the driver must pass over [`Device::CHANNEL_KEYS`] and [`Device::CONTROL_KEYS`].
    pub settings: Settings,
    /// The site's zone, and the folder that paths in the settings start from.
    pub zone: TimeZone,
    pub folder: Folder,
    pub nominal_voltage_v: f64,
}

impl Device {
    /// The keys of a `channels` entry that are read here, and not by the driver.
    pub const CHANNEL_KEYS: [&str; 3] = ["unit", "series", "max_age"];

    /// The same for an entry of `controls`.
    pub const CONTROL_KEYS: [&str; 6] = controls::KEYS;

    /// The channels that no driver reads, since a user enters them.
    pub fn entered(&self) -> impl Iterator<Item = Quantity> {
        let all = self.spec.kind.row().entered.iter();
        let lacking = all.filter(|it| self.spec.reads.iter().all(|own| own.name != it.name));
        lacking.map(|entered| Quantity {
            name: entered.name.to_owned(),
            unit: entered.unit.to_owned(),
            series: false,
            max_age: ENTERED_AGE,
        })
    }

    /// A device that lists `channels` or `controls` has just those. Any other has its kind's.
    pub(crate) fn read(
        (name, mut section): (String, Section<'_>),
        others: &[Self],
        site: &SiteSpec,
        zone: &TimeZone,
        folder: &Folder,
        drivers: &dyn Declare,
    ) -> Option<Self> {
        let kind_of_members = group::kind_of_members(&section, others);
        // A map that could not be read has been reported, and may have held the kind.
        let is_map_lost =
            section.has("map") && !section.has("channels") && !section.has("controls");
        if kind_of_members.is_none() && section.has("members") && !section.has("kind") {
            section.error("members", "`members` must list devices of this site file");
        } else if !is_map_lost && kind_of_members.is_none() {
            section.need("kind", "\"pv\"");
        }
        let kinds: Vec<_> = KINDS.iter().map(|row| (row.name, row.kind)).collect();
        let kind = section.choice("kind", &kinds).or(kind_of_members);
        let driver = section.need("driver", "\"sunspec\"").text("driver");
        let (kind, driver) = (kind?, driver?.trim().to_lowercase());
        let poll = section.duration("poll", MILLISECOND..=DAY).unwrap_or(site.cycle);
        let max_age = section.duration("max_age", MILLISECOND..=LONGEST_AGE);
        let follow_within = section.duration("follow_within", Duration::from_secs(1)..=DAY / 24);
        let follow_within = (section.get("alarms").unwrap_or(true))
            .then(|| follow_within.unwrap_or(FOLLOW_WITHIN.max(POLLS_TO_STALE * poll)));
        let listed = section.has("channels") || section.has("controls");
        let declared = drivers.declare(&driver, &section);
        if declared.readings == Readings::Polled && max_age.is_some_and(|max_age| max_age < poll) {
            section.error("max_age", "`max_age` is shorter than `poll`, so values would flicker");
        }
        let is_group = declared.provider == Provider::Members;
        let members = is_group.then(|| group::read_members(&mut section)).flatten();
        if kind == Kind::Circuit {
            section.need("fuse_a", "32");
        }
        let mut nameplate = nameplate::read(kind, &mut section);
        wiring::read(kind, &mut section, &mut nameplate);
        nameplate.0.extend(members.map(|members| ("members".to_owned(), members)));
        let default = match declared.readings {
            Readings::Polled => (POLLS_TO_STALE * poll).max(SHORTEST_DEFAULT_AGE),
            Readings::Pushed { max_age } => max_age,
        };
        let reads = match declared.own_channels {
            Some(own) => {
                let listed = listed_reads(kind, &section, max_age, default);
                with_own_reads(own, listed, max_age.unwrap_or(default))
            }
            None if listed => listed_reads(kind, &section, max_age, default),
            None => standard_reads(kind, max_age, default),
        };
        let takes_bounds = declared.takes_bounds;
        let owner = Owner { kind, nameplate: &nameplate, reads: &reads, takes_bounds };
        let controls = match listed || declared.own_channels.is_some() {
            true => owner.listed_controls(&section),
            false => owner.standard_controls(),
        };
        let mut fallback = section.table_or_empty("fallback");
        let with_fallback = |control| controls::with_fallback(control, &mut fallback);
        let controls = controls.into_iter().map(with_fallback).collect();
        // A control that could not be read has its own error, and its fallback needs none.
        for name in section.copy().table_or_empty("controls").keys() {
            fallback.value(&name);
        }
        fallback.finish();
        let spec = DeviceSpec {
            name,
            kind,
            nameplate,
            reads,
            controls,
            upkeep: Upkeep::default(),
            is_always_believed: follow_within.is_none(),
        };
        let (zone, folder) = (zone.clone(), folder.clone());
        Some(Self {
            spec,
            driver,
            declared,
            file_hashes: Vec::new(),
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
        let is_in_other_unit = |it: &StandardQuantity| unit.as_ref().is_some_and(|u| u != it.unit);
        let standard = standard.filter(|it| !(it.may_be_own && is_in_other_unit(it)));
        if kind.controls().iter().any(|control| control.name == name) {
            channels.error(&name, format!("`{name}` is a control: put it under `controls`"));
        } else if standard.is_none() && unit.is_none() && kind != Kind::Signals {
            let known = did_you_mean(&name, kind.quantities().iter().map(|q| q.name));
            let problem = channels.problem(&name, format!("a {kind} device has no `{name}`"));
            channels
                .report(problem.help(format!("{known} (a channel of your own needs a `unit`)")));
        } else if let Some(standard) = standard
            && is_in_other_unit(standard)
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

/// A listed channel takes the place of the driver's own of that name.
fn with_own_reads(own: &[(&str, &str)], listed: Vec<Quantity>, max_age: Duration) -> Vec<Quantity> {
    let own = own.iter().filter(|(name, _)| listed.iter().all(|read| read.name != *name));
    let own = own.map(|&(name, unit)| Quantity {
        name: name.to_owned(),
        unit: unit.to_owned(),
        series: false,
        max_age,
    });
    [own.collect(), listed].concat()
}
