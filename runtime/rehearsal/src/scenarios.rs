//! The scenarios. Most have a run at noon, which presses on the export, and one at night, which
//! presses on the import.

use sitewatt_control::{DeviceSpec, Kind, did_you_mean};
use sitewatt_simulator::Interruption;
use sitewatt_simulator::time::seconds;

use crate::RehearsalError;
use crate::limits::Measure;
use crate::outline::{Outline, is_meter};
use crate::script::{Conditions, Fault, Hour, Load, Script, downtime};
use crate::signals::{Meaning, Signal};
use crate::sizes::{self, ORDERED_SHARE, Sizes};
use crate::words::power;

/// The share of the light that a thick cloud leaves.
const CLOUDED: f64 = 0.15;
const POWERED: [Kind; 5] = [Kind::Pv, Kind::Battery, Kind::EvCharger, Kind::Load, Kind::Genset];

pub struct Scenario {
    /// The family, and after a colon what sets this run apart.
    pub name: String,
    /// The error says why it does not apply.
    pub script: Result<Script, String>,
}

/// Runs by what sets each apart, or why the whole family does not apply.
type Family = Result<Vec<(String, Result<Script, String>)>, &'static str>;

/// Those that `wanted` names, or all if it is empty.
pub fn choose(outline: &Outline, wanted: &[String]) -> Result<Vec<Scenario>, RehearsalError> {
    let writer = ScriptWriter { outline, sizes: Sizes::of(outline), wanted };
    let mut all = Vec::new();
    for (family, runs) in writer.families() {
        let runs = runs.unwrap_or_else(|why| vec![(String::new(), Err(why.to_owned()))]);
        for (variant, script) in runs {
            let name = [family, &variant].join(":").trim_end_matches(':').to_owned();
            all.push((family, Scenario { name, script }));
        }
    }
    let is = |name: &String, (family, it): &(&str, Scenario)| name == family || *name == it.name;
    if let Some(unknown) = wanted.iter().find(|name| !all.iter().any(|it| is(name, it))) {
        let mut names: Vec<_> = all.iter().map(|(family, _)| *family).collect();
        names.dedup();
        if unknown.contains(':') {
            names = all.iter().map(|(_, scenario)| scenario.name.as_str()).collect();
        }
        let advice = did_you_mean(unknown, names);
        return Err(RehearsalError::Input(format!("there is no scenario {unknown:?}; {advice}")));
    }
    all.retain(|it| wanted.is_empty() || wanted.iter().any(|name| is(name, it)));
    Ok(all.into_iter().map(|(_, scenario)| scenario).collect())
}

struct ScriptWriter<'a> {
    outline: &'a Outline<'a>,
    sizes: Sizes,
    wanted: &'a [String],
}

/// How a script begins.
#[derive(Clone, Copy)]
struct Opening {
    hour: Hour,
    sun: f64,
    load: Load,
    has_cars: bool,
    has_full_batteries: bool,
}

