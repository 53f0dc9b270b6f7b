//! What several devices of one kind look like as one: their ratings, readings and controls.
//!
//! A group's nameplate lists its `members`. How it is steered is in `engine/groups.rs`.

pub(crate) mod sharing;

use std::time::Duration;

use serde_json::{Map, Value};

use crate::{ControlSpec, DeviceSpec, Kind, Nameplate, Quantity, Style};

/// The ratings that add up. One that a member leaves out is its `rated_power_w`.
const POWERS: [&str; 2] = ["rated_power_w", "rated_apparent_power_va"];
const BATTERY_POWERS: [&str; 2] = ["max_charge_power_w", "max_discharge_power_w"];
/// A battery's ratings that count by its capacity, and what each is if it is left out.
const BY_CAPACITY: [(&str, f64); 3] =
    [("min_soc", 0.0), ("max_soc", 100.0), ("round_trip_efficiency", 1.0)];
/// Each array has a best voltage of its own.
const NOT_AS_ONE: &str = "dc_voltage_setpoint";

/// How the members' readings make the group's. A member that is lost is left out.
#[derive(Debug, Clone, Copy, PartialEq)]
pub(crate) enum Combine {
    Sum,
    /// It is absent unless every member gives it, since a counter must have no notch.
    SumOfAll,
    Mean,
    ByCapacity,
    Highest,
    Lowest,
    /// What the batteries can do now, by all that the gateway knows of them.
    Ability {
        charging: bool,
    },
}

impl Combine {
    /// None for a reading that means nothing for a group.
    pub fn of(kind: Kind, quantity: &str) -> Option<Self> {
        Some(match (kind, quantity) {
            (_, "power" | "reactive_power") => Self::Sum,
            (_, "energy" | "session_energy") => Self::SumOfAll,
            (Kind::Battery, "soc") => Self::ByCapacity,
            (Kind::Battery, "max_charge_power") => Self::Ability { charging: true },
            (Kind::Battery, "max_discharge_power") => Self::Ability { charging: false },
            (Kind::Battery, "temperature") | (_, "plugged") => Self::Highest,
            (Kind::Pv | Kind::Genset, "frequency" | "voltage") => Self::Mean,
            (Kind::Load, "temperature" | "speed") => Self::Mean,
            // Its whole rating is there only while every set runs.
            (_, "running") => Self::Lowest,
            _ => return None,
        })
    }
}

/// Whether the members each get a part of a set-point, and not all the same.
pub(crate) fn is_shared(control: &ControlSpec) -> bool {
    matches!(control.unit.as_str(), "W" | "var") && control.states.is_empty()
}

impl DeviceSpec {
    /// The names of a group's members. Any other device has none.
    pub fn members(&self) -> impl Iterator<Item = &str> {
        self.nameplate.names("members")
    }

    pub fn is_group(&self) -> bool {
        self.members().next().is_some()
    }

    /// Gives a group what all its `members` have. Ratings that it states itself stay.
    pub fn combine(&mut self, members: &[&Self], volts: f64) {
        for (key, value) in combined_ratings(self.kind, members, volts) {
            self.nameplate.0.entry(key).or_insert(value);
        }
        let standard = self.kind.quantities().iter();
        self.reads = standard.filter_map(|it| combined_read(it.name, it.unit, members)).collect();
        let first = members.first().map_or(&[][..], |first| &first.controls);
        let controls = first.iter().filter(|control| control.name != NOT_AS_ONE);
        self.controls = controls.filter_map(|it| self.combined_control(it, members)).collect();
    }

