//! Reads the ratings that a device's kind may state.

use std::ops::RangeInclusive;

use serde_json::Map;
use sitewatt_control::{Kind, Nameplate};

use crate::Section;

type Key = (&'static str, RangeInclusive<f64>);

/// Pairs of keys of which the first must be below the second.
const ORDERED: [(&str, &str); 6] = [
    ("min_soc", "max_soc"),
    ("min_power_w", "rated_power_w"),
    ("min_speed", "max_speed"),
    ("min_temperature_c", "max_temperature_c"),
    ("vmp_v", "voc_v"),
    ("imp_a", "isc_a"),
];

pub(crate) fn read(kind: Kind, device: &mut Section<'_>) -> Nameplate {
    let keys: Vec<Key> = kind.row().ratings.iter().map(|it| (it.key, it.range.clone())).collect();
    let mut plate = numbers(device, &keys);
    if kind == Kind::Pv
        && let Some(array) = device.table("array")
    {
        plate.insert("array".to_owned(), read_array(array).into());
    }
    if kind == Kind::Battery
        && let Some(bms) = device.text("bms")
    {
        plate.insert("bms".to_owned(), bms.into());
    }
    Nameplate(plate)
}

fn read_array(mut array: Section<'_>) -> Map<String, serde_json::Value> {
    array.need("series", "11").need("parallel", "4");
    let counts = 1.0..=1e7;
    let keys = [("series", counts.clone()), ("parallel", counts), ("efficiency", 0.1..=1.0)];
    let mut plate = numbers(&mut array, &keys);
    let mut module = array.table_or_empty("module");
    module.need("cells", "60").need("voc_v", "38.3").need("isc_a", "8.9");
    module.need("vmp_v", "32.1").need("imp_a", "8.42");
    let keys = [
        ("cells", 1.0..=1000.0),
        ("voc_v", 0.1..=2000.0),
        ("isc_a", 0.01..=100.0),
        ("vmp_v", 0.1..=2000.0),
        ("imp_a", 0.01..=100.0),
        ("isc_percent_per_k", -1.0..=1.0),
        ("voc_percent_per_k", -2.0..=0.0),
        ("pmp_percent_per_k", -2.0..=0.0),
    ];
    plate.insert("module".to_owned(), numbers(&mut module, &keys).into());
    module.finish();
    array.finish();
    plate
}

fn numbers(section: &mut Section<'_>, keys: &[Key]) -> Map<String, serde_json::Value> {
    let found: Map<_, _> = (keys.iter())
        .filter_map(|(key, range)| {
            Some(((*key).to_owned(), section.number(key, range.clone())?.into()))
        })
        .collect();
    for (low, high) in ORDERED {
        let number = |key| found.get(key).and_then(serde_json::Value::as_f64);
        if number(low).zip(number(high)).is_some_and(|(low, high)| low >= high) {
            section.error(low, format!("`{low}` must be below `{high}`"));
        }
    }
    found
}
