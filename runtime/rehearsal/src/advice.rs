//! What to change, in words that name the key. The first cause that fits is the one that is told.

use sitewatt_control::{ControlView, DeviceSpec, Kind, PluginState, PluginView, Snapshot};

use crate::delays::Origin;
use crate::judge::{LEAST_W, Truth};
use crate::limits::{Limit, Measure};
use crate::outline::{LONGEST_ALLOWANCE_S, Outline};
use crate::script::Fault;
use crate::sizes::rating_w;
use crate::words::list;

const POWER_CONTROL: &str = "power_setpoint";
/// An excess of fewer tolerances than this is worth a wider margin.
const NARROW_TOLERANCES: f64 = 5.0;

/// The site at a moment when a limit was broken.
pub struct Scene {
    pub snapshot: Snapshot,
    pub truth: Truth,
    pub in_force: f64,
}

struct Inquiry<'a> {
    outline: &'a Outline<'a>,
    limit: &'a Limit,
    holder: &'a PluginView,
    scene: &'a Scene,
    /// The devices that add to the excess, the one that adds most first.
    culprits: Vec<&'a DeviceSpec>,
}

pub fn for_breach(
    outline: &Outline,
    limit: &Limit,
    scene: &Scene,
    fault: Option<&Fault>,
) -> String {
    let Some(holder) = limit.holder.as_ref().and_then(|name| scene.snapshot.plugin(name)) else {
        return format!("No plugin holds `{}`. Add one that does under `[plugins]`.", limit.source);
    };
    let inquiry =
        Inquiry { outline, limit, holder, scene, culprits: culprits(outline, limit, scene) };
    (inquiry.idle_holder())
        .or_else(|| inquiry.unsteered_device().filter(|_| inquiry.steered().next().is_none()))
        .or_else(|| inquiry.of_fault(fault?))
        .or_else(|| inquiry.overruled_device())
        .or_else(|| inquiry.unsteered_device())
        .or_else(|| inquiry.loads_alone())
        .or_else(|| inquiry.unpublished_limit())
        .or_else(|| inquiry.narrow_miss())
        .unwrap_or_else(|| inquiry.too_slow())
}

fn culprits<'a>(outline: &Outline<'a>, limit: &Limit, scene: &Scene) -> Vec<&'a DeviceSpec> {
    let exports = match limit.measure {
        Measure::Fuse(_) => scene.truth.grid_w < 0.0,
        measure => measure.is_export(),
    };
    let added = outline.site.devices.iter().zip(&scene.truth.powers_w).filter_map(|(it, watts)| {
        let gives = matches!(it.spec.kind, Kind::Pv | Kind::Battery | Kind::Genset);
        Some((&it.spec, if gives == exports { (*watts)? } else { -(*watts)? }))
    });
    let mut added: Vec<_> = added.filter(|(_, watts)| *watts > LEAST_W).collect();
    added.sort_by(|(_, first), (_, second)| second.total_cmp(first));
    added.into_iter().map(|(spec, _)| spec).collect()
}

