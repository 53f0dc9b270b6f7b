use serde_json::Value;
use sitewatt_config::{Origin, Problems, Source};

use super::*;

const SITE: &str = "version = 1
site = { id = 'a', nominal_frequency_hz = 50, nominal_voltage_v = 230 }
mqtt.url = 'mqtt://127.0.0.1'
devices.pv = { kind = 'pv', driver = 'sunspec', url = 'tcp://127.0.0.1' }
devices.tariff = { kind = 'tariff', driver = 'series', channels.import_price.price = 1 }
plugins.droop = { use = 'frequency-response', config = { droop = 0.05 } }
plugins.limit = { use = 'grid-limit', config = { export_limit_w = 0 } }
[remote.utility]
public_key_file = 'utility.pub'
";

fn site(scope: &str) -> (PrivateKey, Source, Party) {
    let (key, _) = PrivateKey::generate().unwrap();
    let source = Source::from_text("site.toml".as_ref(), &format!("{SITE}{scope}")).unwrap();
    let problems = Problems::default();
    let party = parties(
        &source.site(&sitewatt_config::Declaration::default(), &problems),
        &problems,
        |_| Ok(key.public().to_pem()),
    )
    .remove(0);
    assert_eq!(problems.into_vec(), []);
    (key, source, party)
}

fn admit(overlay: &str, party: &Party, base: &Source) -> Result<Overlay, Refusal> {
    let plugins =
        Vec::from_iter(party.may_install.then(|| Component { sha256: "a".repeat(64), bytes: 1 }));
    Overlay::admit(
        &Push { overlay: overlay.to_owned(), plugins, ..Push::default() },
        party,
        base,
        "/fetched".as_ref(),
    )
}

#[test]
fn any_change_to_a_signed_message_is_noticed() {
    let (key, _, party) = site("");
    let push = Push { site: "a".into(), version: 7, overlay: "x = 1".into(), ..Push::default() };
    let message = push.sign(&key).into_bytes();
    assert_eq!(Push::verify(&message, &party.keys), Ok(push.clone()));
    for place in 0..message.len() {
        let mut changed = message.clone();
        changed[place] ^= 1;
        assert!(Push::verify(&changed, &party.keys).is_err(), "byte {place}");
    }
    assert!(Command::verify(&message, &party.keys).unwrap_err().reason.contains("not signed"));
    assert!(
        Push::verify(push.sign(&PrivateKey::generate().unwrap().0).as_bytes(), &party.keys)
            .is_err()
    );
}

#[test]
fn bounds_hold_for_numbers_durations_and_whatever_hides_them() {
    let scope = "may_set = ['plugins.*.config']
        bounds.'plugins.*.config.droop' = [0.02, 0.1]
        bounds.'plugins.droop.config.time' = ['1s', '1m']
        bounds.'plugins.droop.config.rows.*.pu' = [1, 2]";
    let (_, base, party) = site(scope);
    let allowed =
        |line: &str| admit(&format!("[plugins.droop.config]\n{line}"), &party, &base).is_ok();
    assert!(
        ["droop = 0.02", "time = '30s'", "rows = [{ pu = 1.5 }]", "other = 'x'", ""].map(allowed)
            == [true; 5]
    );
    assert!(
        [
            "droop = 0.11",
            "droop = '0.05'",
            "droop = nan",
            "droop = [1]",
            "droop.a = 1",
            "time = '2m'",
            "rows = [{ pu = 3 }]"
        ]
        .map(allowed)
            == [false; 7]
    );
}

/// Every key whose value differs.
fn changed(
    key: Vec<String>,
    before: Option<&Value>,
    after: Option<&Value>,
    found: &mut Vec<String>,
) {
    let tables = [before, after].map(|value| value.and_then(Value::as_object));
    if tables.iter().all(Option::is_none)
        || [before, after].iter().flatten().any(|value| !value.is_object())
    {
        return found.extend((before != after).then(|| key.join(".")));
    }
    for part in tables.iter().flatten().flat_map(|table| table.keys()) {
        changed(
            [key.clone(), vec![part.clone()]].concat(),
            before.and_then(|v| v.get(part)),
            after.and_then(|v| v.get(part)),
            found,
        );
    }
}

#[test]
fn no_overlay_changes_anything_outside_its_scope() {
    let parts: [&[&str]; 5] = [
        &[
            "plugins",
            "plugins",
            "plugins",
            "devices",
            "devices",
            "remote",
            "mqtt",
            "site",
            "http",
            "'plugins.droop'",
        ],
        &[
            "droop",
            "droop",
            "limit",
            "new",
            "pv",
            "tariff",
            "utility",
            "url",
            "telemetry_period",
            "'*'",
        ],
        &[
            "config",
            "config",
            "use",
            "sha256",
            "limits",
            "bind",
            "url",
            "map",
            "channels",
            "may_set",
            "rated_power_w",
            "driver",
        ],
        &["droop", "import_price", "memory", "'../x'"],
        &["file", "url", "price", "topic"],
    ];
    let hash = format!("'sha256:{}'", "a".repeat(64));
    let values = [
        "1",
        "false",
        "{}",
        "[]",
        "'mppe'",
        "'x.wasm'",
        "'X.WASM'",
        "'/etc/passwd'",
        "'sha256:../../x'",
        &hash,
        "{ url = 'tcp://x' }",
        "[{ file = 'x' }]",
    ];
    let mut random = fastrand::Rng::with_seed(7);
    for (scope, everything) in [
        ("may_set = ['plugins.droop.config.*']", false),
        ("may_set = ['*']\nmay_install = true", true),
    ] {
        let ((_, base, party), mut admitted) = (site(scope), 0);
        for _ in 0..20_000 {
            let key: Vec<_> = parts[..random.usize(1..6)]
                .iter()
                .map(|choices| *random.choice(*choices).unwrap())
                .collect();
            let text = format!("{} = {}", key.join("."), random.choice(values).unwrap());
            let Ok(overlay) = admit(&text, &party, &base) else { continue };
            let (after, mut keys) =
                (base.beneath(overlay.overrides().collect()).unwrap(), Vec::new());
            for table in ["site", "mqtt", "http", "remote", "devices", "plugins"]
                .map(|name| vec![name.to_owned()])
            {
                changed(table.clone(), base.value(&table), after.value(&table), &mut keys);
            }
            admitted += keys.len();
            for key in &keys {
                let harmless = key.starts_with("plugins.")
                    || key == "mqtt.telemetry_period"
                    || key.contains(".price")
                    || key.contains(".rated_power_w");
                assert!(
                    if everything {
                        harmless && !key.contains(".limits") || key.contains(".config.")
                    } else {
                        key.starts_with("plugins.droop.config.")
                    },
                    "{text}: {key}"
                );
            }
            for plugin in
                after.site(&sitewatt_config::Declaration::default(), &Problems::default()).plugins
            {
                if let Origin::File { path, .. } = plugin.origin {
                    assert_eq!(path.parent(), Some("/fetched".as_ref()), "{text}");
                }
            }
        }
        assert!(admitted > 50, "{admitted}");
    }
}
