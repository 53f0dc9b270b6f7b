//! `sitewatt schema` accepts what the readers accept, and has no key that they never ask for.

use std::collections::BTreeSet;
use std::fs;
use std::path::Path;
use std::sync::LazyLock;

use serde_json::{Value, json};
use sitewatt_config::{Problems, Source, Survey, parse_toml};

use crate::harness::{root, sitewatt, succeed};

static SCHEMA: LazyLock<Value> =
    LazyLock::new(|| serde_json::from_str(&succeed(sitewatt().arg("schema"))).unwrap());

fn sites() -> Vec<String> {
    let files = ["configs", "tests/sites"].map(|folder| fs::read_dir(root().join(folder)).unwrap());
    let paths = files.into_iter().flatten().map(|entry| entry.unwrap().path());
    let sites = paths.filter(|path| path.extension().is_some_and(|ending| ending == "toml"));
    let mut sites: Vec<_> = sites.map(|path| fs::read_to_string(path).unwrap()).collect();
    let steam = fs::read_to_string(root().join("configs/frequency.toml")).unwrap();
    let devices = steam.split("[simulation").next().unwrap();
    sites.push(format!("{devices}[simulation]\ngrid = 'diesel'"));
    sites
}

#[test]
fn every_shipped_site_and_map_fits_and_no_typo_does() {
    let validator = jsonschema::validator_for(&SCHEMA).unwrap();
    let errors = |text: &str| -> Vec<_> {
        let site = Value::from(parse_toml(text).unwrap());
        validator.iter_errors(&site).map(|why| format!("{}: {why}", why.instance_path())).collect()
    };
    for site in sites() {
        assert_eq!(errors(&site), [""; 0], "{site}");
    }
    let home = fs::read_to_string(root().join("configs/home.toml")).unwrap();
    for (name, map) in sitewatt_config::SHIPPED_MAPS {
        let mut device = parse_toml(map).unwrap();
        device.retain(|key, _| key != "version" && key != "about");
        device.extend(parse_toml("driver = 'modbus'\nurl = 'tcp://127.0.0.1:1'").unwrap());
        let mut site = Value::from(parse_toml(&home).unwrap());
        site["devices"]["mapped"] = device.into();
        assert!(validator.is_valid(&site), "{name}");
    }
    for (right, wrong) in [
        ("timezone", "timzone"),
        ("cycle = \"1s\"", "cycle = 1"),
        ("[mqtt]", "[mqqt]"),
        ("\"ev-charger\"", "\"ev-charge\""),
        ("driver = \"series\"", "driver = \"serie\""),
        ("unit = 2", "unit = 256"),
        ("min_soc", "minimum_soc"),
        ("field = \"room\"", "feld = \"room\""),
        ("from = \"23:00\"", "form = \"23:00\""),
        ("\"battery-rules\"", "\"battery-rule\""),
        ("reserve_soc = 20", "reserve = 20"),
        ("reserve_soc = 20", "reserve_soc = 120"),
        ("bind.planned_loads", "bind.planed_loads"),
        ("mode = \"optimal\"", "mode = \"optimum\""),
        ("initial_c", "initial"),
    ] {
        assert!(!errors(&home.replace(right, wrong)).is_empty(), "{wrong}");
    }
}

/// As `check` reads it.
fn survey(source: &Source) -> Survey {
    let problems = Problems::surveying();
    let (site, _) = sitewatt_drivers::BUILT_IN.read(source, &problems);
    sitewatt_simulator::check(&site, &problems);
    sitewatt_remote::parties(&site, &problems, sitewatt_config::read_text);
    problems.survey().unwrap().clone()
}

/// The schemas of one key of a table. `driver` is the table's, if it is a device.
fn inner(schema: &'static Value, key: &str, driver: Option<&Value>) -> Vec<&'static Value> {
    let named = schema["$ref"].as_str().map(|name| SCHEMA.pointer(&name[1..]).unwrap());
    let chosen = driver == Some(&schema["if"]["properties"]["driver"]["const"]);
    let parts = ["allOf", "anyOf"].into_iter().filter_map(|word| schema[word].as_array()).flatten();
    let parts = parts.chain(named).chain(chosen.then(|| &schema["then"]));
    let own = [&schema["properties"][key], &schema["additionalProperties"], &schema["items"]];
    let own = own.into_iter().find(|schema| schema.is_object());
    parts.flat_map(|part| inner(part, key, driver)).chain(own).collect()
}

fn accepts(schema: &Value, value: &Value) -> bool {
    let mut whole = json!({ "allOf": [schema] });
    if schema.to_string().contains("$ref") {
        whole["definitions"] = SCHEMA["definitions"].clone();
    }
    jsonschema::draft7::is_valid(&whole, value)
}

#[test]
fn the_schema_has_just_the_keys_and_all_the_values_of_the_readers() {
    // Tables share keys, so one is known by its name and its meaning.
    let identity = |key: &str, schema: &Value| format!("{key}: {}", schema["description"]);
    let tables = SCHEMA["definitions"].as_object().unwrap().values().chain([&*SCHEMA]);
    let keys = tables.flat_map(|table| table["properties"].as_object().unwrap());
    let mut unasked: BTreeSet<_> = keys.map(|(key, schema)| identity(key, schema)).collect();
    let (mut wrong, mut tried) = (BTreeSet::new(), BTreeSet::new());
    for text in sites() {
        let source = Source::from_text(Path::new("site.toml"), &text).unwrap();
        for (path, values) in survey(&source) {
            let schemas = (0..path.len()).fold(vec![&*SCHEMA], |outer, depth| {
                let driver = source.value(&[&path[..depth], &["driver".to_owned()]].concat());
                outer.into_iter().flat_map(|schema| inner(schema, &path[depth], driver)).collect()
            });
            let (key, name) = (path.last().unwrap(), path.join("."));
            // Every device is looked at for controls, whether or not its driver takes any.
            if schemas.is_empty() && key != "controls" {
                wrong.insert(format!("keys.toml lacks {name}"));
            }
            for schema in schemas {
                unasked.remove(&identity(key, schema));
                for value in values.iter().filter(|value| !value.is_null()) {
                    if tried.insert(format!("{schema} {value}")) && !accepts(schema, value) {
                        wrong.insert(format!("keys.toml refuses {name} = {value}"));
                    }
                }
            }
        }
    }
    wrong.extend(unasked.into_iter().map(|key| format!("no reader asks for {key}")));
    assert!(wrong.is_empty(), "{wrong:#?}");
}
