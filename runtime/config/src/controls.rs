//! A device's controls: those of its kind, and those that a map or the site file declares.

use serde_json::Value;
use sitewatt_control::{
    ControlSpec, Kind, Limits, Nameplate, Quantity, StandardControl, State, Style, did_you_mean,
};

use crate::Section;
use crate::site::check_name;

const MOST_CONTROLS: usize = 64;
const MOST_STATES: usize = 64;
const MOST_UNIT_BYTES: usize = 64;
const ANY: std::ops::RangeInclusive<f64> = -1e12..=1e12;

/// The keys of a `controls` entry that declare a control of the site's own.
pub(crate) const KEYS: [&str; 6] = ["unit", "takes", "min", "max", "states", "measured"];

/// What is known of a device before its controls are read.
pub(crate) struct Owner<'a> {
    pub kind: Kind,
    pub nameplate: &'a Nameplate,
    pub reads: &'a [Quantity],
    pub takes_bounds: bool,
}

impl Owner<'_> {
    pub fn standard_controls(&self) -> Vec<ControlSpec> {
        self.kind.controls().iter().map(|control| self.standard(control)).collect()
    }

    /// Those of the table `controls`, which is left in place for the driver.
    pub fn listed_controls(&self, device: &Section<'_>) -> Vec<ControlSpec> {
        let mut table = device.copy().table_or_empty("controls");
        let names = table.keys();
        if names.len() > MOST_CONTROLS {
            device.error("controls", format!("a device has {MOST_CONTROLS} controls at most"));
        }
        let listed = |name: String| self.listed(&name, &mut table);
        names.into_iter().take(MOST_CONTROLS).filter_map(listed).collect()
    }

    fn listed(&self, name: &str, table: &mut Section<'_>) -> Option<ControlSpec> {
        let kind = self.kind;
        let entry = table.peek(name).and_then(Value::as_object);
        let declares = |key: &&str| entry.is_some_and(|entry| entry.contains_key(*key));
        if let Some(standard) = kind.controls().iter().find(|control| control.name == name) {
            if let Some(key) = KEYS.into_iter().find(declares) {
                let message = format!("`{key}` is for a control of your own, and `{name}` is not");
                let entry = table.table_or_empty(name);
                entry.report(entry.problem(key, message).help("its limits are the nameplate's"));
            }
            return Some(self.standard(standard));
        } else if !["unit", "takes", "states"].iter().any(declares) {
            let known = did_you_mean(name, kind.controls().iter().map(|control| control.name));
            let problem = table.problem(name, format!("a {kind} device has no control `{name}`"));
            let own = "a control of your own needs a `unit`, `states`, or takes = \"switch\"";
            table.report(problem.help(format!("{known} ({own})")));
            return None;
        }
        let standard_reads = kind.quantities().iter().chain(kind.row().entered);
        let standard_reads = standard_reads.filter(|it| !it.may_be_own).map(|it| it.name);
        if standard_reads.chain(self.reads.iter().map(|read| &*read.name)).any(|read| read == name)
        {
            table.error(name, format!("`{name}` is a reading: give the control another name"));
            return None;
        }
        check_name(table, name, name).then(|| self.own(name, &mut table.table_or_empty(name)))?
    }

    fn standard(&self, control: &StandardControl) -> ControlSpec {
        let style = match control.style {
            Style::Range if !self.takes_bounds => Style::Target,
            style => style,
        };
        let limits = (control.limits)(self.nameplate);
        let spec = ControlSpec::new(control.name, control.unit, style, limits);
        ControlSpec { measured: control.measured.map(str::to_owned), ..spec }
    }

    fn own(&self, name: &str, entry: &mut Section<'_>) -> Option<ControlSpec> {
        if entry.has("states") {
            refuse_beside(entry, "states", &["unit", "takes", "min", "max", "measured"]);
            let states = read_states(entry)?;
            let limits = Limits::between(states.first()?.value, states.last()?.value);
            return Some(ControlSpec {
                states,
                ..ControlSpec::new(name, "", Style::Choice, limits)
            });
        }
        let styles = [("value", Style::Target), ("limit", Style::Cap), ("switch", Style::Switch)];
        let style = entry.choice("takes", &styles).unwrap_or(Style::Target);
        if style == Style::Switch {
            refuse_beside(entry, "takes = \"switch\"", &["unit", "min", "max", "measured"]);
            return Some(ControlSpec::new(name, "", style, Limits::between(0.0, 1.0)));
        }
        // Whatever a plugin asks goes to real equipment, so the range is never left open.
        entry.need("min", "0").need("max", "100");
        let unit = entry.text("unit").unwrap_or_default();
        if unit.len() > MOST_UNIT_BYTES || unit.contains(char::is_control) {
            entry.error("unit", "a unit is a short word, such as \"A\"");
        }
        let (min, max) = (entry.number("min", ANY), entry.number("max", ANY));
        let measured = entry.text("measured");
        if let Some(measured) = &measured {
            self.check_measured(entry, measured, &unit);
        }
        let limits = Limits::between(min?, max?);
        if limits.min >= limits.max {
            entry.error("min", "`min` must be below `max`");
        }
        Some(ControlSpec { measured, ..ControlSpec::new(name, &unit, style, limits) })
    }

    fn check_measured(&self, entry: &Section<'_>, measured: &str, unit: &str) {
        match self.reads.iter().find(|read| read.name == measured) {
            None => {
                let known = did_you_mean(measured, self.reads.iter().map(|read| &read.name));
                let message = format!("the device has no channel `{measured}`");
                entry.report(entry.problem("measured", message).help(known));
            }
            Some(read) if read.unit != unit => {
                let message =
                    format!("`{measured}` is in {:?}, and the control in {unit:?}", read.unit);
                entry.error("measured", message);
            }
            Some(_) => {}
        }
    }
}

