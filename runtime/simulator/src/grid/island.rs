//! What keeps the site alive while the grid is dead: `[simulation.island]`.
//!
//! Either a battery's inverter forms the island and takes up the balance by itself, or all hangs on
//! a DC bus whose capacitor takes it up, `C V dV/dt = pv + battery - load` (Xu 2014, equation
//! 3.40). An island that cannot be balanced goes dark, and tries again after a while.
//!
//! A generating set that is on line forms the island in their place. With no former at all, loads
//! are impedances, and `V / V_before = √(P / P_load)` (Blackstone 2021, equation 5.3).

use std::time::Duration;

use sitewatt_config::{Section, Site};
use sitewatt_control::{Kind, SiteSpec, did_you_mean};

use super::{DEAD_VOLTAGE, Former, Grid, Supply};
use crate::environment::Conditions;
use crate::models::{Flows, Wave};

/// Converters trip when a DC bus is off its rated voltage by this share.
const BUS_TRIP: f64 = 0.3;
/// An inverter's island counts as balanced within these watts.
const BALANCED_W: f64 = 1.0;
/// No inverter drives the voltage higher than this many times what it was.
const HIGHEST_SWELL: f64 = 1.5;

#[derive(Clone, Debug)]
pub enum BackupKind {
    Nothing,
    Battery { ride_through_s: f64 },
    DcBus { voltage_v: f64, capacitance_f: f64, meter: String },
}

#[derive(Clone, Debug)]
pub struct Backup {
    pub kind: BackupKind,
    restart_s: f64,
}

impl Backup {
    pub(crate) fn read(mut table: Section, site: &Site) -> Option<Self> {
        let seconds = |table: &mut Section, key| {
            let given = table.duration(key, Duration::ZERO..=Duration::from_secs(86_400));
            given.map_or(10.0, |given| given.as_secs_f64())
        };
        table.need("formed_by", "\"battery\"");
        let choices = ["battery", "dc-bus", "nothing"].map(|word| (word, word));
        let kind = match table.choice("formed_by", &choices)? {
            "nothing" => BackupKind::Nothing,
            "battery" => {
                BackupKind::Battery { ride_through_s: seconds(&mut table, "ride_through") }
            }
            _ => BackupKind::DcBus {
                voltage_v: table.number("voltage_v", 1.0..=2000.0).unwrap_or(36.0),
                capacitance_f: table.number("capacitance_f", 1e-6..=1e4).unwrap_or(2.0),
                meter: read_meter(&mut table, site)?,
            },
        };
        let has_battery = site.devices.iter().any(|device| device.spec.kind == Kind::Battery);
        if matches!(kind, BackupKind::Battery { .. }) && !has_battery {
            table.error("formed_by", "the site has no battery");
        }
        let has_set = site.devices.iter().any(|device| device.spec.kind == Kind::Genset);
        if matches!(kind, BackupKind::DcBus { .. }) && has_set {
            table.error("formed_by", "the model of a DC bus takes no generating set");
        }
        let restart_s = seconds(&mut table, "restart");
        table.finish();
        Some(Self { kind, restart_s })
    }

    pub(crate) fn is_meter(&self, device: &str) -> bool {
        matches!(&self.kind, BackupKind::DcBus { meter, .. } if meter == device)
    }
}

fn read_meter(table: &mut Section, site: &Site) -> Option<String> {
    let name = table.need("meter", "\"bus\"").text("meter")?;
    let meters: Vec<_> = (site.devices.iter().map(|device| &device.spec))
        .filter(|spec| spec.kind == Kind::Signals && spec.reads.iter().any(|r| r.name == "voltage"))
        .map(|spec| &spec.name)
        .collect();
    if !meters.contains(&&name) {
        let message = format!("there is no `signals` device `{name}` with a channel `voltage`");
        table.report(table.problem("meter", message).help(did_you_mean(&name, meters)));
    }
    Some(name)
}

pub struct Island {
    mains: Box<dyn Grid>,
    backup: Option<Backup>,
    nominal_hz: f64,
    nominal_v: f64,
    /// The supply of the step before.
    last: Supply,
    /// The energy that a DC bus has gained since it was last at its rated voltage.
    gained_j: f64,
    unbalanced_s: f64,
    /// How much longer it stays dark, if it is.
    dark_s: Option<f64>,
}

