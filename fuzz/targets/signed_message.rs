#![no_main]

use std::{path::Path, sync::LazyLock};

use libfuzzer_sys::fuzz_target;
use sitewatt_config::{Problems, Source};
use sitewatt_remote::{Command, Overlay, Party, PrivateKey, Push, Signed, parties};

const SITE: &str = "version = 1
site = { id = 'a', nominal_frequency_hz = 50, nominal_voltage_v = 230 }
mqtt.url = 'mqtt://127.0.0.1'
plugins.droop = { use = 'frequency-response', config = { droop = 0.05 } }
[remote.utility]
public_key_file = 'utility.pub'
may_set = ['plugins.*.config']
may_install = true
bounds = { 'plugins.droop.config.droop' = [0.02, 0.1] }";

static OWNER: LazyLock<(Source, Party)> = LazyLock::new(|| {
    let problems = Problems::default();
    let key = PrivateKey::generate().unwrap().0.public();
    let source = Source::from_text(Path::new("site.toml"), SITE).unwrap();
    let party = parties(
        &source.site(&sitewatt_config::Declaration::default(), &problems),
        &problems,
        |_| Ok(key.to_pem()),
    )
    .remove(0);
    (source, party)
});

fuzz_target!(|bytes: &[u8]| {
    let (base, party) = &*OWNER;
    assert!(
        Push::verify(bytes, &party.keys).is_err() && Command::verify(bytes, &party.keys).is_err()
    );
    if let Ok(command) = Command::unverified(bytes) {
        let _ = party.check_signal(&command.signal, command.value);
    }
    // No fuzzer can sign, so what lies behind the signature is given the bytes too.
    let overlay = String::from_utf8_lossy(bytes).into_owned();
    let push = serde_json::from_slice(bytes).unwrap_or(Push { overlay, ..Push::default() });
    if let Ok(overlay) = Overlay::admit(&push, party, base, Path::new("/nonexistent")) {
        assert!(overlay.keys().all(|key| key[0] == "plugins"));
        let Ok(after) = base.beneath(overlay.overrides().collect()) else { return };
        let droop = after.value(&["plugins", "droop", "config", "droop"].map(String::from));
        assert!(droop.and_then(|it| it.as_f64()).is_none_or(|it| (0.02..=0.1).contains(&it)));
    }
});
