//! Makes up a site: its devices and their delays, its plugins, its weather and its faults.

use std::fmt::Write as _;

use fastrand::Rng;

/// Load, sun and cars stay as they are for this long. A fault comes only at its start.
pub const STRETCH_S: usize = 300;
const STRETCHES: usize = 4;
/// 6 A on three phases.
pub const FLOOR_W: f64 = 4140.0;

/// From this seed on, sites may also have groups, a hybrid, a circuit and cars with one phase.
pub const FIRST_WIRED_SEED: u64 = 10_000;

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
    /// The rating of the AC stage that the first battery shares with the first array.
    pub hybrid_w: Option<f64>,
    pub pv_w: f64,
    /// Of the circuit that feeds all chargers. Each is wired one phase further on than the last.
    pub fuse_a: Option<f64>,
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
        let wiring = &mut Rng::with_seed(!seed);
        let mut has_feature = || seed >= FIRST_WIRED_SEED && wiring.bool();
        let (mut pv_w, arrays, is_hybrid) = (0.0, random.usize(1..=2), has_feature());
        for place in 0..arrays {
            let rated_w = between(random, 3000.0, 12_000.0, 1000.0);
            site.add_steered(random, &format!("pv{place}"), "pv", rated_w, "", "");
            site.hybrid_w = site.hybrid_w.or(is_hybrid.then_some(rated_w));
            pv_w += rated_w;
        }
        site.pv_w = pv_w;
        if arrays == 2 && has_feature() {
            site.file += "[devices.roof]\ndriver = 'group'\nmembers = ['pv0', 'pv1']\n";
        }
        let batteries = random.usize(0..=2);
        let is_grouped = batteries == 2 && has_feature();
        if is_grouped {
            site.file += "[devices.store]\ndriver = 'group'\nmembers = ['battery0', 'battery1']\n";
            site.add_plugin("rules", "battery-rules", "");
        }
        for place in 0..batteries {
            let (name, rated_w) =
                (format!("battery{place}"), between(random, 2000.0, 8000.0, 1000.0));
            let coupled = if is_hybrid && place == 0 { "coupled_to = 'pv0'" } else { "" };
            let plate = format!("capacity_wh = 30000\n{coupled}");
            site.add_steered(random, &name, "battery", rated_w, &plate, "");
            site.batteries_w.push(rated_w);
            if random.u8(..4) > 0 && !is_grouped {
                let bind = format!("bind = {{ setpoint = '{name}.power_setpoint' }}");
                site.add_plugin(&format!("rules{place}"), "battery-rules", &bind);
            }
        }
        let cars = random.usize(0..=3);
        if cars > 0 && has_feature() {
            let fuse_a = *site.fuse_a.insert(between(random, 10.0, 32.0, 2.0));
            let plate = format!("fuse_a = {fuse_a}");
            if has_feature() {
                let late = format!("report_delay = '{}s'", between(random, 0.0, 8.0, 0.5));
                site.add_device("garage", "circuit", &plate, &late);
            } else {
                site.file +=
                    &format!("[devices.garage]\nkind = 'circuit'\ndriver = 'unmetered'\n{plate}\n");
            }
        }
        for place in 0..cars {
            let mut channels = format!(
                "channels.power = {{ topic = 'car{place}/power' }}\n\
                 channels.plugged = {{ topic = 'car{place}/plugged' }}\n\
                 controls.power_setpoint = {{ topic = 'car{place}/limit' }}"
            );
            let mut car = "";
            if site.fuse_a.is_some() {
                let phases = [0, 1, 2].map(|own| format!("l{}", 1 + (place + own) % 3));
                write!(channels, "\ncircuit = 'garage'\nwired_to = {phases:?}").unwrap();
                for own in 1..=3 {
                    write!(channels, "\nchannels.current_l{own}.topic = 'car{place}/{own}'")
                        .unwrap();
                }
                car = if has_feature() { "car.phases = 1" } else { "" };
            }
            site.add_steered(
                random,
                &format!("car{place}"),
                "ev-charger",
                11_040.0,
                &channels,
                car,
            );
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

    fn add_steered(
        &mut self,
        random: &mut Rng,
        name: &str,
        kind: &str,
        rated_w: f64,
        more: &str,
        of_model: &str,
    ) {
        let (dead_s, lag_s) = (between(random, 0.0, 5.0, 0.5), between(random, 0.0, 1.0, 0.5));
        let model = format!("dead_time = '{dead_s}s'\nlag = '{lag_s}s'\n{of_model}");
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
