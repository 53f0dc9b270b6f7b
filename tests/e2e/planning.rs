//! Seeded days for the battery planner. The benchmark shares this.

use std::f64::consts::PI;
use std::path::Path;
use std::sync::Arc;

use serde::Serialize;
use sitewatt_config::{Calendar, Problems, Source};
use sitewatt_control::{Engine, Input, Now, Program, Slot};

const MIDNIGHT: f64 = 1_780_272_000.0;

#[derive(Debug, Serialize)]
pub struct Day {
    pub hours: f64,
    /// Load and PV in kW, and the prices of import and export.
    pub slots: Vec<[f64; 4]>,
    pub battery_kw: f64,
    pub efficiency: f64,
    pub empty_kwh: f64,
    pub full_kwh: f64,
    pub stored_kwh: f64,
    pub wear: f64,
    pub grid_charging: bool,
    pub grid_discharging: bool,
    pub import_limit_kw: f64,
    pub export_limit_kw: f64,
}

impl Day {
    /// In turn: a spot tariff; one whose import price turns negative; a fixed feed-in price that
    /// is above the import price for some hours; and hourly slots with feed-in above it all day.
    pub fn seeded(seed: u64) -> Self {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut between = |low: f64, high: f64| low + (high - low) * random.f64();
        let (kind, peak_kw, swing) = (seed % 4, between(0.0, 9.0), between(0.02, 0.12));
        let (hours, dip_at) = (if kind == 3 { 1.0 } else { 0.25 }, between(2.0, 16.0));
        let slot = |index: u32| {
            let hour = hours * f64::from(index);
            let sun = (-(PI * hour / 12.0).cos()).max(0.0) * between(0.3, 1.0);
            let dip =
                if kind % 3 == 0 { 0.1 } else { 0.4 } * (-((hour - dip_at) / 1.5).powi(2)).exp();
            let spot = 0.1 + swing * (PI * (hour - 4.0) / 6.0).sin() + between(-0.02, 0.02) - dip;
            let (import, export) = match kind {
                0 | 1 => (spot + 0.15, spot),
                2 => (spot + 0.15, 0.09),
                _ => (spot + 0.05, 0.3),
            };
            [0.2 + 3.5 * between(0.0, 1.0).powi(4), peak_kw * sun, import, export]
        };
        let slots = (0..(24.0 / hours) as u32).map(slot).collect();
        let full_kwh = between(5.0, 20.0);
        Self {
            hours,
            slots,
            battery_kw: between(2.0, 7.0),
            efficiency: between(0.9, 0.99),
            empty_kwh: 0.1 * full_kwh,
            full_kwh,
            stored_kwh: between(0.1, 1.0) * full_kwh,
            wear: between(0.0, 0.06),
            grid_charging: between(0.0, 1.0) < 0.8,
            grid_discharging: between(0.0, 1.0) < 0.8,
            import_limit_kw: between(4.0, 16.0),
            export_limit_kw: between(1.0, 20.0),
        }
    }

    fn site(&self) -> String {
        format!(
            "version = 1
            site = {{ id = 'day', nominal_frequency_hz = 50, nominal_voltage_v = 230 }}
            devices.grid = {{ kind = 'grid', driver = 'none' }}
            devices.pv = {{ kind = 'pv', driver = 'none', rated_power_w = 9000 }}
            devices.tariff = {{ kind = 'tariff', driver = 'none' }}
            devices.outside = {{ kind = 'signals', driver = 'none', channels = {{ load_forecast.series = true, pv_forecast.series = true }} }}
            devices.battery = {{ kind = 'battery', driver = 'none', min_soc = 10, capacity_wh = {}, rated_power_w = {}, round_trip_efficiency = {} }}
            plugins.planner.use = 'battery-planner'
            plugins.planner.config = {{ final_value_per_kwh = 0, resolution = '{}h', wear_cost_per_kwh = {}, grid_charging = {}, grid_discharging = {}, import_limit_w = {}, export_limit_w = {} }}",
            1e3 * self.full_kwh, 1e3 * self.battery_kw, self.efficiency.powi(2), self.hours, self.wear,
            self.grid_charging, self.grid_discharging, 1e3 * self.import_limit_kw, 1e3 * self.export_limit_kw,
        )
    }

    /// An engine that has the day's inputs, and has not yet run.
    pub fn engine(&self, planner: &Arc<dyn Program>) -> (Engine, Now) {
        let site = Source::from_text(Path::new("day.toml"), &self.site())
            .unwrap()
            .site(&sitewatt_drivers::BUILT_IN, &Problems::default());
        let plugins = [(site.plugins[0].spec.clone(), planner.clone())];
        let mut engine = Engine::build(&site.spec, &site.device_specs(), &plugins).unwrap();
        let soc = 100.0 * self.stored_kwh / self.full_kwh;
        for (device, quantity, value) in
            [("grid", "power", 0.0), ("battery", "power", 0.0), ("battery", "soc", soc)]
        {
            let channel = engine.channel(device, quantity).unwrap();
            engine.apply(Input::Reading { channel, value: Some(value), sampled_s: 0.0 }).unwrap();
        }
        // The planner would wait for a device that has not spoken yet.
        let channel = engine.channel("pv", "power").unwrap();
        engine.apply(Input::Reading { channel, value: None, sampled_s: 0.0 }).unwrap();
        let columns = [
            ("outside", "load_forecast", 1e3),
            ("outside", "pv_forecast", 1e3),
            ("tariff", "import_price", 1.0),
            ("tariff", "export_price", 1.0),
        ];
        for (column, (device, quantity, scale)) in columns.into_iter().enumerate() {
            let time = |index: usize| MIDNIGHT + 3600.0 * self.hours * index as f64;
            let slot = |(index, row): (usize, &[f64; 4])| Slot {
                start: time(index),
                end: time(index + 1),
                value: scale * row[column],
            };
            let slots = self.slots.iter().enumerate().map(slot).collect();
            let channel = engine.channel(device, quantity).unwrap();
            engine.apply(Input::Series { channel, slots, sampled_s: 0.0 }).unwrap();
        }
        (engine, Now { monotonic_s: 0.0, wall: Calendar::new(site.zone).wall(MIDNIGHT) })
    }
}
