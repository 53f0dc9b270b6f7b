#![no_main]

use std::{
    path::Path,
    sync::{Arc, LazyLock},
};

use libfuzzer_sys::fuzz_target;
use sitewatt_config::{Problems, Source};
use sitewatt_control::{MAX_SERIES_SLOTS, check_series};
use sitewatt_series::{Feed, Recipe};

const SITE: &str = "version = 1
site = { id = 'a', timezone = 'Europe/Vienna', nominal_frequency_hz = 50, nominal_voltage_v = 230 }
devices.tariff = { kind = 'tariff', driver = 'series', channels.import_price.file = 'prices' }";

static RECIPE: LazyLock<Arc<Recipe>> = LazyLock::new(|| {
    let problems = Problems::default();
    let site = Source::from_text(Path::new("site.toml"), SITE)
        .unwrap()
        .site(&sitewatt_config::Declaration::default(), &problems);
    Feed::read_all(&site.devices[0], &problems).remove(0).recipe
});

fuzz_target!(|bytes: &[u8]| {
    for slots in RECIPE.parse(bytes).unwrap_or_default().chunks(MAX_SERIES_SLOTS) {
        assert_eq!(check_series(slots), Ok(()));
    }
});