fn refuse_beside(entry: &Section<'_>, what: &str, keys: &[&str]) {
    for key in keys.iter().filter(|key| entry.has(key)) {
        entry.error(key, format!("a control with `{what}` has no `{key}`"));
    }
}

/// A list of names, which are numbered from 0, or a table of names and their numbers.
fn read_states(entry: &mut Section<'_>) -> Option<Vec<State>> {
    const EXPECTED: &str = "expected names, as in [\"off\", \"eco\"] or { off = 0, eco = 4 }";
    entry.convert("states", |value| {
        let named = |name: Option<&str>, value: Option<f64>| {
            Some(State { name: name?.to_owned(), value: value.filter(|x| ANY.contains(x))? })
        };
        let states: Option<Vec<_>> = match &value {
            Value::Array(names) => (names.iter().zip(0u32..))
                .map(|(name, number)| named(name.as_str(), Some(number.into())))
                .collect(),
            Value::Object(table) => {
                table.iter().map(|(name, number)| named(Some(name), number.as_f64())).collect()
            }
            _ => None,
        };
        let mut states = states.ok_or(EXPECTED)?;
        states.sort_by(|first, second| first.value.total_cmp(&second.value));
        check_states(&states).map(|()| states)
    })
}

fn check_states(states: &[State]) -> Result<(), String> {
    if !(2..=MOST_STATES).contains(&states.len()) {
        return Err(format!("a control has 2 to {MOST_STATES} states"));
    }
    for (index, State { name, value }) in states.iter().enumerate() {
        let earlier = &states[..index];
        if !sitewatt_control::is_identifier(name) {
            return Err(format!("{name:?} is not 1 to 64 of a-z, A-Z, 0-9, `_` and `-`"));
        } else if State::value_named(earlier, name).is_ok() {
            return Err(format!("`{name}` is there twice"));
        } else if let Some(other) = State::name_of(earlier, *value) {
            return Err(format!("`{other}` and `{name}` have the same number"));
        }
    }
    Ok(())
}

/// Takes the control's key out of the device's table `fallback`.
pub(crate) fn with_fallback(control: ControlSpec, fallbacks: &mut Section<'_>) -> ControlSpec {
    let ControlSpec { name, states, .. } = &control;
    let fallback = match (fallbacks.peek(name), control.style) {
        (Some(Value::Bool(_)), Style::Switch) => fallbacks.get::<bool>(name).map(f64::from),
        (_, Style::Choice) => fallbacks.convert(name, |value| match value.as_f64() {
            Some(number) if State::name_of(states, number).is_some() => Ok(number),
            _ => State::value_named(states, value.as_str().unwrap_or(&value.to_string())),
        }),
        _ => fallbacks.number(name, control.min..=control.max),
    };
    ControlSpec { fallback, ..control }
}