impl Inquiry<'_> {
    /// The culprits that the limit's plugin could have made yield.
    fn steered(&self) -> impl Iterator<Item = &DeviceSpec> {
        self.culprits.iter().copied().filter(|it| self.outline.steers(&self.holder.name, &it.name))
    }

    fn idle_holder(&self) -> Option<String> {
        let PluginView { name, shadow, state, status, .. } = self.holder;
        match state {
            _ if *shadow => Some(format!(
                "`{name}` only watches, so nothing holds its limits. Set `plugins.{name}.shadow` \
                 to false."
            )),
            PluginState::Failed => Some(for_failure(name)),
            PluginState::Waiting => Some(format!(
                "`{name}` holds no limit while it {status}. Give it requests that are safe \
                 meanwhile in `plugins.{name}.fallback`."
            )),
            PluginState::Running => None,
        }
    }

    fn unsteered_device(&self) -> Option<String> {
        let (holder, limit) = (&self.holder.name, &self.limit.name);
        let is_free =
            |it: &&&DeviceSpec| it.kind != Kind::Load && !self.outline.steers(holder, &it.name);
        let device = self.culprits.iter().find(is_free)?;
        let name = &device.name;
        let cure = match device.controls.iter().any(|control| control.name == POWER_CONTROL) {
            true => format!("Bind `{name}.{POWER_CONTROL}` in `plugins.{holder}.bind`"),
            false => format!("Give it `devices.{name}.controls.{POWER_CONTROL}`"),
        };
        Some(format!(
            "`{name}` breaks the {limit} limit, and `{holder}` does not steer it. {cure}, or \
             limit the device in its own settings."
        ))
    }

    fn of_fault(&self, fault: &Fault) -> Option<String> {
        let meter = self.outline.devices(Kind::Grid).next();
        match fault {
            Fault::Lost(lost) => match meter.filter(|meter| lost.contains(&meter.name)) {
                Some(meter) => self.without_meter(meter, false),
                None => {
                    self.culprits.iter().find(|it| lost.contains(&it.name)).map(|it| self.lost(it))
                }
            },
            Fault::FrozenMeter => self.without_meter(meter?, true),
            Fault::Restart(_) => self.steered().find_map(|it| self.unsafe_fallback(it)),
            Fault::Outage => None,
        }
    }

    fn without_meter(&self, meter: &DeviceSpec, is_frozen: bool) -> Option<String> {
        let (name, holder) = (&meter.name, &self.holder.name);
        let reading = self.scene.snapshot.channel(&format!("{name}.power"));
        let is_believed = reading.is_some_and(|channel| channel.value.is_some());
        Some(match (is_believed, is_frozen) {
            (true, false) => format!(
                "The last reading of `{name}` counts for long after it is lost. Set \
                 `devices.{name}.max_age` to about three of its reports."
            ),
            (true, true) if meter.is_always_believed => format!(
                "The gateway does not look for a frozen meter. Remove `devices.{name}.alarms`."
            ),
            (true, true) => format!(
                "The gateway does not notice in time that `{name}` is frozen. No key mends that: \
                 set the {} limit in the devices themselves as well.",
                self.limit.name
            ),
            (false, _) => {
                let key = match self.limit.measure.is_export() {
                    true => "fallback_pv_w",
                    false => "fallback_charger_w",
                };
                self.outline.setting(holder, key)?;
                format!(
                    "With no meter, `{holder}` allows more than the {} limit can take. Lower or \
                     remove `plugins.{holder}.config.{key}`.",
                    self.limit.name
                )
            }
        })
    }

    fn lost(&self, device: &DeviceSpec) -> String {
        let (name, limit) = (&device.name, &self.limit.name);
        let has_timer = device.controls.iter().any(|it| it.rules.revert_after.is_some())
            || self.outline.stage.model_setting(name, "revert_after").is_some();
        self.unsafe_fallback(device).filter(|_| has_timer).unwrap_or_else(|| {
            format!(
                "`{name}` goes on as it was while it is lost, and breaks the {limit} limit. Set \
                 a watchdog in the device, and state it in `devices.{name}.fallback` and \
                 `simulation.devices.{name}.revert_after`."
            )
        })
    }

    fn unsafe_fallback(&self, device: &DeviceSpec) -> Option<String> {
        let control = device.controls.iter().find(|control| control.name == POWER_CONTROL)?;
        let pv_w: f64 = self.outline.devices(Kind::Pv).map(rating_w).sum();
        let safe_w = match device.kind == Kind::Pv && self.limit.measure == Measure::Export {
            true => (self.scene.in_force * rating_w(device) / pv_w).floor(),
            false => 0.0,
        };
        let (name, limit) = (&device.name, &self.limit.name);
        control.fallback.is_none_or(|watts| watts.abs() > safe_w).then(|| {
            format!(
                "With no word from the gateway, `{name}` breaks the {limit} limit. Set \
                 `devices.{name}.fallback.{POWER_CONTROL}` to {safe_w}, and see that the device \
                 can fall back to it."
            )
        })
    }

    fn overruled_device(&self) -> Option<String> {
        let names = self.culprits.iter().flat_map(|it| self.outline.names_for(&it.name));
        names.into_iter().find_map(|name| {
            let control = self.scene.snapshot.control(&format!("{name}.{POWER_CONTROL}"))?;
            let rationed = control.in_flash.map(|_| {
                format!(
                    "`{name}` may not be written often enough to hold a limit. Raise its \
                     `writes_per_day`, or steer a register that is not kept in flash."
                )
            });
            rationed.or_else(|| self.overruler(name, control))
        })
    }

    fn overruler(&self, device: &str, control: &ControlView) -> Option<String> {
        let PluginView { name: holder, priority, .. } = self.holder;
        let mut chain = control.chain.iter().filter(|link| !link.shadow);
        let own = chain.find(|link| link.plugin == *holder)?;
        let other = &chain.find(|link| link.result != own.result)?.plugin;
        self.scene.snapshot.plugin(other)?;
        Some(format!(
            "`{other}` overrules `{holder}` on `{device}`. Set `plugins.{other}.priority` below \
             {priority}, or raise `plugins.{holder}.priority`."
        ))
    }

    /// Nothing but loads is left to yield.
    fn loads_alone(&self) -> Option<String> {
        let loads = self.culprits.iter().filter(|it| it.nameplate.rating_w().is_some());
        let names: Vec<_> = loads.map(|load| format!("`{}`", load.name)).collect();
        if names.is_empty() || self.culprits.iter().any(|it| it.kind != Kind::Load) {
            return None;
        }
        let on_them = self.culprits.iter().flat_map(|load| self.outline.plugins_on(&load.name));
        let shedder = on_them.into_iter().find(|it| self.outline.has_setting(&it.name, "min_on"));
        let cure = match shedder.map(|plugin| &plugin.name) {
            Some(name) => format!(
                "See that `{name}` has this limit, in `plugins.{name}.bind.import_limit`, and \
                 shorten `plugins.{name}.config.min_on`"
            ),
            None => "Add a plugin that sheds loads".to_owned(),
        };
        let Limit { name: limit, source, .. } = self.limit;
        Some(format!(
            "The loads alone break the {limit} limit, with {} on. {cure}, or raise `{source}`.",
            list(&names)
        ))
    }

    fn unpublished_limit(&self) -> Option<String> {
        let (holder, output) = (&self.holder.name, self.limit.measure.output()?);
        (!self.holder.protective).then(|| {
            format!(
                "`{holder}` allows for `{}`, but is not a protective plugin. Add one under \
                 `[plugins]` that holds the limit, and publishes it as `{output}`.",
                self.limit.source
            )
        })
    }

    fn narrow_miss(&self) -> Option<String> {
        let (holder, Limit { name, measure, tolerance_w, .. }) = (&self.holder.name, self.limit);
        let excess_w = self.scene.truth.measure(*measure).next()? - self.scene.in_force;
        let is_narrow = !measure.is_by_phase() && excess_w < NARROW_TOLERANCES * tolerance_w;
        (is_narrow && self.outline.has_setting(holder, "margin_w")).then(|| {
            format!(
                "`{holder}` leaves the site just beyond the {name} limit for too long. Raise \
                 `plugins.{holder}.config.margin_w` by {:.0}.",
                (excess_w / LEAST_W).ceil() * LEAST_W
            )
        })
    }

    fn too_slow(&self) -> String {
        let (holder, limit) = (&self.holder.name, &self.limit.name);
        let delays_s = self.outline.delays_s;
        let cures = quicker(self.outline, &[self.holder], &self.culprits);
        let cause = match 2.0 * delays_s > LONGEST_ALLOWANCE_S {
            true => format!("The delays add up to {delays_s:.0} s, which is too long to hold"),
            false => format!("`{holder}` is slower than the delays explain in holding"),
        };
        format!("{cause} the {limit} limit. {}", try_these(&cures))
    }
}

