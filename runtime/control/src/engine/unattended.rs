//! Says what each steered device does with no gateway, and where that breaks a limit of the site.
//!
//! A protective plugin's fallback is what keeps its limit while nobody watches. So a device breaks
//! that limit if it can end up outside the fallback.

use serde::Serialize;

use super::Engine;
use super::plugin_slot::Rank;
use crate::control::Control;
use crate::safe_side::SafeSide;
use crate::{ControlSpec, Pending, Problem, Request, Setpoint, State};

/// What becomes of one control, in words that follow its name.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Unattended {
    pub control: String,
    pub at_stop: String,
    pub at_crash: String,
}

impl Engine {
    pub fn unattended(&self) -> Vec<Unattended> {
        let is_written = |control: &&Control| {
            (control.driven || control.spec.fallback.is_some()) && !control.is_of_group()
        };
        let describe = |(index, control): (usize, &Control)| {
            is_written(&control).then(|| Unattended {
                control: control.name(),
                at_stop: self.at_stop(index),
                at_crash: self.at_crash(control),
            })
        };
        self.controls.iter().enumerate().filter_map(describe).collect()
    }

    fn at_stop(&self, index: usize) -> String {
        let control = &self.controls[index];
        let least = match control.safe_side {
            SafeSide::Unknown if control.spec.fallback.is_some() => return goes_to(&control.spec),
            SafeSide::Unknown => Rank::Protection,
            _ => Rank::Service,
        };
        let slots = self.slots.iter().filter(|slot| slot.rank() >= least && slot.steers(index));
        let plugins = slots.map(|slot| slot.supervisor.name());
        let names: Vec<_> = plugins.chain(control.bms.iter().map(|bms| &*bms.device)).collect();
        let names = names.iter().map(|name| format!("`{name}`")).collect::<Vec<_>>().join(" or ");
        let usual = goes_to(&control.spec);
        match control.safe_side {
            _ if names.is_empty() => usual,
            SafeSide::On => format!("{usual}, unless {names} runs it"),
            _ => format!("{usual}, unless {names} restricts it"),
        }
    }

    fn at_crash(&self, control: &Control) -> String {
        match control.spec.rules.revert_after {
            _ if !control.driven => "stays as it is".to_owned(),
            Some(after) => {
                let what = goes_to(&control.spec);
                format!("{what} within {after:?}, if it has a timer that can do so")
            }
            None if self.writer.has_heartbeat(control.output) => {
                "is left to its own watchdog".to_owned()
            }
            None => "keeps its last set-point, unless it has a watchdog of its own".to_owned(),
        }
    }

    /// A warning for each control on which a protection's limit is not kept without the gateway.
    pub fn unattended_warnings(&self) -> Vec<Problem> {
        let warning = |(index, control): (usize, &Control)| {
            let (keeper, safe) = self.broken_limit(index).filter(|_| !control.is_of_group())?;
            let (spec, name) = (&control.spec, control.name());
            let has_timer = spec.rules.revert_after.is_some();
            let what = if has_timer { goes_to(spec) } else { "keeps its last set-point".into() };
            let message = format!("with no gateway, {name} {what}, which can break {keeper}");
            let line = format!("fallback.{} = {}", spec.name, Pending::from(safe));
            let help = match (has_timer, spec.unattended() == safe) {
                (true, _) => format!("add {line} to the device, or set that limit in the device"),
                (false, false) => format!("add {line} for a stop, and give the device a watchdog"),
                (false, true) => {
                    "a crash writes no fallback: give the device a watchdog".to_owned()
                }
            };
            Some(Problem::warning(&["devices", &control.device], message).help(help))
        };
        self.controls.iter().enumerate().filter_map(warning).collect()
    }

    /// Whose limit it is, and the nearest fallback that would keep every limit.
    fn broken_limit(&self, index: usize) -> Option<(String, Setpoint)> {
        let control = &self.controls[index];
        let (spec, unattended) = (&control.spec, control.spec.unattended());
        let guards = self.slots.iter().filter(|slot| slot.rank() == Rank::Protection);
        let of_plugins = guards.filter_map(|slot| {
            let wire = slot.controls.iter().find(|wire| wire.steered().any(|it| it == index))?;
            let fallback = match wire.control == Some(index) {
                true => wire.fallback?,
                false => self.rated_share(wire.fallback?, control),
            };
            Some((format!("the limit of `{}`", slot.supervisor.name()), fallback))
        });
        let at_rest = Request { target: Some(0.0), ..Request::default() };
        let of_bms =
            control.bms.iter().map(|bms| (format!("the limits of `{}`", bms.device), at_rest));
        let goes_by_itself =
            spec.rules.revert_after.is_some() || self.writer.has_heartbeat(control.output);
        let (mut safe, mut keeper) = (unattended, None);
        for (name, request) in of_plugins.chain(of_bms) {
            let limit = control.safe_side.restriction(request);
            safe = limit.on_setpoint(safe, spec);
            let is_kept = goes_by_itself && limit.on_setpoint(unattended, spec) == unattended;
            keeper = keeper.or((limit.narrows(spec) && !is_kept).then_some(name));
        }
        let safe = match safe {
            Setpoint::Bounds { min, max } => {
                Setpoint::Value(min.unwrap_or(0.0).max(0.0).min(max.unwrap_or(f64::INFINITY)))
            }
            value => value,
        };
        Some((keeper?, safe))
    }
}

fn goes_to(spec: &ControlSpec) -> String {
    let Some(value) = spec.unattended().value() else { return "is released".to_owned() };
    let number = || format!("{} {}", Pending::from(Setpoint::Value(value)), spec.unit);
    let shown = State::name_of(&spec.states, value).map_or_else(number, str::to_owned);
    format!("goes to {}", shown.trim_end())
}
