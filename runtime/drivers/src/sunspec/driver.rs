//! The `sunspec` driver: its settings, and the two halves that run side by side.

use std::{sync::Arc, time::Duration};

use sitewatt_config::{Declaration, Problems};
use sitewatt_control::{DeviceSpec, FlashBudget, Kind, WriteRules};

use super::{
    curves::{self, Function},
    polling::{self, Findings},
    quantities::Role,
    server::Profile,
    writing,
};
use crate::{
    Claim, Context, Driver, DriverType, Reporter, Work,
    modbus::{Address, Unit},
    stand_in::{ModbusUnit, StandIn},
};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "sunspec",
    keys: include_str!("keys.toml"),
    files: &[],
    declare: |_| Declaration { takes_bounds: true, ..Declaration::default() },
    prepare: |device, problems| Some(Arc::new(Settings::read(device, problems)?)),
};

pub(super) const CONTROL: &str = "power_setpoint";

const INVERTER_CONTROLS: &[&str] =
    &[CONTROL, "enabled", "reactive_power_setpoint", "power_factor_setpoint"];
const SECOND: Duration = Duration::from_secs(1);
/// About the most that the 16-bit timers of models 123 and 124 hold.
const LONGEST_REVERT: Duration = Duration::from_secs(18 * 3600);

pub(super) struct Settings {
    address: Address,
    pub base: Option<u16>,
    /// From 1.
    pub instance: usize,
    pub invert: bool,
    pub invert_power_factor: bool,
    pub connected_above_v: Option<f64>,
    pub curves: Vec<Function>,
    /// `None` for registers in flash, which cannot afford the refreshes that a timer needs.
    pub revert_after: Option<Duration>,
    writes_per_day: Option<u32>,
    pub spec: DeviceSpec,
    pub role: Role,
    pub poll: Duration,
}

/// What both halves know of a running device.
pub(super) struct Device {
    pub unit: Unit,
    pub reporter: Reporter,
    pub settings: Arc<Settings>,
}

impl Settings {
    fn read(device: &sitewatt_config::Device, problems: &Problems) -> Option<Self> {
        let (mut section, kind) = (device.settings.open(problems), device.spec.kind);
        let role = match kind {
            Kind::Pv => Role::Inverter,
            Kind::Battery => Role::Storage,
            Kind::Grid | Kind::Circuit | Kind::Load | Kind::Genset | Kind::EvCharger => Role::Meter,
            Kind::Weather => Role::Weather,
            Kind::Tariff | Kind::Signals => {
                let problem = section.problem("driver", format!("SunSpec has no {kind} device"));
                section.report(problem.help("use the `mqtt` driver"));
                return None;
            }
        };
        let address = Address::read(&mut section);
        let base = section.integer("base", 0..=65532).map(|base| base as u16);
        let instance = section.integer("instance", 1..=256).unwrap_or(1) as usize;
        let invert = section.get("invert").unwrap_or(false);
        let invert_power_factor =
            kind == Kind::Pv && section.get("invert_power_factor") == Some(true);
        let connected_above_v =
            (kind == Kind::Grid).then(|| section.number("connected_above_v", 1.0..=1e6));
        let curves = matches!(kind, Kind::Pv | Kind::Battery).then(|| section.table("curves"));
        let curves = curves.flatten().map(curves::read).unwrap_or_default();
        let revert_after = section.duration("revert_after", 2 * SECOND..=LONGEST_REVERT);
        let writes_per_day = section.integer("writes_per_day", 1..=100_000).map(|n| n as u32);
        if revert_after.is_some() && writes_per_day.is_some() {
            let why = "a revert timer needs refreshes, which `writes_per_day` rules out";
            section.error("revert_after", why);
        }
        section.finish();
        Some(Self {
            address: address?,
            base,
            instance,
            invert,
            invert_power_factor,
            connected_above_v: connected_above_v.flatten(),
            curves,
            revert_after: writes_per_day.is_none().then(|| revert_after.unwrap_or(60 * SECOND)),
            writes_per_day,
            spec: device.spec.clone(),
            role,
            poll: device.poll,
        })
    }

    pub fn fallback(&self, control: &str) -> Option<f64> {
        self.spec.controls.iter().find(|spec| spec.name == control)?.fallback
    }
}

impl Driver for Settings {
    fn equipment(&self) -> String {
        let Self { address: Address { endpoint, unit, .. }, role, instance, .. } = self;
        format!("{endpoint} {unit} {role:?} {instance}")
    }

    fn write_rules(&self, control: &str) -> Result<WriteRules, String> {
        let controls = match self.role {
            Role::Inverter => INVERTER_CONTROLS,
            Role::Storage => &[CONTROL],
            Role::Meter | Role::Weather => &[],
        };
        if !controls.contains(&control) {
            return Err(format!("the sunspec driver cannot write {}.{control}", self.spec.name));
        }
        let Self { base, invert, invert_power_factor, spec, .. } = self;
        let encoding = format!("{base:?} {invert} {invert_power_factor} {:?}", spec.nameplate);
        let budget = |writes_per_day| FlashBudget::new(writes_per_day, true, &encoding);
        Ok(WriteRules {
            refresh: self.revert_after.map(|after| after / 2),
            // With a fallback, model 704 keeps its timer running on a released inverter too.
            refresh_release: self.fallback(control).is_some(),
            revert_after: self.revert_after,
            flash: self.writes_per_day.map(budget),
            ..WriteRules::default()
        })
    }

    fn claims(&self) -> Vec<Claim> {
        self.address.endpoint.claims()
    }

    fn stand_in(&self, _: &sitewatt_config::Device) -> StandIn {
        let Some(profile) = Profile::of(&self.spec) else { return StandIn::Impossible };
        let (endpoint, number) = (self.address.endpoint.clone(), self.address.unit);
        StandIn::Unit(ModbusUnit {
            endpoint,
            number,
            registers: profile.into(),
            is_optional: false,
        })
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let Context { reporter, writes, shared, .. } = context;
        let unit =
            shared.with(|links| self.address.open(links)).vital(self.spec.kind == Kind::Grid);
        let device = Device { unit, reporter, settings: self };
        Box::pin(async move {
            let findings = Findings::default();
            tokio::select! {
                biased;
                () = writing::run(&device, &findings, &writes) => {}
                () = polling::run(&device, &findings) => {}
                () = curves::run(&device, &findings) => {}
            }
        })
    }
}
