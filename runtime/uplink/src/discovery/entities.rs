//! What each channel is to Home Assistant. Every entity reads the ordinary telemetry.

use std::time::Duration;

use serde_json::{Value, json};
use sitewatt_control::{ChannelView, Snapshot, is_identifier};

use super::Configs;

/// A value expires after three telemetry periods, and no sooner than this.
const SHORTEST_EXPIRY_S: u64 = 60;
/// Home Assistant refuses a longer state.
const LONGEST_STATE: usize = 255;

const CLASS_OF_UNIT: [(&str, &str); 10] = [
    ("W", "power"),
    ("var", "reactive_power"),
    ("VA", "apparent_power"),
    ("V", "voltage"),
    ("A", "current"),
    ("Hz", "frequency"),
    ("°C", "temperature"),
    ("W/m²", "irradiance"),
    ("Wh", "energy_storage"),
    ("s", "duration"),
];
const CLASS_OF_FLAG: [(&str, &str); 3] =
    [("connected", "connectivity"), ("plugged", "plug"), ("running", "running")];

/// Matches the topic of every entity of this site, and of no other.
pub fn filter(prefix: &str, site_id: &str) -> String {
    format!("{prefix}/+/sitewatt_{site_id}/+/config")
}

/// A device or a plugin, or with no name the gateway.
struct Owner<'a> {
    prefix: &'a str,
    site: &'a str,
    name: &'a str,
    model: &'a str,
    expiry_s: u64,
}

pub fn of(prefix: &str, snapshot: &Snapshot, telemetry_period: Duration) -> Configs {
    let expiry_s = (3 * telemetry_period).as_secs().max(SHORTEST_EXPIRY_S);
    let owner = |name, model| Owner { prefix, site: &snapshot.site, name, model, expiry_s };
    let mut configs = Configs::from([owner("", "gateway").problem("value_json['alarms']")]);
    for device in &snapshot.devices {
        let owner = owner(&device.name, device.kind.name());
        configs.extend([owner.problem("value_json['problem']")]);
        configs.extend(device.channels.iter().filter_map(|channel| owner.channel(channel, true)));
        let driven = device.controls.iter().filter(|control| control.driven);
        configs.extend(driven.map(|control| owner.setpoint(&control.name, &control.unit)));
    }
    for plugin in &snapshot.plugins {
        let owner = owner(&plugin.name, &plugin.program);
        configs.extend([owner.problem("value_json['state'] != 'running'"), owner.status()]);
        configs.extend(plugin.outputs.iter().filter_map(|channel| owner.channel(channel, false)));
    }
    configs
}

fn lookup(table: &[(&str, &'static str)], key: &str) -> Option<&'static str> {
    table.iter().find(|(known, _)| *known == key).map(|(_, class)| *class)
}

fn measurement(name: &str, unit: &str, of_device: bool) -> Value {
    let (class, state_class) = match (name, unit) {
        // A session's counter starts again at zero, which this class takes for a new cycle.
        ("energy" | "session_energy", "Wh") if of_device => (Some("energy"), "total_increasing"),
        ("soc", "%") => (Some("battery"), "measurement"),
        _ => (lookup(&CLASS_OF_UNIT, unit), "measurement"),
    };
    let unit = Some(unit).filter(|unit| !unit.is_empty());
    json!({ "device_class": class, "state_class": state_class, "unit_of_measurement": unit })
}

impl Owner<'_> {
    fn channel(
        &self,
        ChannelView { name, unit, .. }: &ChannelView,
        of_device: bool,
    ) -> Option<(String, String)> {
        // With a dot, Jinja would take `values` for the method of that name.
        let value = is_identifier(name).then(|| format!("value_json['values']['{name}']"))?;
        Some(match lookup(&CLASS_OF_FLAG, name).filter(|_| unit.is_empty()) {
            Some(class) => {
                let (state, config) = (on_if(&value), json!({ "device_class": class }));
                self.entity("binary_sensor", name, &state, Some(&value), config)
            }
            None => self.entity(
                "sensor",
                name,
                &value,
                Some(&value),
                measurement(name, unit, of_device),
            ),
        })
    }

    /// Unknown while it is released, or a pair of bounds.
    fn setpoint(&self, name: &str, unit: &str) -> (String, String) {
        let value = format!("value_json['setpoints']['{name}']");
        let mut config = measurement(name, unit, false);
        config["entity_category"] = "diagnostic".into();
        self.entity(
            "sensor",
            name,
            &format!("{value} if {value} is number else none"),
            None,
            config,
        )
    }

    fn problem(&self, condition: &str) -> (String, String) {
        let config = json!({ "device_class": "problem", "entity_category": "diagnostic" });
        self.entity("binary_sensor", "-problem", &on_if(condition), None, config)
    }

    fn status(&self) -> (String, String) {
        let state = format!("value_json['status'][:{LONGEST_STATE}]");
        self.entity("sensor", "-status", &state, None, json!({ "entity_category": "diagnostic" }))
    }

    /// It is available while the gateway is online, and `needed` is not null.
    fn entity(
        &self,
        platform: &str,
        key: &str,
        state: &str,
        needed: Option<&str>,
        mut config: Value,
    ) -> (String, String) {
        let Self { prefix, site, name, model, expiry_s } = *self;
        let (node, status) = (format!("sitewatt_{site}"), format!("sitewatt/{site}/status"));
        let telemetry = format!("sitewatt/{site}/telemetry/{name}");
        let mut availability =
            vec![json!({ "topic": status, "value_template": "{{ value_json['state'] }}" })];
        availability.extend(needed.map(|value| {
            let template = format!("{{{{ 'online' if {value} is number else 'offline' }}}}");
            json!({ "topic": telemetry, "value_template": template })
        }));
        let (gateway, version) = (format!("sitewatt.{site}"), env!("CARGO_PKG_VERSION"));
        if name.is_empty() {
            config["device"] = json!({
                "identifiers": [gateway], "name": site, "model": model, "sw_version": version
            });
            config["state_topic"] = status.into();
        } else {
            config["device"] = json!({
                "identifiers": [format!("{gateway}.{name}")],
                "name": format!("{site} {name}"),
                "model": model,
                "via_device": gateway,
            });
            (config["state_topic"], config["expire_after"]) = (telemetry.into(), expiry_s.into());
        }
        config["name"] = title(key).into();
        config["unique_id"] = format!("{gateway}.{name}.{key}").into();
        config["value_template"] = format!("{{{{ {state} }}}}").into();
        (config["availability"], config["availability_mode"]) = (availability.into(), "all".into());
        config["origin"] = json!({ "name": "sitewatt", "sw_version": version });
        config
            .as_object_mut()
            .into_iter()
            .for_each(|keys| keys.retain(|_, value| !value.is_null()));
        // Doubling keeps `a-b` with `c` apart from `a` with `b-c`.
        let object = format!("{}-{key}", name.replace('-', "--"));
        (format!("{prefix}/{platform}/{node}/{object}/config"), config.to_string())
    }
}

fn on_if(condition: &str) -> String {
    format!("'ON' if {condition} else 'OFF'")
}

fn title(key: &str) -> String {
    if key == "soc" {
        return "State of charge".to_owned();
    }
    let words = key.trim_start_matches('-').replace('_', " ");
    let mut letters = words.chars();
    letters.next().map(|first| first.to_ascii_uppercase()).into_iter().chain(letters).collect()
}
