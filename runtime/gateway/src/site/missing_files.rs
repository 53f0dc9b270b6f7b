//! Lets the last good configuration run without a secret that is missing or damaged.
//!
//! It was accepted once, so an error in it now comes from such a file. What needs that file is
//! taken away whole, since running it without its password or certificate could open access.

use sitewatt_config::Site;
use sitewatt_control::Problem;
use sitewatt_drivers::PreparedDrivers;

/// Takes the errors that it has dealt with out of `problems`, and says what each costs.
pub fn do_without(
    problems: &mut Vec<Problem>,
    site: &mut Site,
    drivers: &mut PreparedDrivers,
) -> Vec<String> {
    let mut lacks = Vec::new();
    problems.retain(|problem| {
        let lack = problem.is_error().then(|| take_away(problem, site, drivers)).flatten();
        let remains = lack.is_none();
        lacks.extend(lack.filter(|lack| !lacks.contains(lack)));
        remains
    });
    lacks
}

fn take_away(error: &Problem, site: &mut Site, drivers: &mut PreparedDrivers) -> Option<String> {
    let key: Vec<_> = error.key.iter().map(String::as_str).collect();
    let names_a_file = key.last()?.ends_with("_file");
    match key[..] {
        // With no token the API refuses all that needs one.
        ["http", ..] if names_a_file => {
            Some("with no token, nothing can be changed over HTTP".into())
        }
        ["mqtt", ..] if names_a_file => {
            site.mqtt.as_mut()?.may_connect = false;
            Some(format!("with no `{}`, the broker is not connected to", key.last()?))
        }
        ["remote", party, ..] if names_a_file => {
            Some(format!("a key of `{party}` is missing, so nothing new is taken under it"))
        }
        // Devices that share a port or an identity clash once one of them has lost its file.
        ["devices", device, ..] if names_a_file || matches!(key[2..], ["listen" | "id"]) => {
            // It uses none of its files now. So it counts as changed, and is started, as soon as
            // the site is whole again, also if only its neighbour's file was missing.
            site.devices.iter_mut().find(|it| it.spec.name == device)?.file_hashes.clear();
            drivers.take_away(device, format!("it is not run: {}", error.message));
            Some(format!("the device `{device}` is not run"))
        }
        _ => None,
    }
}
