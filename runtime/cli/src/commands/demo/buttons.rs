//! What the dashboard lets the user do to each modelled site.

use serde_json::{Value, json};
use sitewatt_simulator::events::EventSender;
use sitewatt_web::Scene;

use super::scenario::Scenario;

pub fn scenes(scenario: Scenario, events: &EventSender) -> Vec<Scene> {
    let scene = |name, label, duration: &str, mut event: Value| {
        event["duration"] = duration.into();
        let events = events.clone();
        Scene { name, label, play: Box::new(move || events.add(event.clone())) }
    };
    let cloud = scene("cloud", "Send a cloud", "20s", json!({ "kind": "cloud", "depth": 0.8 }));
    let load = json!({ "kind": "load-step", "power_w": 3000 });
    let load = scene("load", "Switch on 3 kW", "20s", load);
    match scenario {
        Scenario::Pv => {
            let trip = json!({ "kind": "generator-trip" });
            vec![scene("generator-trip", "Trip a generator", "20s", trip), cloud, load]
        }
        Scenario::Home => {
            let limit = json!({ "kind": "set", "quantity": "utility.import_limit", "value": 4200 });
            vec![cloud, load, scene("limit", "Limit import to 4.2 kW", "30s", limit)]
        }
        Scenario::Microgrid => vec![
            cloud,
            load,
            scene("outage", "Cut the grid", "60s", json!({ "kind": "outage" })),
            scene("genset-trip", "Trip the diesel set", "20s", json!({ "kind": "genset-trip" })),
        ],
    }
}
