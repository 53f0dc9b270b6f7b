//! A group's `members`: who may be one, and what the group then has.

use serde_json::Value;
use sitewatt_control::{DeviceSpec, Kind, Nameplate, Problem, did_you_mean};

use crate::wiring::error;
use crate::{Device, Section};

const MOST_MEMBERS: usize = 256;
const KINDS: [Kind; 5] = [Kind::Pv, Kind::Battery, Kind::EvCharger, Kind::Load, Kind::Genset];
/// These say something of one piece of equipment.
const OF_MEMBERS: [&str; 6] = ["fallback", "bms", "coupled_to", "wired_to", "circuit", "array"];
/// A lower one would not hold, since members that are let go give all that they can.
const SUMS: [&str; 4] =
    ["rated_power_w", "rated_apparent_power_va", "max_charge_power_w", "max_discharge_power_w"];

/// The kind of a table's first member, for a group that states none.
pub(crate) fn kind_of_members(table: &Section<'_>, others: &[Device]) -> Option<Kind> {
    let members = table.peek("members")?.as_array()?;
    let is_member = |it: &&Device| members.iter().any(|name| *name == it.spec.name);
    Some(others.iter().find(is_member)?.spec.kind)
}

/// Takes the keys that only a group has, and those that it cannot have.
pub(crate) fn read_members(group: &mut Section<'_>) -> Option<Value> {
    for key in OF_MEMBERS {
        if group.has(key) && group.value(key).is_some() {
            group.error(key, format!("a group has no `{key}`: give that to each member"));
        }
    }
    for key in SUMS.into_iter().filter(|key| group.has(key)) {
        let problem = group.problem(key, format!("a group's `{key}` is the sum of its members'"));
        group.report(problem.help("leave it out; to hold them lower, put them on a circuit"));
    }
    let members: Vec<String> = group.need("members", "[\"east\", \"west\"]").get("members")?;
    if !(1..=MOST_MEMBERS).contains(&members.len()) {
        group.error("members", format!("a group has 1 to {MOST_MEMBERS} members"));
        return None;
    }
    Some(members.into())
}

pub(crate) fn combine_all(devices: &mut [Device], volts: f64, report: &dyn Fn(Problem)) {
    for index in (0..devices.len()).filter(|&it| devices[it].spec.is_group()).collect::<Vec<_>>() {
        let mut group = devices[index].spec.clone();
        match members(&group, devices) {
            Ok(members) => group.combine(&members, volts),
            Err(problem) => {
                report(problem);
                group.nameplate.0.remove("members");
            }
        }
        // Its members are watched, each for its own share.
        (devices[index].spec, devices[index].follow_within) = (group, None);
    }
}

fn members<'a>(group: &DeviceSpec, all: &'a [Device]) -> Result<Vec<&'a DeviceSpec>, Problem> {
    let (all, kind) = (all.iter().map(|device| &device.spec), group.kind);
    if !KINDS.contains(&kind) {
        let kinds = KINDS.map(Kind::name).join(", ");
        return Err(error(group, "kind", format!("{kind} devices cannot be a group"))
            .help(format!("these kinds can: {kinds}")));
    }
    let mut members: Vec<&DeviceSpec> = Vec::new();
    for name in group.members() {
        let Some(member) = all.clone().find(|it| it.name == name) else {
            let known = all.filter(|it| it.kind == kind && !it.is_group()).map(|it| &it.name);
            let problem = error(group, "members", format!("there is no device {name:?}"));
            return Err(problem.help(did_you_mean(name, known)));
        };
        let mut earlier = all.clone().take_while(|it| it.name != group.name);
        let other_group = earlier.find(|it| it.members().any(|other| other == name));
        let circuit = |it: &'a DeviceSpec| it.nameplate.get("circuit");
        let fault = if member.is_group() {
            "is a group itself; name its members".to_owned()
        } else if member.kind != kind {
            format!("is of the kind {}, and the group of the kind {kind}", member.kind)
        } else if members.iter().any(|it| it.name == name) {
            "is there twice".to_owned()
        } else if let Some(other) = other_group {
            format!("is in the group `{}` already", other.name)
        } else if let Some(first) = members.first().filter(|it| circuit(it) != circuit(member)) {
            format!("is on another circuit than `{}`; make a group for each circuit", first.name)
        } else if let Some(key) = lacking_rating(kind, &member.nameplate) {
            format!("needs `{key}`, by which its share is worked out")
        } else {
            members.push(member);
            continue;
        };
        return Err(error(group, "members", format!("`{name}` {fault}")));
    }
    Ok(members)
}

fn lacking_rating(kind: Kind, plate: &Nameplate) -> Option<&'static str> {
    let needed: &[_] = match kind {
        Kind::Battery if plate.get("rated_power_w").is_some() => &["capacity_wh"],
        Kind::Battery => &["capacity_wh", "max_charge_power_w", "max_discharge_power_w"],
        Kind::Load => &[],
        _ => &["rated_power_w"],
    };
    needed.iter().copied().find(|key| plate.get(key).is_none())
}
