//! The sites that `demo` can run, and what happens on each.

use std::fmt::Write as _;

use serde_json::{Value, json};
use sitewatt_simulator::input::Quantity::{self, Irradiance, LoadPower};

#[derive(Clone, Copy, PartialEq, clap::ValueEnum)]
pub enum Scenario {
    /// An array and a battery answer frequency events
    Pv,
    /// A battery, a car and a heat pump meet a tariff and a utility's limit
    Home,
    /// The grid fails, and a battery and a diesel set take over
    Microgrid,
}

const FORECAST_FILE: &str = "forecast.json";
const FORECAST_DAYS: i64 = 14;

/// For the end of `[simulation]`: a grid that feels a generator's trip, and not the site.
const LARGE_GRID: &str = "grid = \"steam\"\nsystem.base_power_w = 2062e6\n";
/// The home's car leaves on the hour, this many hours after the start.
const CAR_STAYS_H: i64 = 12;

/// What makes the home show itself within a minute, at any time of day.
const HOME_EDITS: [(&str, &str); 5] = [
    ("cycle = \"1s\"", "cycle = \"200ms\""),
    (
        "\n# Learns",
        "\n# Synthetic. It stands in for the forecast below, which needs a day to learn.\n\
         [devices.outlook]\nkind = \"signals\"\ndriver = \"series\"\n\
         channels.load_forecast = { series = true, unit = \"W\", \
         file = \"forecast.json\", column = \"load\" }\n\
         channels.pv_forecast = { series = true, unit = \"W\", \
         file = \"forecast.json\", column = \"pv\" }\n\
         \n# Learns",
    ),
    ("\"forecast.load_forecast\"", "\"outlook.load_forecast\""),
    ("\"forecast.pv_forecast\"", "\"outlook.pv_forecast\""),
    ("{ arrive = \"18:00\", leave = \"07:00\"", "{ arrive = \"00:00\", leave = \"23:59\""),
];
const HOME_HASTE: [(&str, &str); 3] = [
    // Below `min_soc` the car charges at once, and it has a plan for the rest.
    ("target_soc = 80", "target_soc = 80, min_soc = 55, min_on = \"5s\", min_off = \"5s\""),
    (
        "min_on = \"2m\", min_off = \"5m\"",
        "min_on = \"5s\", min_off = \"10s\", restore_delay = \"3s\", shed_delay = \"2s\"",
    ),
    ("charger_pause = \"2m\"", "charger_pause = \"5s\""),
];

