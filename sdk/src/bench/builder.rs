//! Makes up the site that a plugin on the bench is started in.

use std::marker::PhantomData;

use serde::Serialize;
use serde_json::Value;

use super::binding::Binder;
use super::gateway::{self, Call, Question};
use crate::guest::wit::{self, Role};
use crate::runner::saved_as;
use crate::{Bench, Plugin, Port, Refusal, Wall};

/// Monday, 1 June 2026, 00:00 UTC.
const DEFAULT_UNIX_S: f64 = 1_780_272_000.0;

/// A site of 50 Hz and 230 V, in UTC, at midnight on a Monday.
///
/// A port is bound to the devices of the kinds that it wants, or to those of the port it follows.
/// Failing that it is bound to a channel of no device, unless it is a list, explicit or an optional
/// control. Controls have no limits. [`Self::start_on_site`] gives a real site's bindings.
#[must_use]
pub struct BenchBuilder<P> {
    site: wit::Site,
    wall: Option<Wall>,
    devices: Vec<wit::Device>,
    chosen: Vec<(&'static str, Vec<String>)>,
    states: Vec<(&'static str, Vec<wit::NamedState>)>,
    saved: Option<Vec<u8>>,
    check_restore: bool,
    measures_fuel: bool,
    plugin: PhantomData<P>,
}

impl<P: Plugin> BenchBuilder<P> {
    pub(super) fn new() -> Self {
        let site = wit::Site {
            id: "bench".to_owned(),
            timezone: "UTC".to_owned(),
            nominal_frequency_hz: 50.0,
            nominal_voltage_v: 230.0,
            cycle_s: 1.0,
        };
        let wall = Some(Wall::fixed(DEFAULT_UNIX_S, 0));
        let (devices, chosen, states, saved, measures_fuel, plugin) = Default::default();
        Self {
            site,
            wall,
            devices,
            chosen,
            states,
            saved,
            check_restore: true,
            measures_fuel,
            plugin,
        }
    }

    pub fn grid(mut self, nominal_frequency_hz: f64, nominal_voltage_v: f64) -> Self {
        self.site.nominal_frequency_hz = nominal_frequency_hz;
        self.site.nominal_voltage_v = nominal_voltage_v;
        self
    }

    pub fn cycle_s(mut self, cycle_s: f64) -> Self {
        self.site.cycle_s = cycle_s;
        self
    }

    /// Sets the calendar time at the start; `None` is a clock that is not plausible.
    pub fn wall(self, wall: Option<Wall>) -> Self {
        Self { wall, ..self }
    }

    pub fn device(mut self, name: &str, kind: &str, nameplate: Value) -> Self {
        let (name, kind) = (name.to_owned(), kind.to_owned());
        self.devices.push(wit::Device { name, kind, nameplate: nameplate.to_string() });
        self
    }

    /// Binds a port to the channels of these devices; with none, leaves it unbound.
    pub fn bind(mut self, port: impl Into<Port>, devices: &[&str]) -> Self {
        self.chosen.push((port.into().name, devices.iter().map(|&name| name.to_owned()).collect()));
        self
    }

    /// Gives a control, or each of a list, these named states.
    pub fn states(mut self, control: impl Into<Port>, states: &[(&str, f64)]) -> Self {
        let state = |&(name, value): &(&str, f64)| wit::NamedState { name: name.to_owned(), value };
        self.states.push((control.into().name, states.iter().map(state).collect()));
        self
    }

    /// Starts from what a gateway has saved, as `sitewatt state show PLUGIN --raw` prints it.
    pub fn saved(self, bytes: &[u8]) -> Self {
        Self { saved: Some(bytes.to_vec()), ..self }
    }

    /// Starts from a state of an earlier [`Plugin::STATE_VERSION`], and so tests its migration.
    pub fn old_state(self, version: u32, state: &impl Serialize) -> Self {
        self.saved(&saved_as(version, state))
    }

    /// Halves the time of a long run, by not checking that a restored plugin goes on identically.
    pub fn without_restore_check(self) -> Self {
        Self { check_restore: false, ..self }
    }

    /// Keeps all that the plugin is given, for [`Bench::fuel`].
    pub fn measuring_fuel(self) -> Self {
        Self { measures_fuel: true, ..self }
    }

    /// Refuses settings outside the schema's ranges, a port that fits several devices or none, and
    /// a saved state that the plugin cannot read.
    pub fn start(self, config: Value) -> Result<Bench<P>, Refusal> {
        let ports = P::DESCRIPTION.ports;
        let binder = Binder { ports, devices: &self.devices, chosen: &self.chosen };
        let bindings = ports.iter().map(|port| binder.bind(port)).collect::<Result<Vec<_>, _>>()?;
        let setup = wit::Setup {
            name: P::DESCRIPTION.name.to_owned(),
            config: config.to_string(),
            period_s: P::DESCRIPTION.period_s.max(self.site.cycle_s),
            controls: self.controls(&bindings),
            bindings,
            site: self.site.clone(),
            devices: self.devices.clone(),
        };
        self.start_with(setup)
    }

    /// Starts it as the table `[plugins.<plugin>]` of a site file says, with `set` as for `--set`.
    /// The program `sitewatt` binds and checks it, so the refusals are those of `sitewatt check`.
    /// What this builder was told of the site and its devices does not count.
    pub fn start_on_site(
        self,
        site: &str,
        plugin: &str,
        set: &[&str],
    ) -> Result<Bench<P>, Refusal> {
        self.start_with(gateway::ask(&Question::Setup { site, plugin, set }).map_err(Refusal::new)?)
    }

    fn start_with(self, setup: wit::Setup) -> Result<Bench<P>, Refusal> {
        let mut bench = Bench::start(setup.clone(), self.wall, self.check_restore)?;
        bench.calls = self.measures_fuel.then(|| vec![Call::Start(setup)]);
        if let Some(saved) = self.saved {
            let refused =
                |why| Refusal::new(format!("it cannot go on from its saved state: {why}"));
            bench.runner.restore(&saved).map_err(refused)?;
            bench.now_s = bench.runner.stepped_s().unwrap_or(0.0);
            bench.note(|| Call::Restore(saved));
        }
        Ok(bench)
    }

    fn controls(&self, bindings: &[Vec<Option<wit::Binding>>]) -> Vec<wit::ControlSpec> {
        let ports = P::DESCRIPTION.ports;
        let controls = ports.iter().zip(bindings).filter(|(port, _)| port.role == Role::Control);
        let items = controls.flat_map(|(port, items)| (0..items.len()).map(|item| port.item(item)));
        let spec = |port: Port| wit::ControlSpec {
            control: port.address_in(ports),
            min: f64::NEG_INFINITY,
            max: f64::INFINITY,
            least: 0.0,
            states: (self.states.iter().find(|(name, _)| *name == port.name))
                .map_or_else(Vec::new, |(_, states)| states.clone()),
        };
        items.map(spec).collect()
    }
}
