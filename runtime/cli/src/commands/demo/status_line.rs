//! The line that shows what the site and its plugins are doing.

use std::io::{self, IsTerminal, Write};

use sitewatt_control::{DeviceView, Kind, Pending, PluginState, Snapshot};

use super::Scenario;

/// A log gets one line for this many redraws of a terminal's.
const REDRAWS_PER_LINE: u32 = 5;

#[derive(Default)]
pub struct StatusLine {
    redraws: u32,
    /// What was last said of who steers what.
    steering: String,
}

impl StatusLine {
    /// On a terminal the line is redrawn, and kept whenever a plugin takes or gives up a control.
    pub fn show(&mut self, scenario: Scenario, snapshot: &Snapshot) -> io::Result<()> {
        let mut out = io::stdout().lock();
        let (steering, actions) = if scenario == Scenario::Pv {
            actions(snapshot)
        } else {
            situation(scenario, snapshot)
        };
        let line = format!("{} | {actions}", readings(scenario, snapshot));
        let changed = steering != std::mem::replace(&mut self.steering, steering.clone());
        if out.is_terminal() {
            // A line that wrapped could not be redrawn, so wrapping is off while it is written.
            let keep = if changed { format!("{line}\n") } else { String::new() };
            write!(out, "\r\x1b[K{keep}\x1b[?7l{line}\x1b[?7h\r")?;
        } else if changed || self.redraws.is_multiple_of(REDRAWS_PER_LINE) {
            writeln!(out, "{line}")?;
        }
        self.redraws += 1;
        out.flush()
    }
}

impl Drop for StatusLine {
    fn drop(&mut self) {
        if io::stdout().is_terminal() {
            let _ = writeln!(io::stdout());
        }
    }
}

fn readings(scenario: Scenario, snapshot: &Snapshot) -> String {
    let value = |name: &str| snapshot.channel(name).and_then(|channel| channel.value);
    let show = |name, scale: f64, width: usize, decimals: usize| match value(name) {
        Some(value) => format!("{:width$.decimals$}", value * scale),
        None => format!("{:>width$}", "-"),
    };
    let kw = |name| show(name, 1e-3, 4, 1);
    let site = match scenario {
        Scenario::Pv => format!(
            "{} Hz | PV {} of {} kW | battery {} kW",
            show("grid.frequency", 1.0, 6, 3),
            show("pv.power", 1e-3, 5, 2),
            show("estimate.available_power", 1e-3, 5, 2),
            show("battery.power", 1e-3, 5, 2),
        ),
        Scenario::Home => format!(
            "| grid {} PV {} battery {} car {} kW",
            kw("grid.power"),
            kw("pv.power"),
            kw("battery.power"),
            kw("wallbox.power"),
        ),
        Scenario::Microgrid => format!(
            "{} Hz | grid {} PV {} battery {} diesel {} kW",
            show("pv.frequency", 1.0, 5, 2),
            if value("grid.connected") == Some(0.0) { "lost".to_owned() } else { kw("grid.power") },
            kw("pv.power"),
            kw("battery.power"),
            kw("diesel.power"),
        ),
    };
    format!("{:4.0} s {site}", snapshot.uptime_s)
}

/// What is going on where too many plugins steer to name each: without figures, and in full.
fn situation(scenario: Scenario, snapshot: &Snapshot) -> (String, String) {
    let value = |name: &str| snapshot.channel(name).and_then(|channel| channel.value);
    let is_shed = |device: &&DeviceView| {
        let enabled = snapshot.control(&format!("{}.enabled", device.name));
        device.kind == Kind::Load && enabled.is_some_and(|c| c.setpoint.value == Some(0.0))
    };
    let mut parts: Vec<_> = snapshot
        .devices
        .iter()
        .filter(is_shed)
        .map(|load| format!("{} is shed", load.name))
        .collect();
    if scenario == Scenario::Home {
        parts.extend(value("utility.import_limit").map(|watts| format!("limit {watts} W")));
        parts.extend(value("planner.saving").map(|saving| format!("the plan saves {saving:.2}")));
    } else {
        parts.extend(snapshot.plugin("guard").map(|guard| guard.status.clone()));
    }
    let failed = snapshot.plugins.iter().filter(|plugin| plugin.state == PluginState::Failed);
    parts.extend(failed.map(|plugin| format!("{} ({})", plugin.name, plugin.status)));
    let text = parts.join(", ");
    (text.replace(|c: char| c.is_ascii_digit() || c == '-', ""), text)
}

/// The plugins that steer something or are in trouble: their names alone, and in full.
fn actions(snapshot: &Snapshot) -> (String, String) {
    let mut actions = Vec::new();
    for device in &snapshot.devices {
        for control in &device.controls {
            let link = control.chain.iter().rfind(|link| !link.shadow && !link.request.is_empty());
            let Pending { value, min, max } = control.setpoint;
            let [value, min, max] = [value, min, max].map(|watts| watts.map(f64::round));
            let setpoint = Pending { value, min, max };
            if let Some(link) = link.filter(|_| setpoint != Pending::default()) {
                let text = format!("sets {} to {setpoint} {}", device.name, control.unit);
                actions.push((&link.plugin, text));
            }
        }
    }
    for plugin in snapshot.plugins.iter().filter(|plugin| plugin.state != PluginState::Running) {
        actions.push((&plugin.name, format!("({})", plugin.status)));
    }
    let names = actions.iter().map(|(name, _)| name.as_str()).collect();
    let texts: Vec<_> = actions.iter().map(|(name, text)| format!("{name} {text}")).collect();
    (names, if texts.is_empty() { "plugins stand by".into() } else { texts.join(", ") })
}