impl Scenario {
    pub fn file_name(self) -> &'static str {
        match self {
            Self::Pv => "demo.toml",
            Self::Home => "home.toml",
            Self::Microgrid => "microgrid.toml",
        }
    }

    pub fn site(self) -> String {
        match self {
            Self::Pv => include_str!("../../../../../configs/demo.toml").to_owned() + LARGE_GRID,
            Self::Microgrid => include_str!("../../../../../configs/microgrid.toml").to_owned(),
            Self::Home => (HOME_EDITS.iter().chain(&HOME_HASTE)).fold(
                include_str!("../../../../../configs/home.toml")
                    .replace("departure = \"07:00\"", &departure()),
                |text, (from, to)| text.replace(from, to),
            ),
        }
    }

    /// A file that the site file refers to.
    pub fn companion(self) -> Option<(&'static str, String)> {
        (self == Self::Home).then(|| (FORECAST_FILE, forecast(jiff::Timestamp::now().as_second())))
    }

    /// What is made up, unless an input gives it.
    pub fn synthetic(self) -> &'static [Quantity] {
        match self {
            Self::Pv => &Quantity::ALL,
            Self::Home => &[Irradiance, LoadPower],
            Self::Microgrid => &[Irradiance],
        }
    }

    pub fn setting(self) -> &'static str {
        match self {
            Self::Pv => "The gateway steers models of a 12 kW array and a battery over Modbus TCP.",
            Self::Home => {
                "The gateway steers models of a home over Modbus TCP and MQTT: PV, a battery,\n\
                 a car, a heat pump and a boiler. Prices follow today's clock.\n\
                 The planner's forecast is synthetic."
            }
            Self::Microgrid => {
                "The gateway steers models of a microgrid over Modbus TCP and MQTT:\n\
                 12 kW of PV, a battery, a 16 kW diesel set and three loads."
            }
        }
    }

    /// An edit to try.
    pub fn hint(self) -> &'static str {
        match self {
            Self::Pv => "droop = 0.03",
            Self::Home => "export_limit_w = 0",
            Self::Microgrid => "min_load = 0.5",
        }
    }

    /// The second at which each thing happens, for how many, what it is, and its event.
    fn scenes(self) -> Vec<(u32, u32, &'static str, Value)> {
        let set = |quantity, value| json!({ "kind": "set", "quantity": quantity, "value": value });
        let limit = |watts| set("utility.import_limit", watts);
        let cloud = json!({ "kind": "cloud", "depth": 0.9 });
        match self {
            Self::Pv => Vec::new(),
            Self::Home => vec![
                (15, 25, "The utility limits import to 8 kW: battery and car yield", limit(8000)),
                (35, 30, "A dark cloud comes: the car slows", cloud),
                (
                    40,
                    35,
                    "The limit falls to 100 W: the car stops, and the boiler waits for the sun",
                    limit(100),
                ),
            ],
            Self::Microgrid => vec![
                (
                    5,
                    85,
                    "The grid fails: the battery takes over, loads go, the set starts",
                    json!({ "kind": "outage" }),
                ),
                (40, 25, "The pump stops: the set eases off", set("pump.power", 0)),
                (
                    47,
                    15,
                    "The workshop stops too: PV is cut to keep the set loaded",
                    set("workshop.power", 0),
                ),
                (
                    70,
                    12,
                    "A dark cloud comes, and the set takes the load. At 90 s the grid is back",
                    cloud,
                ),
            ],
        }
    }

    pub fn events(self) -> Vec<Value> {
        let timed = |(at_s, for_s, _, mut event): (u32, u32, _, Value)| {
            event["at"] = format!("{at_s}s").into();
            event["duration"] = format!("{for_s}s").into();
            event["every"] = "2m".into();
            event
        };
        let winter = json!({ "kind": "set", "quantity": "air_temperature", "value": 2 });
        self.scenes().into_iter().map(timed).chain((self == Self::Home).then_some(winter)).collect()
    }

    pub fn programme(self) -> String {
        let mut text = String::new();
        for (at_s, _, what, _) in self.scenes() {
            let _ = writeln!(text, "{at_s:4} s  {what}.");
        }
        if text.is_empty() { text } else { format!("\nEvery two minutes:\n{text}") }
    }
}

fn departure() -> String {
    let hour = jiff::Timestamp::now().in_tz("Europe/Vienna").map_or(0, |now| now.hour());
    format!("departure = \"{:02}:00\"", (i64::from(hour) + CAR_STAYS_H) % 24)
}

/// By the hour in UTC: a sunny day, and a household with an evening peak.
fn forecast(now_s: i64) -> String {
    let slot = |hour: i64| {
        let of_day = hour.rem_euclid(24) as f64 + 0.5;
        let sun = (std::f64::consts::PI * (of_day - 5.0) / 12.0).sin().max(0.0);
        let evening = (-((of_day - 18.0) / 2.5).powi(2)).exp();
        let (load, pv) = ((900.0 + 2200.0 * evening).round(), (6000.0 * sun).round());
        json!({ "start": hour * 3600, "end": (hour + 1) * 3600, "load": load, "pv": pv })
    };
    let first = now_s / 3600 - 1;
    Value::from_iter((first..first + 24 * FORECAST_DAYS).map(slot)).to_string()
}
