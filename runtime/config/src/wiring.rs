//! Where a device is connected: its phases, its circuit, and the PV whose AC stage it shares.
//!
//! All of it ends up in the nameplates, where plugins and models find it.

use serde_json::Value;
use sitewatt_control::{DeviceSpec, Kind, Nameplate, Problem, did_you_mean};

use crate::{Device, Provider, Section};

const PHASES: [&str; 3] = ["l1", "l2", "l3"];
/// Of circuits within circuits.
const MOST_DEPTH: usize = 8;

pub(crate) fn read(kind: Kind, device: &mut Section<'_>, plate: &mut Nameplate) {
    use Kind::*;
    if matches!(kind, Pv | Battery | EvCharger | Load | Genset | Circuit) {
        if let Some(phases) = device.convert("wired_to", read_phases) {
            let count = phases.len() as f64;
            if plate.number("phases").is_some_and(|stated| stated != count) {
                let message = format!("`wired_to` sets `phases` to {count}, so leave that out");
                device.error("phases", message);
            }
            plate.0.extend([("phases".into(), count.into()), ("wired_to".into(), phases.into())]);
        }
        plate.0.extend(device.text("circuit").map(|name| ("circuit".into(), name.into())));
    }
    if kind == Battery {
        plate.0.extend(device.text("coupled_to").map(|name| ("coupled_to".into(), name.into())));
    }
}

fn read_phases(value: Value) -> Result<Vec<String>, String> {
    let expected = || "expected phases, such as \"l2\" or [\"l2\", \"l3\", \"l1\"]".to_owned();
    let names = value.as_array().map_or(std::slice::from_ref(&value), Vec::as_slice);
    let mut phases = Vec::new();
    for name in names {
        let name = name.as_str().ok_or_else(expected)?.trim().to_lowercase();
        if !PHASES.contains(&name.as_str()) {
            return Err(expected());
        } else if phases.contains(&name) {
            return Err(format!("{name} is there twice"));
        }
        phases.push(name);
    }
    if phases.is_empty() { Err(expected()) } else { Ok(phases) }
}

/// Checks the names of other devices, and notes in each nameplate what follows from them.
pub(crate) fn resolve(devices: &mut [Device], report: &dyn Fn(Problem)) {
    for index in 0..devices.len() {
        let steps = [place_on_circuits, couple, check_phases, describe_circuit];
        steps.iter().filter_map(|step| step(devices, index).err()).for_each(report);
    }
}

pub(crate) fn error(device: &DeviceSpec, key: &str, message: impl Into<String>) -> Problem {
    Problem::error(&["devices", &device.name, key], message)
}

/// The place of the device of that kind which `key` names, if there is such a key.
fn named(
    devices: &[Device],
    by: &DeviceSpec,
    key: &str,
    kind: Kind,
) -> Result<Option<usize>, Problem> {
    let Some(name) = by.nameplate.names(key).next() else { return Ok(None) };
    let fits = |it: &Device| it.spec.kind == kind && !it.spec.is_group();
    let place = devices.iter().position(|it| fits(it) && it.spec.name == name);
    place.map(Some).ok_or_else(|| {
        let known = devices.iter().filter(|it| fits(it)).map(|it| &it.spec.name);
        let message = match devices.iter().any(|it| it.spec.name == name && it.spec.is_group()) {
            true => format!("`{name}` is a group, and `{key}` needs one {kind} device"),
            false => format!("there is no {kind} device {name:?}"),
        };
        error(by, key, message).help(did_you_mean(name, known))
    })
}

/// Lists in `circuits` every circuit that feeds the device, the nearest first.
fn place_on_circuits(devices: &mut [Device], index: usize) -> Result<(), Problem> {
    let (own, mut circuits) = (&devices[index].spec, Vec::new());
    let mut next = named(devices, own, "circuit", Kind::Circuit)?;
    while let Some(circuit) = next.map(|place| &devices[place].spec) {
        if circuits.contains(&circuit.name) {
            // The loop is reported for the circuits that are in it.
            break;
        } else if circuit.name == own.name {
            return Err(error(own, "circuit", format!("`{}` would feed itself", circuit.name)));
        } else if circuits.len() == MOST_DEPTH {
            return Err(error(own, "circuit", format!("circuits nest {MOST_DEPTH} deep at most")));
        }
        circuits.push(circuit.name.clone());
        // A wrong name there is reported for that circuit.
        next = named(devices, circuit, "circuit", Kind::Circuit).unwrap_or(None);
    }
    if !circuits.is_empty() {
        devices[index].spec.nameplate.0.insert("circuits".into(), circuits.into());
    }
    Ok(())
}