impl ScriptWriter<'_> {
    fn families(&self) -> [(&'static str, Family); 9] {
        [
            ("load-step", self.load_steps()),
            ("clouds", self.clouds()),
            ("cars", self.cars()),
            ("lost-meter", self.lost_meter()),
            ("frozen-meter", self.frozen_meter()),
            ("lost-device", self.lost_devices()),
            ("utility-limit", self.utility_limits()),
            ("outage", self.outage()),
            ("restart", self.restart()),
        ]
    }

    fn load_steps(&self) -> Family {
        let Sizes { low, medium, peak, .. } = self.sizes;
        self.at_both_hours(|hour| {
            let script = self.open(self.quiet(hour));
            [medium, peak, low].into_iter().fold(script, |script, load| self.load(script, load))
        })
    }

    fn clouds(&self) -> Family {
        self.need(Kind::Pv, "the site has no PV")?;
        let run = |has_full_batteries| {
            let script = self.open(Opening { has_full_batteries, ..self.quiet(Hour::Noon) });
            Ok(sun_returns(script.then("a thick cloud comes", |it| it.sun = CLOUDED)))
        };
        let mut runs = vec![("noon".to_owned(), run(false))];
        if self.pressed(Hour::Noon).has_full_batteries {
            runs.push(("full-battery".to_owned(), run(true)));
        }
        Ok(runs)
    }

    fn cars(&self) -> Family {
        self.need(Kind::EvCharger, "the site has no charger")?;
        self.at_both_hours(|hour| {
            let mut script = self.open(self.quiet(hour)).then("a car arrives", |it| it.cars = 1);
            if self.chargers() > 1 {
                script = self.all_cars_arrive(script);
            }
            self.load(self.load(script, self.sizes.high), self.sizes.low)
        })
    }

    fn lost_meter(&self) -> Family {
        self.need(Kind::Grid, "the site has no grid meter")?;
        let meters: Vec<_> = self.outline.devices(Kind::Grid).map(|it| it.name.clone()).collect();
        self.at_both_hours(|hour| {
            let pressed = self.pressed(hour);
            let script = self.open(Opening { load: self.easy_load(hour), ..pressed });
            let script = script.then("the meter is lost", fault(Fault::Lost(meters.clone())));
            self.load(script, pressed.load).then("the meter is back", mend)
        })
    }

    /// Something that the gateway can see moves first, since nothing else gives such a meter away.
    fn frozen_meter(&self) -> Family {
        self.need(Kind::Grid, "the site has no grid meter")?;
        self.at_both_hours(|hour| {
            let (pressed, load) = (self.pressed(hour), self.easy_load(hour));
            let opening = Opening { load, sun: CLOUDED * pressed.sun, has_cars: false, ..pressed };
            let script = self.open(opening).then("the meter freezes", fault(Fault::FrozenMeter));
            let script = match hour {
                Hour::Noon => sun_returns(script),
                Hour::Night if self.chargers() > 0 => self.all_cars_arrive(script),
                Hour::Night => script,
            };
            self.load(script, pressed.load).then("the meter moves again", mend)
        })
    }

    fn lost_devices(&self) -> Family {
        let meters = self.outline.site.devices.iter().filter(|device| is_meter(device));
        let circuit_meters =
            meters.map(|meter| &meter.spec).filter(|spec| spec.kind == Kind::Circuit);
        let powered = POWERED.into_iter().flat_map(|kind| self.outline.devices(kind));
        let devices: Vec<_> = powered.chain(circuit_meters).collect();
        let run = |(place, device): (usize, &&DeviceSpec)| {
            let is_named = self.wanted.contains(&format!("lost-device:{}", device.name));
            let twin = devices[..place].iter().find(|other| self.are_alike(device, other));
            let script = match twin.filter(|_| !is_named) {
                Some(twin) => Err(format!("it is like `{}`", twin.name)),
                None => Ok(self.lost_device(device)),
            };
            (device.name.clone(), script)
        };
        let runs: Vec<_> = devices.iter().enumerate().map(run).collect();
        if runs.is_empty() {
            Err("the site has no device that takes or gives power")
        } else {
            Ok(runs)
        }
    }

    /// The site is pressed hardest when the device is lost. So the limits can be held for as long
    /// as that device does no worse than it was last told.
    fn lost_device(&self, device: &DeviceSpec) -> Script {
        let takes_sun = self.outline.has(Kind::Pv) && self.outline.limits_export();
        let opening = match device.kind {
            Kind::Pv => self.pressed(Hour::Noon),
            Kind::Battery if takes_sun => self.quiet(Hour::Noon),
            _ => self.pressed(Hour::Night),
        };
        let name = &device.name;
        let lost = fault(Fault::Lost(vec![name.clone()]));
        let script = self.open(opening).then(format!("`{name}` is lost"), lost);
        let script = self.load(self.load(script, self.easy_load(opening.hour)), opening.load);
        script.then(format!("`{name}` is back"), mend)
    }

    fn are_alike(&self, device: &DeviceSpec, other: &DeviceSpec) -> bool {
        let traits = |spec: &DeviceSpec| {
            let plugins = self.outline.plugins_on(&spec.name);
            (
                DeviceSpec { name: String::new(), ..spec.clone() },
                self.outline.site.device(&spec.name).map(|it| (it.declared, it.poll)),
                self.outline.stage.simulation["devices"].get(&spec.name),
                plugins.iter().map(|plugin| plugin.name.clone()).collect::<Vec<_>>(),
            )
        };
        device.nameplate == other.nameplate && traits(device) == traits(other)
    }

    fn utility_limits(&self) -> Family {
        let orders = self.outline.signals.iter().filter(|it| it.meaning != Meaning::Permit);
        let runs: Vec<_> = orders.map(|it| (it.channel.clone(), Ok(self.order(it)))).collect();
        if runs.is_empty() {
            Err("no plugin takes a limit from a `signals` device")
        } else {
            Ok(runs)
        }
    }

    fn order(&self, signal: &Signal) -> Script {
        let is_export = signal.meaning.limits() == Some(Measure::Export);
        let pressed = self.pressed(if is_export { Hour::Noon } else { Hour::Night });
        let (value, unit, hard_load) = match signal.meaning {
            Meaning::Watts(Measure::Import) => {
                let (limit_w, load) = self.sizes.import_order(self.outline, signal);
                (limit_w, " W", load)
            }
            Meaning::Watts(_) => (sizes::export_order_w(self.outline), " W", pressed.load),
            Meaning::ExportPercent => ((100.0 * ORDERED_SHARE).round(), " %", pressed.load),
            _ => (1.0, "", pressed.load),
        };
        let load = Load { with_devices: !is_export, ..self.easy_load(pressed.hour) };
        let order = |it: &mut Conditions| {
            let relays = self.outline.signals.iter().filter(|it| it.meaning == Meaning::Curtail);
            let sent = relays.map(|relay| (&relay.channel, 1.0)).chain([(&signal.channel, value)]);
            for (channel, value) in sent {
                it.signals.retain(|(known, _)| known != channel);
                it.signals.push((channel.clone(), value));
            }
            if let Meaning::Watts(measure) = signal.meaning {
                it.ordered_limit = Some((measure, value));
            }
        };
        let what = format!("the utility sets `{}` to {value}{unit}", signal.channel);
        let script = self.open(Opening { load, ..pressed }).then(what, order);
        self.load(script, hard_load).then("the utility lifts its limit", |it| {
            (it.signals, it.ordered_limit) = (self.outline.resting_signals.clone(), None);
        })
    }

    fn outage(&self) -> Family {
        if !self.outline.is_on_grid {
            return Err("the site has no grid");
        }
        self.at_both_hours(|hour| {
            let pressed = self.pressed(hour);
            let script = self.open(Opening {
                load: Load { house_w: self.sizes.low.house_w, ..pressed.load },
                ..pressed
            });
            script.then("the grid fails", fault(Fault::Outage)).then("the grid is back", mend)
        })
    }

    fn restart(&self) -> Family {
        let ways = [("crashes", Interruption::Crash), ("reboots", Interruption::Stop)];
        let interrupt = |script: Script, (verb, how)| {
            let what = format!("the gateway {verb} and is away for {} s", seconds(downtime(how)));
            script.then(what, fault(Fault::Restart(how)))
        };
        self.at_both_hours(|hour| ways.into_iter().fold(self.open(self.pressed(hour)), interrupt))
    }

    fn need(&self, kind: Kind, lack: &'static str) -> Result<(), &'static str> {
        self.outline.has(kind).then_some(()).ok_or(lack)
    }

    fn chargers(&self) -> usize {
        self.outline.devices(Kind::EvCharger).count()
    }

    /// Noon needs PV, and the night needs something else to steer or a limit to press on.
    fn at_both_hours(&self, write: impl Fn(Hour) -> Script) -> Family {
        let has_pv = self.outline.has(Kind::Pv);
        let has_more = POWERED.into_iter().any(|kind| kind != Kind::Pv && self.outline.has(kind));
        let limits_import = self.outline.limits.iter().any(|it| !it.measure.is_export());
        let has_night = has_more || limits_import || !has_pv;
        let hours = [("noon", Hour::Noon, has_pv), ("night", Hour::Night, has_night)];
        let hours = hours.into_iter().filter(|(.., applies)| *applies);
        Ok(hours.map(|(name, hour, _)| (name.to_owned(), Ok(write(hour)))).collect())
    }

    fn quiet(&self, hour: Hour) -> Opening {
        let sun = f64::from(hour == Hour::Noon);
        Opening { hour, sun, load: self.sizes.low, has_cars: false, has_full_batteries: false }
    }

    /// As hard on the hour's limit as the site can be.
    fn pressed(&self, hour: Hour) -> Opening {
        let has_full_batteries = self.outline.has(Kind::Battery) && self.outline.limits_export();
        match hour {
            Hour::Noon => Opening { has_full_batteries, ..self.quiet(hour) },
            Hour::Night => Opening { load: self.sizes.high, has_cars: true, ..self.quiet(hour) },
        }
    }

    /// One that leaves room under the hour's limit.
    fn easy_load(&self, hour: Hour) -> Load {
        if hour == Hour::Noon { self.sizes.medium } else { self.sizes.low }
    }

    fn open(&self, opening: Opening) -> Script {
        let Opening { hour, sun, load, has_cars, has_full_batteries } = opening;
        let cars = if has_cars { self.chargers() } else { 0 };
        let light = match hour {
            Hour::Night => "at night",
            Hour::Noon if sun < 1.0 => "under a cloud",
            Hour::Noon => "in full sun",
        };
        let what = format!(
            "the gateway starts {light}, with {} of load{}{}",
            power(self.sizes.total_w(load, hour)),
            if cars > 0 { " and a car at each charger" } else { "" },
            if has_full_batteries { " and full batteries" } else { "" },
        );
        let signals = self.outline.resting_signals.clone();
        let first = Conditions { sun, load, cars, signals, ..Conditions::default() };
        Script { hour, has_full_batteries, stretches: Vec::new() }.then(what, |it| *it = first)
    }

    fn load(&self, script: Script, load: Load) -> Script {
        let before = script.stretches.last().map(|it| it.conditions.load).unwrap_or_default();
        let [from_w, to_w] = [before, load].map(|load| self.sizes.total_w(load, script.hour));
        if from_w == to_w {
            return script;
        }
        let way = if to_w > from_w { "rises" } else { "falls" };
        script.then(format!("the load {way} to {}", power(to_w)), |it| it.load = load)
    }

    fn all_cars_arrive(&self, script: Script) -> Script {
        script.then("a car arrives at each free charger", |it| it.cars = self.chargers())
    }
}

fn sun_returns(script: Script) -> Script {
    script.then("the sun comes out", |it| it.sun = 1.0)
}

fn fault(fault: Fault) -> impl FnOnce(&mut Conditions) {
    |conditions| conditions.fault = Some(fault)
}

fn mend(conditions: &mut Conditions) {
    conditions.fault = None;
}
