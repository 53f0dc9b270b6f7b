//! The whole site file, and its `[site]` table.

use std::ops::RangeInclusive;
use std::time::Duration;

use jiff::tz::TimeZone;
use sitewatt_control::{DeviceSpec, SiteSpec, is_identifier};

use crate::{
    Declare, Device, Folder, Http, Mqtt, Plugin, RecorderSettings, Section, Settings, group, wiring,
};

const FORMAT_VERSION: i64 = 1;
/// Saving each minute would write a little over 100 MB a day to a home's flash.
const SAVE_INTERVAL: Duration = Duration::from_secs(120);
const HISTORY_BYTES: u64 = 128 << 20;
pub(crate) const DISK_BYTES: RangeInclusive<u64> = 0..=64 << 30;
const MAX_DEVICES: usize = 1000;
const MAX_PLUGINS: usize = 1000;
pub(crate) const MILLISECOND: Duration = Duration::from_millis(1);
pub(crate) const DAY: Duration = Duration::from_secs(86_400);
const SECOND: Duration = Duration::from_secs(1);
const HOUR: Duration = Duration::from_secs(3600);

#[derive(Debug, Clone, PartialEq)]
pub struct Site {
    pub spec: SiteSpec,
    pub zone: TimeZone,
    /// How often plugin state is written to disk.
    pub save_interval: Duration,
    /// The cap on the history's files; 0 for no files.
    pub history_bytes: u64,
    pub mqtt: Option<Mqtt>,
    pub http: Http,
    pub recorder: RecorderSettings,
    /// By name.
    pub devices: Vec<Device>,
    /// By name; only those that are enabled.
    pub plugins: Vec<Plugin>,
    pub simulation: Settings,
    /// The parties that may push.
    pub remote: Settings,
    /// The folder that paths in the file start from.
    pub folder: Folder,
}

impl Site {
    pub fn device(&self, name: &str) -> Option<&Device> {
        self.devices.iter().find(|device| device.spec.name == name)
    }

    /// The devices as the engine sees them: with the channels that a user enters, too.
    pub fn device_specs(&self) -> Vec<DeviceSpec> {
        let whole = |device: &Device| {
            let mut spec = device.spec.clone();
            spec.reads.extend(device.entered());
            spec
        };
        self.devices.iter().map(whole).collect()
    }

    /// Goes on past errors with stand-in values, so the result is sound only if none was reported.
    pub(crate) fn read(mut root: Section<'_>, folder: &Folder, drivers: &dyn Declare) -> Self {
        let version = root.need("version", "1").integer("version", 1..=i64::MAX);
        if let Some(version) = version.filter(|&version| version > FORMAT_VERSION) {
            let message = format!("this file is version {version}, too new for this sitewatt");
            root.report(root.problem("version", message).help("it reads version 1"));
        }
        let mut section = root.table_or_empty("site");
        let (spec, zone) = read_spec(&mut section);
        let save_interval =
            section.duration("save_interval", SECOND..=DAY).unwrap_or(SAVE_INTERVAL);
        section.finish();
        let devices = named_tables(&mut root, "devices", MAX_DEVICES, &[]);
        let device_names: Vec<_> = devices.iter().map(|(name, _)| name.clone()).collect();
        let plugins = named_tables(&mut root, "plugins", MAX_PLUGINS, &device_names);
        let site = Self {
            save_interval,
            history_bytes: read_history(root.table_or_empty("history")),
            mqtt: root.table("mqtt").and_then(|section| Mqtt::read(section, folder)),
            http: Http::read(root.table_or_empty("http"), folder),
            recorder: RecorderSettings::read(root.table_or_empty("recorder")),
            devices: {
                let read = |table, others: &[Device]| {
                    Device::read(table, others, &spec, &zone, folder, drivers)
                };
                read_devices(devices, read, spec.nominal_voltage_v, &root)
            },
            plugins: (plugins.into_iter())
                .filter_map(|(name, section)| Plugin::read(name, section, spec.cycle, folder))
                .collect(),
            simulation: root.table_or_empty("simulation").into_settings(),
            remote: root.table_or_empty("remote").into_settings(),
            folder: folder.clone(),
            spec,
            zone,
        };
        root.finish();
        site
    }
}

/// Groups are read last, since they take their kind and all else from their members.
fn read_devices<'a>(
    mut tables: Vec<(String, Section<'a>)>,
    read: impl Fn((String, Section<'a>), &[Device]) -> Option<Device>,
    volts: f64,
    root: &Section<'_>,
) -> Vec<Device> {
    tables.sort_by_key(|(_, table)| table.has("members"));
    let mut devices = Vec::new();
    for table in tables {
        devices.extend(read(table, &devices));
    }
    devices.sort_by(|first, second| first.spec.name.cmp(&second.spec.name));
    wiring::resolve(&mut devices, &|problem| root.report(problem));
    group::combine_all(&mut devices, volts, &|problem| root.report(problem));
    devices
}

pub(crate) fn check_name(section: &Section<'_>, key: &str, name: &str) -> bool {
    if !is_identifier(name) {
        let problem = section.problem(key, format!("{name:?} cannot be used as a name"));
        section.report(problem.help("use 1 to 64 of a-z, A-Z, 0-9, `_` and `-`"));
    }
    is_identifier(name)
}

fn named_tables<'a>(
    root: &mut Section<'a>,
    key: &str,
    most: usize,
    taken: &[String],
) -> Vec<(String, Section<'a>)> {
    let mut parent = root.table_or_empty(key);
    let names = parent.keys();
    if names.len() > most {
        root.error(key, format!("{} {key} are more than the {most} allowed", names.len()));
        return Vec::new();
    }
    let mut tables = Vec::new();
    for name in names {
        if name == "sim" {
            parent.error(&name, "the name `sim` is kept for the simulator's own channels");
        } else if taken.contains(&name) {
            parent.error(
                &name,
                format!("a device is named `{name}` too; their channels would clash"),
            );
        } else if check_name(&parent, &name, &name) {
            tables.extend(parent.table(&name).map(|table| (name, table)));
        }
    }
    tables
}

fn read_history(mut section: Section<'_>) -> u64 {
    let cap_bytes = section.size("disk", DISK_BYTES).unwrap_or(HISTORY_BYTES);
    section.finish();
    cap_bytes
}

fn read_spec(section: &mut Section<'_>) -> (SiteSpec, TimeZone) {
    let id = section.need("id", "\"my-site\"").text("id");
    let id = id.filter(|id| check_name(section, "id", id)).unwrap_or_default();
    let zone = section.convert("timezone", |value| {
        let zone = value.as_str().and_then(|name| TimeZone::get(name.trim()).ok());
        zone.ok_or_else(|| format!("{value} is not a time zone such as \"Europe/Vienna\""))
    });
    let zone = zone.unwrap_or(TimeZone::UTC);
    let frequency =
        section.need("nominal_frequency_hz", "50").number("nominal_frequency_hz", 10.0..=1e3);
    let voltage = section.need("nominal_voltage_v", "230").number("nominal_voltage_v", 1.0..=1e6);
    let spec = SiteSpec {
        id,
        timezone: zone.iana_name().unwrap_or("UTC").to_owned(),
        nominal_frequency_hz: frequency.unwrap_or(50.0),
        nominal_voltage_v: voltage.unwrap_or(230.0),
        cycle: section.duration("cycle", MILLISECOND..=HOUR).unwrap_or(SECOND),
    };
    (spec, zone)
}
