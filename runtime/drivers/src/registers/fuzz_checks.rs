use std::path::Path;

use sitewatt_config::{Problems, Source};

use super::Map;
use crate::modbus::MAX_READ;

const SITE: &str = "version = 1
site = { id = 'a', nominal_frequency_hz = 50, nominal_voltage_v = 230 }
[devices.it]\ndriver = 'modbus'\nurl = 'tcp://127.0.0.1'\n";

/// Takes the bytes as a map, and then as the registers that it is read from.
pub fn register_map(bytes: &[u8]) -> usize {
    let text = String::from_utf8_lossy(bytes).replace("\n[", "\n[devices.it.");
    let own = |line: &&str| !["version", "about", "map"].iter().any(|key| line.starts_with(key));
    let text = SITE.to_owned() + &text.lines().filter(own).collect::<Vec<_>>().join("\n");
    let Ok(source) = Source::from_text(Path::new("/nonexistent/site.toml"), &text) else {
        return 0;
    };
    let problems = Problems::default();
    let site = source.site(&crate::BUILT_IN, &problems);
    let map = site.devices.first().and_then(|device| Map::read(device, &problems));
    let Some(map) = map.filter(|_| !problems.has_errors()) else { return 0 };
    let mut values = 0;
    for block in &map.requests.0 {
        assert!(block.span.len() <= MAX_READ && block.span.end <= 65_536);
        let noise = bytes.as_chunks().0.iter().rev().map(|pair| u16::from_be_bytes(*pair));
        let noise = noise.cycle().take(block.span.len()).collect();
        for words in [noise, vec![1; block.span.len()], vec![0xFFFE; block.span.len()]] {
            let read = |&index: &usize| map.channels[index].value(block.span.start, &words);
            let found = block.channels.iter().filter_map(read);
            values += found.inspect(|value| assert!(value.is_finite())).count();
        }
    }
    for control in &map.controls {
        let setpoints = [None, Some(0.0), Some(1.0), Some(-4321.5), Some(1e300)];
        values += setpoints.iter().filter(|setpoint| control.writes(**setpoint).is_ok()).count();
    }
    let beats = [0, u32::MAX.into()].map(|count| map.heartbeat.as_ref()?.beat(count).ok());
    values + beats.iter().flatten().count()
}
