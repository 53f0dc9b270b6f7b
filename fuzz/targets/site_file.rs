#![no_main]

use std::path::Path;

use libfuzzer_sys::fuzz_target;
use sitewatt_config::{Problems, Source};

fuzz_target!(|text: &str| {
    // Checking opens no socket, but it reads the files that a site names.
    if text.contains("\"/") || text.contains("'/") {
        return;
    }
    let Ok(source) = Source::from_text(Path::new("/nonexistent/site.toml"), text) else { return };
    let problems = Problems::default();
    let (site, _) = sitewatt_drivers::BUILT_IN.read(&source, &problems);
    sitewatt_simulator::check(&site, &problems);
    assert!(source.locate(&problems.into_vec()).iter().all(|found| !found.rendered.is_empty()));
});