/// Ways to shorten the loop, or to tell its plugins how long it is.
fn quicker(outline: &Outline, plugins: &[&PluginView], devices: &[&DeviceSpec]) -> Vec<String> {
    let mut cures = Vec::new();
    let meter = outline.devices(Kind::Grid).next().and_then(|it| outline.site.device(&it.name));
    let cycle_s = outline.site.spec.cycle.as_secs_f64();
    if let Some(meter) = meter {
        let (name, age_s) = (&meter.spec.name, outline.stage.delays.reading_s(&meter.spec.name));
        let can_be_told = plugins.iter().filter(|it| outline.has_setting(&it.name, "meter_delay"));
        cures.extend(can_be_told.filter(|_| age_s > 10.0).map(|plugin| {
            format!("set `plugins.{}.config.meter_delay` to \"{age_s}s\"", plugin.name)
        }));
        if meter.poll.as_secs_f64() > cycle_s.max(1.0) {
            cures.push(format!("shorten `devices.{name}.poll`"));
        }
    }
    if cycle_s > 1.0 {
        cures.push("shorten `site.cycle`".to_owned());
    }
    let in_loop = devices.iter().copied().chain(meter.map(|meter| &meter.spec));
    let delays = outline.stage.delays.all.iter();
    let delays = delays.filter(|delay| in_loop.clone().any(|it| it.name == delay.device));
    let slowest = delays.max_by(|a, b| a.seconds.total_cmp(&b.seconds));
    cures.extend(slowest.map(|delay| {
        let key = format!("`simulation.devices.{}.{}`", delay.device, delay.key);
        match delay.from {
            Origin::Assumed => format!("give the true {key} if it is below {} s", delay.seconds),
            _ => format!("use a device that is quicker than the {} s of {key}", delay.seconds),
        }
    }));
    cures
}

