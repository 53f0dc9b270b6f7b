//! A running site as SunSpec registers that can only be read.

use sitewatt_control::{DeviceView, Kind, Snapshot};
use sunspec::SUNS_IDENTIFIER;

use super::image::Image;
use crate::sunspec::quantities::Role;

const KINDS: [Kind; 8] = [
    Kind::Pv,
    Kind::Battery,
    Kind::Grid,
    Kind::Weather,
    Kind::Load,
    Kind::EvCharger,
    Kind::Genset,
    Kind::Circuit,
];
/// The whole site has the first so many of those.
const OF_SITE: usize = 4;

/// From the marker to the end: of one device, or of the site with its devices summed by kind.
pub(crate) fn mirror(site: &Snapshot, device: Option<&str>, unit: u8) -> Option<Vec<u16>> {
    let mut words = Vec::new();
    for kind in &KINDS[..device.map_or(OF_SITE, |_| KINDS.len())] {
        // In the whole site a group stands for its members.
        let fits = |view: &&DeviceView| {
            view.kind == *kind && device.map_or(view.group.is_none(), |name| name == view.name)
        };
        let mut views: Vec<_> = site.devices.iter().filter(fits).collect();
        // Two meters or two sensors do not add up.
        views.truncate(if matches!(kind, Kind::Pv | Kind::Battery) { usize::MAX } else { 1 });
        if !views.is_empty() {
            words.extend(image(*kind, &views, device.unwrap_or(&site.site), unit).registers());
        }
    }
    (!words.is_empty()).then(|| [&SUNS_IDENTIFIER[..], &words, &[0xFFFF, 0]].concat())
}

fn image(kind: Kind, views: &[&DeviceView], name: &str, unit: u8) -> Image {
    let (role, models): (_, &[(u16, u16)]) = match kind {
        Kind::Pv => (Role::Inverter, &[(1, 66), (113, 60)]),
        Kind::Battery => (Role::Storage, &[(1, 66), (802, 62)]),
        Kind::Weather => (Role::Weather, &[(1, 66), (302, 5), (303, 1), (307, 11)]),
        _ => (Role::Meter, &[(1, 66), (213, 124)]),
    };
    let mut image = Image::named(role, models, name, unit);
    // With one of them absent, a sum would be wrong.
    let total = |quantity: &str| -> Option<f64> {
        views
            .iter()
            .map(|view| view.channels.iter().find(|channel| channel.name == quantity)?.value)
            .sum()
    };
    let size = ["power", "max_charge_power", "max_discharge_power"]
        .into_iter()
        .filter_map(total)
        .fold(1.0, |a, b| b.abs().max(a));
    let watts = super::profile::exponent(size);
    image.set_all(
        802,
        &[
            ("W_SF", watts),
            ("WChaDisChaMax_SF", watts),
            ("A_SF", watts - 1.0),
            ("SoC_SF", -2.0),
            ("V_SF", -1.0),
        ],
    );
    for quantity in views[0].channels.iter().map(|channel| channel.name.as_str()) {
        let adds = ["power", "current", "energy"].iter().any(|word| quantity.contains(word));
        image.set_quantity(
            quantity,
            total(quantity).map(|sum| if adds { sum } else { sum / views.len() as f64 }),
        );
    }
    image
}
