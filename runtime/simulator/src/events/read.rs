//! Reads and checks the tables of `[[simulation.events]]`.

use std::time::Duration;

use jiff::Timestamp;
use jiff::civil::DateTime;
use serde_json::Value;
use sitewatt_config::{Section, Site, parse_duration};
use sitewatt_control::{Kind, did_you_mean};

use super::{Absence, Effect, Event, LostGeneration, When};
use crate::grid::HOKE_BASE_W;
use crate::input::{Key, Quantity};
use crate::settings::GridKind;
use crate::time::{Micros, SECOND, micros};

pub(crate) const MOST_EVENTS: usize = 1000;
const LONGEST: Duration = Duration::from_secs(50 * 366 * 86_400);
/// The turbine that Hoke trips.
const ORDINARY_TRIP: LostGeneration = LostGeneration { power_w: 0.0, share: 43e6 / HOKE_BASE_W };
const ORDINARY_CLOUD_DEPTH: f64 = 0.7;
const ORDINARY_CLOUD_EDGE: Micros = 5 * SECOND;

type ReadEffect = fn(&mut Section, &Site) -> Option<Effect>;

const KINDS: [(&str, ReadEffect); 8] = [
    ("generator-trip", trip),
    ("genset-trip", genset_trip),
    ("load-step", load_step),
    ("cloud", cloud),
    ("outage", |_, _| Some(Effect::Outage)),
    ("silence", |table, site| device_away(table, site, Absence::Silent)),
    ("restart", |table, site| device_away(table, site, Absence::Restarting)),
    ("set", set),
];

pub(crate) fn read_all(section: &mut Section, site: &Site, grid: &GridKind) -> Vec<Event> {
    let tables = section.list("events");
    if tables.len() > MOST_EVENTS {
        section.error("events", format!("more than {MOST_EVENTS} events: use an input file"));
        return Vec::new();
    }
    tables.into_iter().filter_map(|table| Event::read(table, site, grid)).collect()
}

impl Event {
    /// Reports what is wrong with the table.
    pub fn read(mut table: Section, site: &Site, grid: &GridKind) -> Option<Self> {
        let when = table.need("at", "\"10s\"").convert("at", |value| when(&value, site));
        let duration = table.duration("duration", Duration::from_millis(1)..=LONGEST).map(micros);
        let ramp = table.duration("ramp", Duration::ZERO..=LONGEST).map(micros);
        let every = table.duration("every", Duration::from_millis(1)..=LONGEST).map(micros);
        let effect = table.need("kind", "\"cloud\"").choice("kind", &KINDS)?(&mut table, site);
        match &effect {
            Some(Effect::GeneratorTrip(_)) if matches!(grid, GridKind::Stiff) => {
                let problem = table.problem("kind", "a stiff grid does not feel a generator trip");
                table.report(problem.help("set grid = \"steam\" or \"hydro\" in [simulation]"));
            }
            Some(Effect::GeneratorTrip(_) | Effect::Outage) if matches!(grid, GridKind::Absent) => {
                let problem = table.problem("kind", "this site has no wider grid");
                table.report(problem.help("its own set fails in a \"genset-trip\""));
            }
            Some(Effect::Set { key, value })
                if ramp.is_some() && (is_price(key) || value.is_none()) =>
            {
                table.error("ramp", "a price, or an absence, comes at once and has no `ramp`");
            }
            Some(Effect::Outage | Effect::GensetTrip) if ramp.is_some() => {
                table.error("ramp", "an outage or a set's trip comes at once and has no `ramp`");
            }
            Some(Effect::DeviceAway { .. }) if ramp.is_some() => {
                table.error("ramp", "a silence or a restart comes at once and has no `ramp`");
            }
            Some(Effect::DeviceAway { absence: Absence::Restarting, .. }) if duration.is_none() => {
                let problem = table.problem("kind", "a restart needs a `duration`");
                table.report(problem.help("add a line such as duration = \"30s\""));
            }
            _ => {}
        }
        let edge = matches!(effect, Some(Effect::Cloud { .. })).then_some(ORDINARY_CLOUD_EDGE);
        let ramp = ramp.or(edge).unwrap_or(0);
        if every.is_some_and(|every| duration.is_none_or(|duration| duration + ramp >= every)) {
            table.error("every", "`every` needs a `duration` that is shorter, with its `ramp`");
        }
        table.finish();
        Some(Self { when: when?, duration, ramp, every, effect: effect? })
    }
}