    fn combined_control(&self, first: &ControlSpec, members: &[&Self]) -> Option<ControlSpec> {
        let is_alike = |it: &&ControlSpec| {
            (&it.name, &it.unit, &it.states) == (&first.name, &first.unit, &first.states)
        };
        let all = members.iter().map(|member| member.controls.iter().find(is_alike));
        let all: Vec<_> = all.collect::<Option<_>>()?;
        let (lows, highs) = (all.iter().map(|it| it.min), all.iter().map(|it| it.max));
        let (min, max) = match is_shared(first) {
            true => (lows.sum(), highs.sum()),
            false => (lows.fold(first.min, f64::max), highs.fold(first.max, f64::min)),
        };
        let standard = self.kind.controls().iter().find(|it| it.name == first.name);
        let stated = standard.map(|standard| (standard.limits)(&self.nameplate));
        let min = stated.map_or(min, |stated| min.max(stated.min));
        let max = stated.map_or(max, |stated| max.min(stated.max));
        Some(ControlSpec {
            // Each member's writer keeps bounds that its device does not take.
            style: if first.style == Style::Target { Style::Range } else { first.style },
            min,
            max: max.max(min),
            min_magnitude: stated.map_or(0.0, |stated| stated.min_magnitude),
            fallback: None,
            rules: Default::default(),
            ..first.clone()
        })
    }
}

fn combined_read(name: &str, unit: &str, members: &[&DeviceSpec]) -> Option<Quantity> {
    let combine = Combine::of(members.first()?.kind, name)?;
    let source = if matches!(combine, Combine::Ability { .. }) { "power" } else { name };
    let age = |member: &&DeviceSpec| {
        Some(member.reads.iter().find(|read| read.name == source && !read.series)?.max_age)
    };
    let max_age = members.iter().map(age).collect::<Option<Vec<Duration>>>()?.into_iter().max()?;
    Some(Quantity { name: name.to_owned(), unit: unit.to_owned(), series: false, max_age })
}

fn combined_ratings(kind: Kind, members: &[&DeviceSpec], volts: f64) -> Map<String, Value> {
    let plates = || members.iter().map(|member| &member.nameplate);
    let sum = |of: &dyn Fn(&Nameplate) -> Option<f64>| plates().map(of).sum::<Option<f64>>();
    let mut ratings = Map::new();
    let mut add = |key: &str, value: Option<f64>| {
        ratings.extend(value.map(|value| (key.to_owned(), value.into())));
    };
    let battery_powers = BATTERY_POWERS.iter().filter(|_| kind == Kind::Battery);
    for key in POWERS.iter().chain(battery_powers) {
        add(key, sum(&|plate| plate.number(key).or(plate.number("rated_power_w"))));
    }
    let capacity_wh = sum(&|plate| plate.number("capacity_wh"));
    add("capacity_wh", capacity_wh);
    for (key, usual) in BY_CAPACITY {
        let weighted = |plate: &Nameplate| {
            Some(plate.number("capacity_wh")? * plate.number(key).unwrap_or(usual))
        };
        add(key, sum(&weighted).zip(capacity_wh).map(|(sum, capacity_wh)| sum / capacity_wh));
    }
    let coupled = plates().filter_map(|plate| plate.number("coupled_charge_power_w"));
    add("coupled_charge_power_w", coupled.reduce(|sum, watts| sum + watts));
    if kind == Kind::EvCharger {
        add("min_power_w", plates().map(|plate| plate.charger_floor_w(volts)).reduce(f64::min));
        add("phases", plates().map(|plate| plate.charger_phases(volts)).reduce(f64::min));
    } else {
        add("phases", plates().filter_map(|plate| plate.number("phases")).reduce(f64::min));
    }
    if plates().all(|plate| plate.names("wired_to").next().is_some()) {
        let mut phases: Vec<_> = plates().flat_map(|plate| plate.names("wired_to")).collect();
        phases.sort_unstable();
        phases.dedup();
        ratings.insert("phases".to_owned(), (phases.len() as f64).into());
        ratings.insert("wired_to".to_owned(), phases.into());
    }
    let circuits = plates().next().and_then(|plate| plate.get("circuits"));
    ratings.extend(circuits.map(|circuits| ("circuits".to_owned(), circuits.clone())));
    ratings
}