fn try_these(cures: &[String]) -> String {
    match cures {
        [] => "No key is known to mend that.".to_owned(),
        _ => format!("Try this: {}.", cures.join("; or ")),
    }
}

fn active_on<'a>(outline: &'a Outline, device: &'a str) -> Vec<&'a PluginView> {
    outline.plugins_on(device).into_iter().filter(|plugin| !plugin.shadow).collect()
}

fn names(plugins: &[&PluginView]) -> String {
    list(&plugins.iter().map(|plugin| format!("`{}`", plugin.name)).collect::<Vec<_>>())
}

pub fn for_swing(outline: &Outline, device: &DeviceSpec) -> String {
    let (name, plugins) = (&device.name, active_on(outline, &device.name));
    if plugins.is_empty() {
        return format!(
            "`{name}` swings, though no plugin steers it. Look at what swings with it, or at its \
             own control: `simulation.devices.{name}`."
        );
    }
    let calming: &[&str] = match device.kind {
        Kind::Load | Kind::EvCharger => &["min_off", "settle", "charger_pause"],
        Kind::Genset => &["min_on", "stop_delay"],
        _ => &["response_time", "recovery_time"],
    };
    let mut cures = Vec::new();
    for plugin in plugins.iter().map(|plugin| &plugin.name) {
        let keys = calming.iter().filter(|key| outline.has_setting(plugin, key));
        cures.extend(keys.map(|key| format!("lengthen `plugins.{plugin}.config.{key}`")));
    }
    cures.extend(quicker(outline, &plugins, &[device]));
    format!("`{name}` swings under {}. {}", names(&plugins), try_these(&cures))
}

pub fn for_feeding(outline: &Outline, giver: &str, taker: &str) -> String {
    let [on_giver, on_taker] = [giver, taker].map(|battery| active_on(outline, battery));
    let under = |plugins: &[&PluginView]| match plugins {
        [] => "by itself".to_owned(),
        _ => format!("under {}", names(plugins)),
    };
    let own = on_taker.iter().filter(|it| on_giver.iter().all(|other| other.name != it.name));
    let keys =
        own.chain(&on_giver).take(1).map(|it| format!(", as in `plugins.{}.config`", it.name));
    format!(
        "`{giver}` discharges {} while `{taker}` charges {}. Steer them as one, with a device \
         that has `driver = \"group\"` and both as its `members`, or give both the same rule{}.",
        under(&on_giver),
        under(&on_taker),
        keys.collect::<String>()
    )
}

pub fn for_displaced_pv(outline: &Outline, battery: &str) -> String {
    let limit = outline.limit(Measure::Export);
    let holder = limit.and_then(|limit| limit.holder.as_deref()).unwrap_or_default();
    let cure = match outline.steers(holder, battery) {
        true => format!("See that no plugin on it is above `plugins.{holder}.priority`"),
        false => format!("Bind `{battery}.{POWER_CONTROL}` in `plugins.{holder}.bind`"),
    };
    format!("`{battery}` discharges while PV is curtailed for the export limit. {cure}.")
}

pub fn for_failure(plugin: &str) -> String {
    format!(
        "`{plugin}` fails, so its fallback stands in for it. Mend the plugin, or raise \
         `plugins.{plugin}.limits` if it has run out of fuel or memory."
    )
}