fn when(value: &Value, site: &Site) -> Result<When, String> {
    let text = value.as_str().unwrap_or_default();
    let local = || site.zone.to_timestamp(text.parse::<DateTime>().ok()?).ok();
    let dated = text.parse::<Timestamp>().ok().or_else(local);
    let delay = parse_duration(text).ok().filter(|delay| *delay <= LONGEST);
    (dated.map(|time| When::At(time.as_microsecond())))
        .or(delay.map(|delay| When::After(micros(delay))))
        .ok_or_else(|| {
            "expected the time since the start, such as \"10s\", or a date such as \
             \"2025-06-21 14:30\", in quotes"
                .to_owned()
        })
}

fn trip(table: &mut Section, _: &Site) -> Option<Effect> {
    let given = (table.number("power_w", -1e13..=1e13), table.number("share", -1.0..=1.0));
    Some(Effect::GeneratorTrip(match given {
        (None, None) => ORDINARY_TRIP,
        (Some(power_w), None) => LostGeneration { power_w, share: 0.0 },
        (None, Some(share)) => LostGeneration { power_w: 0.0, share },
        (Some(_), Some(_)) => {
            table.error("share", "give `power_w` or `share`, not both");
            return None;
        }
    }))
}

fn genset_trip(table: &mut Section, site: &Site) -> Option<Effect> {
    if site.devices.iter().all(|device| device.spec.kind != Kind::Genset) {
        table.error("kind", "the site has no device of kind `genset`");
    }
    Some(Effect::GensetTrip)
}

fn device_away(table: &mut Section, site: &Site, absence: Absence) -> Option<Effect> {
    let device = table.need("device", "\"pv\"").text("device")?;
    if site.device(&device).is_none() {
        let names = site.devices.iter().map(|device| &device.spec.name);
        let problem = table.problem("device", format!("there is no device `{device}`"));
        table.report(problem.help(did_you_mean(&device, names)));
    }
    if site.device(&device).is_some_and(|device| device.spec.is_group()) {
        table.error("device", format!("`{device}` is a group: name one of its members"));
    }
    Some(Effect::DeviceAway { device, absence })
}

fn load_step(table: &mut Section, _: &Site) -> Option<Effect> {
    let power_w = table.need("power_w", "2000").number("power_w", -1e12..=1e12)?;
    Some(Effect::LoadStep { power_w })
}

fn cloud(table: &mut Section, _: &Site) -> Option<Effect> {
    Some(Effect::Cloud { depth: table.number("depth", 0.0..=1.0).unwrap_or(ORDINARY_CLOUD_DEPTH) })
}

fn is_price(key: &Key) -> bool {
    matches!(key, Key::Quantity(Quantity::ImportPrice | Quantity::ExportPrice))
}

fn set(table: &mut Section, site: &Site) -> Option<Effect> {
    table.need("quantity", "\"voltage\"").need("value", "200");
    let Some(key) = settable(table, site) else {
        table.value("value");
        return None;
    };
    let value = match table.peek("value") {
        Some(Value::Bool(_)) => Some(f64::from(table.get::<bool>("value")?)),
        Some(word) if word == "absent" => {
            table.value("value");
            if matches!(key, Key::Quantity(_)) && !is_price(&key) {
                let problem = table.problem("value", format!("the world's {key} is never absent"));
                table.report(problem.help("to silence a sensor, name its channel"));
            }
            None
        }
        _ => Some(table.number("value", key.plausible())?),
    };
    Some(Effect::Set { key, value })
}

fn settable(table: &mut Section, site: &Site) -> Option<Key> {
    let name = table.text("quantity")?;
    let modelled = site.devices.iter().map(|device| &device.spec).filter(|it| !it.is_group());
    let channels = modelled.flat_map(|spec| {
        let reads = spec.reads.iter().filter(|read| !read.series);
        reads.map(|read| format!("{}.{}", spec.name, read.name))
    });
    let keys: Vec<_> = Key::all(&channels.collect::<Vec<_>>()).collect();
    let found = keys.iter().find(|key| key.name() == name).cloned();
    if found.is_none() {
        let problem = table.problem("quantity", format!("an event cannot set {name:?}"));
        table.report(problem.help(did_you_mean(&name, keys.iter().map(Key::name))));
    }
    found
}