/// Tells a hybrid's PV how much its battery can take beside the AC stage.
fn couple(devices: &mut [Device], index: usize) -> Result<(), Problem> {
    let battery = &devices[index].spec;
    let Some(place) = named(devices, battery, "coupled_to", Kind::Pv)? else { return Ok(()) };
    let (pv, number) = (&devices[place].spec, |key| battery.nameplate.number(key));
    let refuse = |message: String| Err(error(battery, "coupled_to", message));
    let Some(charge_w) = number("max_charge_power_w").or(number("rated_power_w")) else {
        return refuse("a hybrid's battery needs `max_charge_power_w` or `rated_power_w`".into());
    };
    let reads_power = |it: &DeviceSpec| it.reads.iter().any(|read| read.name == "power");
    let differs =
        |key: &&str| battery.nameplate.get(key).is_some_and(|it| Some(it) != pv.nameplate.get(key));
    if pv.nameplate.number("rated_power_w").is_none() {
        return refuse(format!(
            "`{}` needs `rated_power_w`, which is that of the AC stage",
            pv.name
        ));
    } else if pv.nameplate.get("coupled_charge_power_w").is_some() {
        return refuse(format!("`{}` has a battery already; describe both as one", pv.name));
    } else if !(reads_power(pv) && reads_power(battery)) {
        return refuse("both parts of a hybrid need a channel `power`".into());
    } else if let Some(key) = ["circuit", "wired_to"].into_iter().find(differs) {
        return refuse(format!(
            "a hybrid has one connection, so give `{key}` to `{}` alone",
            pv.name
        ));
    }
    let shared = ["circuit", "wired_to", "phases"].into_iter();
    let shared: Vec<_> =
        shared.filter_map(|key| Some((key.into(), pv.nameplate.get(key)?.clone()))).collect();
    devices[index].spec.nameplate.0.extend(shared);
    devices[place].spec.nameplate.0.insert("coupled_charge_power_w".into(), charge_w.into());
    // The PV's own circuit is reported for the PV.
    place_on_circuits(devices, index).or(Ok(()))
}

/// A device cannot be on a phase that the site's meter, or a circuit that feeds it, lacks.
fn check_phases(devices: &mut [Device], index: usize) -> Result<(), Problem> {
    let own = &devices[index].spec;
    let meters = devices.iter().filter(|it| it.spec.kind == Kind::Grid);
    let meter = Some(meters.clone()).filter(|all| all.clone().count() == 1).into_iter().flatten();
    let feeds = |it: &&Device| own.nameplate.names("circuits").any(|name| name == it.spec.name);
    for Device { spec: feeder, .. } in devices.iter().filter(feeds).chain(meter) {
        let mut has: Vec<_> = feeder.nameplate.names("wired_to").collect();
        if has.is_empty() {
            has.extend(&PHASES[..feeder.nameplate.number("phases").unwrap_or(3.0) as usize]);
        }
        if let Some(phase) = own.nameplate.names("wired_to").find(|it| !has.contains(it)) {
            let message = format!("`{}` has no phase {phase}", feeder.name);
            return Err(error(own, "wired_to", message).help(format!("it has {}", has.join(", "))));
        }
    }
    Ok(())
}

fn describe_circuit(devices: &mut [Device], index: usize) -> Result<(), Problem> {
    let Device { spec, declared, .. } = &mut devices[index];
    if spec.kind != Kind::Circuit {
        return Ok(());
    }
    let is_metered = declared.provider != Provider::Nobody;
    spec.nameplate.0.insert("is_metered".into(), is_metered.into());
    let phases = &PHASES[..spec.nameplate.number("phases").unwrap_or(3.0) as usize];
    let mut currents = phases.iter().map(|phase| format!("current_{phase}"));
    if let Some(lacking) = currents.find(|name| spec.reads.iter().all(|read| read.name != *name)) {
        return Err(error(spec, "channels", format!("a circuit needs the channel `{lacking}`"))
            .help(
                "give its `phases` if it has fewer, or driver = \"unmetered\" if it has no meter",
            ));
    }
    match (spec.nameplate.number("other_load_a"), spec.nameplate.number("fuse_a")) {
        (Some(_), _) if is_metered => {
            Err(error(spec, "other_load_a", "`other_load_a` is for a circuit that has no meter"))
        }
        (Some(other_a), Some(fuse_a)) if other_a >= fuse_a => {
            Err(error(spec, "other_load_a", "`other_load_a` must be below `fuse_a`"))
        }
        _ => Ok(()),
    }
}
