//! The site's limits: what plugins publish, else what their settings state, and circuits' fuses.

use sitewatt_config::Site;
use sitewatt_control::{DeviceSpec, Kind, PluginView, Role, Snapshot};

use crate::findings::KnownLimit;
use crate::judge::LEAST_W;
use crate::signals::{Meaning, Signal};
use crate::sizes::rating_w;

/// A signal of so many watts asks for nothing, and a limit so high is none.
pub const NO_LIMIT: f64 = 1e10;
/// No site holds its total power more exactly than this share of its devices' ratings.
const EXACT_TO: f64 = 0.005;
const FUSE_KEY: &str = "fuse_a";

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Measure {
    Import,
    Export,
    PhaseImport,
    PhaseExport,
    /// Of the circuit at this place among the site's devices.
    Fuse(usize),
}

impl Measure {
    const AT_THE_METER: [Self; 4] =
        [Self::Import, Self::Export, Self::PhaseImport, Self::PhaseExport];

    /// The name of the output in which a plugin publishes it.
    pub fn output(self) -> Option<&'static str> {
        match self {
            Self::Import => Some("import_limit"),
            Self::Export => Some("export_limit"),
            Self::PhaseImport => Some("phase_import_limit"),
            Self::PhaseExport => Some("phase_export_limit"),
            Self::Fuse(_) => None,
        }
    }

    pub fn is_by_phase(self) -> bool {
        !matches!(self, Self::Import | Self::Export)
    }

    pub fn is_export(self) -> bool {
        matches!(self, Self::Export | Self::PhaseExport)
    }

    pub fn unit(self) -> &'static str {
        if self.is_by_phase() { "A" } else { "W" }
    }
}

#[derive(Clone, PartialEq)]
pub struct Limit {
    /// Such as "import" or "garage fuse".
    pub name: String,
    pub measure: Measure,
    /// What holds while the utility asks for nothing.
    pub standing: Option<f64>,
    /// Whether the standing limit is a plugin's output, and so may change.
    pub is_published: bool,
    /// The key or the channel that gives it.
    pub source: String,
    /// The plugin that is to hold it.
    pub holder: Option<String>,
    /// Whether that plugin holds only the mean over a period.
    pub is_mean: bool,
    /// An excess of no more than this is none, however low the limit is.
    pub tolerance_w: f64,
}

impl Limit {
    pub fn describe(&self) -> KnownLimit {
        KnownLimit {
            name: self.name.clone(),
            unit: self.measure.unit(),
            value: self.standing,
            from: self.source.clone(),
            is_mean: self.is_mean,
        }
    }
}

/// `at_rest` is the site while its signals ask for nothing.
pub fn learn(site: &Site, at_rest: &Snapshot, signals: &[Signal]) -> Vec<Limit> {
    let at_the_meter = Measure::AT_THE_METER.into_iter();
    let at_the_meter = at_the_meter.filter_map(|it| of_plugins(it, site, at_rest, signals));
    let circuits = site.devices.iter().enumerate().filter(|(_, it)| it.spec.kind == Kind::Circuit);
    at_the_meter.chain(circuits.filter_map(|(place, it)| fuse(place, &it.spec, at_rest))).collect()
}

fn of_plugins(
    measure: Measure,
    site: &Site,
    at_rest: &Snapshot,
    signals: &[Signal],
) -> Option<Limit> {
    let output = measure.output()?;
    let key = format!("{output}_{}", measure.unit().to_lowercase());
    let setting = |plugin: &PluginView| {
        let spec = &site.plugins.iter().find(|it| it.spec.name == plugin.name)?.spec;
        spec.config.get(&key)?.as_f64()
    };
    let own_output = |plugin: &PluginView| at_rest.channel(&format!("{}.{output}", plugin.name));
    let devices = site.devices.iter().map(|device| &device.spec).filter(|spec| !spec.is_group());
    let rated_w: f64 = devices.filter(|_| !measure.is_by_phase()).map(rating_w).sum();
    let limit = |plugin: &PluginView, standing, is_published, source| Limit {
        name: output.trim_end_matches("_limit").replace('_', " "),
        measure,
        standing,
        is_published,
        source,
        holder: Some(plugin.name.clone()),
        is_mean: own_output(plugin).is_none() && publishes_mean(plugin, measure),
        tolerance_w: LEAST_W.max(EXACT_TO * rated_w),
    };
    let whole_key = |plugin: &PluginView| format!("plugins.{}.config.{key}", plugin.name);
    let published = at_rest.plugins.iter().filter_map(|plugin| {
        let value = own_output(plugin)?.value.filter(|value| *value < NO_LIMIT)?;
        let is_set = setting(plugin) == Some(value);
        let source = if is_set { whole_key(plugin) } else { format!("{}.{output}", plugin.name) };
        Some(limit(plugin, Some(value), true, source))
    });
    let waits_for_relay = |plugin: &PluginView| {
        signals.iter().any(|it| it.meaning == Meaning::Curtail && it.plugins.contains(&plugin.name))
    };
    let stated = (at_rest.plugins.iter().filter(|plugin| !waits_for_relay(plugin)))
        .filter_map(|plugin| Some(limit(plugin, Some(setting(plugin)?), false, whole_key(plugin))));
    let by_signal = || {
        let signal = signals.iter().find(|signal| signal.meaning.limits() == Some(measure))?;
        let readers = at_rest.plugins.iter().filter(|it| signal.plugins.contains(&it.name));
        let holder = readers.max_by_key(|it| (own_output(it).is_some(), it.priority))?;
        Some(limit(holder, None, false, signal.channel.clone()))
    };
    tightest(published).or_else(|| tightest(stated)).or_else(by_signal)
}

/// Of equal ones the last, whose plugin runs last.
fn tightest(limits: impl Iterator<Item = Limit>) -> Option<Limit> {
    limits.reduce(|least, next| if next.standing <= least.standing { next } else { least })
}

fn publishes_mean(plugin: &PluginView, measure: Measure) -> bool {
    measure == Measure::Import && plugin.outputs.iter().any(|it| it.name == "average_import")
}

fn fuse(place: usize, circuit: &DeviceSpec, at_rest: &Snapshot) -> Option<Limit> {
    let current = format!("{}.current_l1", circuit.name);
    let reads_it = |plugin: &&PluginView| {
        plugin.ports.iter().any(|port| port.role == Role::Input && port.channels.contains(&current))
    };
    let holder = at_rest.plugins.iter().filter(reads_it).max_by_key(|plugin| plugin.priority);
    Some(Limit {
        name: format!("{} fuse", circuit.name),
        measure: Measure::Fuse(place),
        standing: Some(circuit.nameplate.number(FUSE_KEY)?),
        is_published: false,
        source: format!("devices.{}.{FUSE_KEY}", circuit.name),
        holder: holder.map(|plugin| plugin.name.clone()),
        is_mean: false,
        tolerance_w: LEAST_W,
    })
}
