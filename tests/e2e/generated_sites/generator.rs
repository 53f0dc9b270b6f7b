//! Makes up a site: its devices and their delays, its plugins, its weather and its faults.

use std::fmt::Write as _;

use fastrand::Rng;

/// Load, sun and cars stay as they are for this long. A fault comes only at its start.
pub const STRETCH_S: usize = 300;
const STRETCHES: usize = 4;
/// 6 A on three phases.
pub const FLOOR_W: f64 = 4140.0;

pub struct Stretch {
    pub load_w: f64,
    pub sun_w: f64,
    pub plugged: Vec<bool>,
}

#[derive(Default)]
pub struct Site {
    pub file: String,
    pub import_limit_w: f64,
    pub export_limit_w: f64,
    /// Of the meter.
    pub noise_w: f64,
    pub batteries_w: Vec<f64>,
    pub stretches: Vec<Stretch>,
    names: Vec<String>,
}

/// A multiple of `step` from `low` to `high`.
fn between(random: &mut Rng, low: f64, high: f64, step: f64) -> f64 {
    low + step * ((high - low) / step * random.f64()).round()
}

impl Site {
    pub fn generate(seed: u64) -> Self {
        let random = &mut Rng::with_seed(seed);
        let mut site = Self {
            file: format!(
                "version = 1\n[site]\nid = 'made-up'\nnominal_frequency_hz = 50\n\
                 nominal_voltage_v = 230\n[simulation]\nseed = {seed}\n"
            ),
            import_limit_w: between(random, 6000.0, 24_000.0, 1000.0),
            export_limit_w: between(random, 0.0, 8000.0, 2000.0),
            noise_w: between(random, 0.0, 20.0, 10.0),
            ..Self::default()
        };
        let (delay_s, every_s) = (between(random, 0.0, 8.0, 0.5), between(random, 0.5, 2.0, 0.5));
        let late = format!(
            "report_delay = '{delay_s}s'\nreport_every = '{every_s}s'\nnoise.power = {}",
            site.noise_w
        );
        site.add_device("grid", "grid", "", &late);
        let mut pv_w = 0.0;
        for place in 0..random.usize(1..=2) {
            let rated_w = between(random, 3000.0, 12_000.0, 1000.0);
            site.add_steered(random, &format!("pv{place}"), "pv", rated_w, "");
            pv_w += rated_w;
        }
        for place in 0..random.usize(0..=2) {
            let (name, rated_w) =
                (format!("battery{place}"), between(random, 2000.0, 8000.0, 1000.0));
            site.add_steered(random, &name, "battery", rated_w, "capacity_wh = 30000");
            site.batteries_w.push(rated_w);
            if random.u8(..4) > 0 {
                let bind = format!("bind = {{ setpoint = '{name}.power_setpoint' }}");
                site.add_plugin(&format!("rules{place}"), "battery-rules", &bind);
            }
        }
        let cars = random.usize(0..=3);
        for place in 0..cars {
            let channels = format!(
                "channels.power = {{ topic = 'car{place}/power' }}\n\
                 channels.plugged = {{ topic = 'car{place}/plugged' }}\n\
                 controls.power_setpoint = {{ topic = 'car{place}/limit' }}"
            );
            site.add_steered(random, &format!("car{place}"), "ev-charger", 11_040.0, &channels);
        }
        if cars > 0 {
            site.file += "[mqtt]\nurl = 'mqtt://127.0.0.1:1883'\n";
        }
        if cars > 0 && random.bool() {
            site.add_plugin("cars", "ev-charging", "config = { mode = 'now' }");
        }
        let limits = format!(
            "config = {{ import_limit_w = {}, export_limit_w = {} }}",
            site.import_limit_w, site.export_limit_w
        );
        site.add_plugin("limit", "grid-limit", &limits);
        for place in 0..STRETCHES {
            site.stretches.push(Stretch {
                load_w: between(random, 200.0, 12_000.0, 100.0),
                sun_w: (pv_w * between(random, -0.3, 1.0, 0.1)).max(0.0).round(),
                plugged: (0..cars).map(|_| random.bool()).collect(),
            });
            site.add_fault(random, place * STRETCH_S);
        }
        site
    }

    fn add_device(&mut self, name: &str, kind: &str, plate: &str, model: &str) {
        self.names.push(name.to_owned());
        let link = match kind {
            "ev-charger" => "driver = 'mqtt'".to_owned(),
            _ => format!(
                "driver = 'sunspec'\nurl = 'tcp://127.0.0.1:1502'\nunit = {}",
                self.names.len()
            ),
        };
        self.file += &format!(
            "[devices.{name}]\nkind = '{kind}'\n{link}\n{plate}\n[simulation.devices.{name}]\n{model}\n"
        );
    }

    fn add_steered(&mut self, random: &mut Rng, name: &str, kind: &str, rated_w: f64, more: &str) {
        let (dead_s, lag_s) = (between(random, 0.0, 5.0, 0.5), between(random, 0.0, 1.0, 0.5));
        let model = format!("dead_time = '{dead_s}s'\nlag = '{lag_s}s'");
        self.add_device(name, kind, &format!("rated_power_w = {rated_w}\n{more}"), &model);
    }

    fn add_plugin(&mut self, name: &str, code: &str, more: &str) {
        self.file += &format!("[plugins.{name}]\nuse = '{code}'\n{more}\n");
    }

    /// In half of the stretches a device is silent or restarts, or the meter is stuck.
    fn add_fault(&mut self, random: &mut Rng, start_s: usize) {
        let device = &self.names[random.usize(..self.names.len())];
        let fault = match random.u8(..6) {
            0 => format!("kind = 'silence'\ndevice = '{device}'"),
            1 => format!("kind = 'restart'\ndevice = '{device}'"),
            2 => format!(
                "kind = 'set'\nquantity = 'grid.power'\nvalue = {}",
                random.i32(-4000..4000)
            ),
            _ => return,
        };
        let (at_s, for_s) = (start_s + random.usize(..10), random.u8(5..45));
        self.file +=
            &format!("[[simulation.events]]\nat = '{at_s}s'\nduration = '{for_s}s'\n{fault}\n");
    }

    pub fn input(&self) -> String {
        let cars = self.stretches[0].plugged.len();
        let mut rows = "time,load_power,pv_available_power".to_owned();
        (0..cars).for_each(|car| write!(rows, ",car{car}.plugged").unwrap());
        for (place, Stretch { load_w, sun_w, plugged }) in self.stretches.iter().enumerate() {
            for second in [place * STRETCH_S, (place + 1) * STRETCH_S - 1] {
                write!(rows, "\n{second},{load_w},{sun_w}").unwrap();
                plugged.iter().for_each(|it| write!(rows, ",{}", u8::from(*it)).unwrap());
            }
        }
        rows + "\n"
    }
}