impl Island {
    pub fn new(mains: Box<dyn Grid>, backup: Option<Backup>, site: &SiteSpec) -> Self {
        Self {
            mains,
            backup,
            nominal_hz: site.nominal_frequency_hz,
            nominal_v: site.nominal_voltage_v,
            last: Supply::default(),
            gained_j: 0.0,
            unbalanced_s: 0.0,
            dark_s: None,
        }
    }

    fn live_supply(&self, speed: f64, voltage: f64, former: Option<Former>) -> Supply {
        let (frequency, voltage) = (speed * self.nominal_hz, voltage * self.nominal_v);
        Supply { frequency, voltage, energised: true, former, ..Supply::default() }
    }

    /// None if the island has collapsed.
    fn supply_from_backup(&mut self, flows: &Flows, elapsed_s: f64) -> Option<Supply> {
        match self.backup.as_ref()?.kind {
            BackupKind::Nothing => self.supply_with_no_former(flows),
            BackupKind::Battery { ride_through_s } => {
                let unbalanced = flows.unbalanced.abs() > BALANCED_W;
                self.unbalanced_s = if unbalanced { self.unbalanced_s + elapsed_s } else { 0.0 };
                // The voltage at which resistive loads would take what there is.
                let served = 1.0 - flows.unbalanced / flows.load.max(BALANCED_W);
                let supply =
                    self.live_supply(1.0, served.clamp(0.25, 1.44).sqrt(), Some(Former::Battery));
                (self.unbalanced_s <= ride_through_s).then_some(supply)
            }
            BackupKind::DcBus { voltage_v, capacitance_f, .. } => {
                self.gained_j -= flows.unbalanced * elapsed_s;
                let rated_j = capacitance_f * voltage_v * voltage_v / 2.0;
                let share = (1.0 + self.gained_j / rated_j).max(0.0).sqrt();
                let supply = Supply {
                    bus_voltage: Some(share * voltage_v),
                    ..self.live_supply(1.0, 1.0, None)
                };
                ((share - 1.0).abs() < BUS_TRIP).then_some(supply)
            }
        }
    }

    /// Inverters that only follow keep a live island going, but never start one.
    fn supply_with_no_former(&self, flows: &Flows) -> Option<Supply> {
        let before = self.last.served.unwrap_or(1.0);
        let ratio = (flows.pv + flows.battery).max(0.0) / flows.load.max(BALANCED_W);
        let served = (before * ratio).min(HIGHEST_SWELL * HIGHEST_SWELL);
        let voltage = self.last.voltage * (served / before).sqrt();
        let alive =
            self.live_supply(self.last.frequency / self.nominal_hz, 1.0, Some(Former::Nothing));
        (voltage > DEAD_VOLTAGE * self.nominal_v).then_some(Supply {
            voltage,
            served: Some(served),
            ..alive
        })
    }

    fn dead_or_connected(&self, mains: Supply) -> Supply {
        let bus_voltage = match self.backup.as_ref().map(|backup| &backup.kind) {
            Some(BackupKind::DcBus { voltage_v, .. }) => {
                Some(f64::from(mains.connected) * voltage_v)
            }
            _ => None,
        };
        Supply { bus_voltage, ..mains }
    }
}

impl Grid for Island {
    fn step(&mut self, conditions: &Conditions, flows: &Flows, elapsed_s: f64) -> Supply {
        let mains = self.mains.step(conditions, flows, elapsed_s);
        self.dark_s = self.dark_s.map(|left_s| left_s - elapsed_s).filter(|left_s| *left_s > 0.0);
        let (mut island, gensets_w) = (None, flows.gensets.rated_w);
        if mains.connected || gensets_w > 0.0 {
            self.dark_s = None;
        } else if self.dark_s.is_none() {
            island = self.supply_from_backup(flows, elapsed_s);
            self.dark_s = self.backup.as_ref().filter(|_| island.is_none()).map(|b| b.restart_s);
        }
        if island.is_none() {
            (self.gained_j, self.unbalanced_s) = (0.0, 0.0);
        }
        if !mains.connected && gensets_w > 0.0 {
            let Wave { speed, voltage } = flows.gensets.wave.unwrap_or(Wave::NOMINAL);
            island = Some(Supply {
                gensets_w,
                ..self.live_supply(speed, voltage, Some(Former::Genset))
            });
        }
        self.last = island.unwrap_or_else(|| self.dead_or_connected(mains));
        self.last
    }
}
