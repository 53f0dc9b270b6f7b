//! One control of one device: what is wanted of it, what it has, and when to write.

mod left;

use std::sync::Arc;

use serde::{Deserialize, Serialize};

pub(crate) use self::left::{Left, Parking};
use super::bounds::{BoundKeeper, Observed};
use super::budget::{Allowed, Budget, Change};
use super::retry::{self, Failure};
use super::{Purpose, SetpointWrite, WriteOutcome};
use crate::{ControlSpec, Setpoint, Style};

/// Some devices close their connection after each request, and another master may answer each of
/// our writes with its own. Neither must lead to writing without a pause.
pub(super) const BETWEEN_RESTORES_S: f64 = 2.0;
/// A write that may have reached flash costs nothing of the budget, so it is repeated this rarely.
const LONGEST_WAIT_ON_FLASH_S: f64 = 600.0;
const PARKING_RETRY_S: f64 = 0.25;
/// A problem that comes and goes is shown until it has been gone for this long.
const PROBLEM_LASTS_S: f64 = 120.0;

#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Output {
    name: Arc<str>,
    pub spec: ControlSpec,
    /// `None` for a control that nobody has steered, which is left alone.
    pub wanted: Option<Setpoint>,
    keeper: BoundKeeper,
    /// What the device has taken. `None` if that is not known, or is in doubt.
    standing: Option<Standing>,
    /// When something was last sent and taken, and when that was last all of it.
    written_s: f64,
    restored_s: f64,
    /// The set-point that the device had when it fell into doubt.
    doubted: Option<Setpoint>,
    failed: Option<Failed>,
    was_switched_off: bool,
    pub own_budget: Budget,
    /// When the budget last kept a set-point from the device.
    rationed_s: f64,
    undone_s: f64,
    /// The device was lost since the last write, which is reason enough for it to have forgotten.
    #[serde(default)]
    pub was_away: bool,
    /// An earlier run may have left the device forced, and nothing has been wanted of it since.
    #[serde(default)]
    is_inherited: bool,
    /// What it was left with, if that is known and recent.
    #[serde(default)]
    inherited: Option<Setpoint>,
    /// Where it is to be parked, in place of its fallback or a release.
    #[serde(default)]
    pub parking: Option<Parking>,
}

#[derive(Debug, Clone, Copy, PartialEq, Serialize, Deserialize)]
struct Standing {
    setpoint: Setpoint,
    parked: bool,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct Failed {
    failure: Failure,
    setpoint: Setpoint,
    may_wear_flash: bool,
}

/// A write that has been handed out.
#[derive(Debug, Clone, Serialize, Deserialize)]
pub(super) struct Attempt {
    pub write: SetpointWrite,
    is_safe_move: bool,
    /// It parks the device.
    #[serde(default)]
    is_last: bool,
    began_s: f64,
}

pub(super) enum Next {
    Write(Attempt),
    /// Infinite if there is nothing to wait for.
    WaitUntil(f64),
}

/// The budget of a device whose controls share one.
pub(super) struct SharedBudget<'a> {
    pub budget: &'a mut Budget,
    pub other_controls: usize,
}

impl Output {
    pub fn new(spec: &ControlSpec) -> Self {
        Self {
            name: spec.name.as_str().into(),
            spec: spec.clone(),
            wanted: None,
            keeper: BoundKeeper::default(),
            standing: None,
            written_s: f64::NEG_INFINITY,
            restored_s: f64::NEG_INFINITY,
            doubted: None,
            failed: None,
            was_switched_off: false,
            own_budget: Budget::default(),
            rationed_s: f64::NEG_INFINITY,
            undone_s: f64::NEG_INFINITY,
            was_away: false,
            is_inherited: false,
            inherited: None,
            parking: None,
        }
    }

    pub fn bytes(&self) -> usize {
        size_of::<Self>() + self.own_budget.bytes()
    }

    /// Goes on with the same control under a new driver, which has written nothing yet.
    pub fn succeed(&mut self, previous: Self, was_being_written: bool) {
        let carry_over = |setpoint| self.spec.carry_over_setpoint(setpoint, &previous.spec);
        (self.wanted, self.keeper) = (previous.wanted.map(carry_over), previous.keeper);
        (self.is_inherited, self.inherited) =
            (previous.is_inherited, previous.inherited.map(carry_over));
        let [new, old] = [&self.spec, &previous.spec].map(|it| it.rules.flash.map(|f| f.encoding));
        if new.is_some() && new == old && !was_being_written {
            (self.standing, self.rationed_s) = (previous.standing, previous.rationed_s);
        }
        (self.own_budget, self.was_switched_off) = (previous.own_budget, previous.was_switched_off);
    }

    /// Says whether that is news.
    pub fn want(&mut self, setpoint: Setpoint) -> bool {
        (self.is_inherited, self.inherited) = (false, None);
        self.wanted.replace(setpoint) != Some(setpoint)
    }

    pub fn takes(&self, setpoint: Setpoint, device_takes_bounds: bool) -> bool {
        !matches!(setpoint, Setpoint::Bounds { .. })
            || (device_takes_bounds && self.spec.style == Style::Range)
    }

    pub fn fit(
        &mut self,
        asked: Setpoint,
        takes_bounds: bool,
        seen: Observed,
        now_s: f64,
    ) -> Setpoint {
        let setpoint;
        (setpoint, self.keeper) = self.fitted(asked, takes_bounds, seen, now_s);
        setpoint
    }

    pub fn preview(
        &self,
        asked: Setpoint,
        takes_bounds: bool,
        seen: Observed,
        now_s: f64,
    ) -> Setpoint {
        self.fitted(asked, takes_bounds, seen, now_s).0
    }

    fn fitted(
        &self,
        asked: Setpoint,
        takes_bounds: bool,
        seen: Observed,
        now_s: f64,
    ) -> (Setpoint, BoundKeeper) {
        match asked {
            Setpoint::Bounds { min, max } if !self.takes(asked, takes_bounds) => {
                let mut keeper = self.keeper;
                (keeper.keep_within((min, max), &self.spec, seen, now_s), keeper)
            }
            setpoint => (setpoint, BoundKeeper::default()),
        }
    }

    /// The device may have restarted. Flash keeps its contents through that.
    pub fn doubt(&mut self) {
        if self.spec.rules.flash.is_none() {
            self.forget();
        }
    }

    /// The device has been away, so what failed before says nothing of now.
    pub fn start_afresh(&mut self) {
        (self.failed, self.restored_s) = (None, f64::NEG_INFINITY);
    }

    pub fn note_undone(&mut self, now_s: f64) {
        if self.standing.is_some_and(|standing| !standing.parked) {
            if !self.was_away {
                self.undone_s = now_s;
            }
            self.forget();
        }
    }

    fn forget(&mut self) {
        self.doubted = self.standing.take().map(|standing| standing.setpoint).or(self.doubted);
    }

    pub fn is_parked(&self) -> bool {
        let is_left_alone =
            self.in_force().is_none() && self.spec.fallback.is_none() && self.parking.is_none();
        is_left_alone || self.standing.is_some_and(|standing| standing.parked)
    }

    /// Parking waits for no budget and no pace.
    pub fn next_to_park(&self, now_s: f64) -> Next {
        let retry_s = self.failed.as_ref().map(|failed| failed.failure.at_s + PARKING_RETRY_S);
        match retry_s {
            _ if self.is_parked() => Next::WaitUntil(f64::INFINITY),
            Some(retry_s) if now_s < retry_s => Next::WaitUntil(retry_s),
            _ => {
                let setpoint = self.spec.fallback.map_or(Setpoint::Released, Setpoint::Value);
                let Parking { setpoint, lapses } =
                    self.parking.unwrap_or(Parking { setpoint, lapses: false });
                let purpose = match self.standing {
                    None => Purpose::Restore,
                    Some(_) if lapses => Purpose::Refresh,
                    Some(_) => Purpose::Change,
                };
                let write = SetpointWrite { parks: !lapses, ..self.write(setpoint, purpose) };
                Next::Write(Attempt { write, is_safe_move: true, is_last: true, began_s: now_s })
            }
        }
    }

    pub fn next(&mut self, shared: SharedBudget<'_>, now_s: f64) -> Next {
        let Some(wanted) = self.wanted else { return Next::WaitUntil(f64::INFINITY) };
        let (standing, refresh_s) = (self.standing.map(|s| s.setpoint), self.refresh_s());
        let change_s = if standing == Some(wanted) { f64::INFINITY } else { self.change_s(wanted) };
        let due_s = change_s.min(refresh_s).max(self.retry_s(wanted));
        if now_s < due_s {
            if standing == Some(wanted) && now_s < refresh_s {
                // What failed is no longer wanted.
                self.failed = None;
            }
            return Next::WaitUntil(due_s);
        }
        let (setpoint, is_safe_move) = match self.ration(wanted, shared, now_s) {
            Allowed::AsWanted => (wanted, false),
            Allowed::SafeMove(setpoint) => (setpoint, true),
            Allowed::NoNeed => {
                self.failed = None;
                return Next::WaitUntil(f64::INFINITY);
            }
            Allowed::NothingUntil(turn_s) => {
                // It is asked again before the problem would end by itself.
                self.rationed_s = now_s;
                return Next::WaitUntil(turn_s.min(now_s + PROBLEM_LASTS_S / 2.0));
            }
        };
        let purpose = match standing {
            None => Purpose::Restore,
            Some(_) if now_s >= refresh_s => Purpose::Refresh,
            Some(_) => Purpose::Change,
        };
        let write = self.write(setpoint, purpose);
        Next::Write(Attempt { write, is_safe_move, is_last: false, began_s: now_s })
    }

    fn write(&self, setpoint: Setpoint, purpose: Purpose) -> SetpointWrite {
        let (control, was_switched_off) = (self.name.clone(), self.was_switched_off);
        SetpointWrite { control, setpoint, purpose, parks: false, was_switched_off }
    }

    /// Notes that a write is handed out. From here on it may have reached the device.
    pub fn begin(&mut self, write: &SetpointWrite) {
        self.was_switched_off |= self.is_off(write.setpoint);
    }

    fn is_off(&self, setpoint: Setpoint) -> bool {
        self.spec.style == Style::Switch && setpoint == Setpoint::Value(0.0)
    }

    fn refresh_s(&self) -> f64 {
        let rules = &self.spec.rules;
        let needs_it = |s: Standing| s.setpoint != Setpoint::Released || rules.refresh_release;
        let refresh = rules.refresh.filter(|_| self.standing.is_some_and(needs_it));
        refresh.map_or(f64::INFINITY, |refresh| self.written_s + refresh.as_secs_f64())
    }

    /// The earliest time for a set-point that the device does not have.
    fn change_s(&self, wanted: Setpoint) -> f64 {
        let rules = &self.spec.rules;
        let paced_s = self.written_s + rules.min_gap.as_secs_f64();
        let level = |setpoint: Setpoint| setpoint.value().unwrap_or(f64::INFINITY);
        match (self.standing.map(|standing| level(standing.setpoint)), rules.raise_gap) {
            (None, _) if self.doubted == Some(wanted) => {
                paced_s.max(self.restored_s + BETWEEN_RESTORES_S)
            }
            (Some(from), Some(raise)) if from >= raise.stopped_below && level(wanted) > from => {
                paced_s.max(self.written_s + raise.gap.as_secs_f64())
            }
            _ => paced_s,
        }
    }

    /// The device may have refused just that value, so another one gets its try sooner.
    fn retry_s(&self, wanted: Setpoint) -> f64 {
        match &self.failed {
            None => f64::NEG_INFINITY,
            Some(failed) if failed.setpoint == wanted || failed.may_wear_flash => {
                failed.failure.retry_s()
            }
            Some(failed) => failed.failure.at_s + retry::FIRST_WAIT_S,
        }
    }

    fn ration(&mut self, wanted: Setpoint, shared: SharedBudget<'_>, now_s: f64) -> Allowed {
        let Some(flash) = self.spec.rules.flash else { return Allowed::AsWanted };
        let (budget, other_controls) = match flash.shared {
            true => (shared.budget, shared.other_controls),
            false => (&mut self.own_budget, 0),
        };
        let from = self.standing.map(|standing| standing.setpoint);
        let change = Change { spec: &self.spec, from, to: wanted, other_controls };
        budget.allow(&change, flash.writes_per_day as usize, now_s)
    }

    pub fn conclude(
        &mut self,
        Attempt { write, is_safe_move, is_last, began_s }: Attempt,
        outcome: WriteOutcome,
        shared_budget: &mut Budget,
        now_s: f64,
    ) {
        let was_sent = match outcome {
            WriteOutcome::Taken => true,
            WriteOutcome::Unchanged => false,
            WriteOutcome::Refused(why) => return self.fail(why, write.setpoint, false, now_s),
            WriteOutcome::Uncertain(why) => {
                (self.standing, self.doubted) = (None, None);
                return self.fail(why, write.setpoint, self.spec.rules.flash.is_some(), now_s);
            }
        };
        if let Some(flash) = self.spec.rules.flash.filter(|_| was_sent) {
            let budget = if flash.shared { shared_budget } else { &mut self.own_budget };
            budget.spend(is_safe_move, now_s);
        }
        // The device's timer runs from some moment after the write began.
        if was_sent || write.purpose != Purpose::Change {
            self.written_s = began_s;
        }
        if self.doubted.take().is_some() {
            self.restored_s = began_s;
        }
        self.standing = Some(Standing { setpoint: write.setpoint, parked: is_last });
        self.was_away &= !was_sent;
        (self.failed, self.was_switched_off) = (None, self.is_off(write.setpoint));
    }

    fn fail(&mut self, why: String, setpoint: Setpoint, may_wear_flash: bool, now_s: f64) {
        let longest_s =
            if may_wear_flash { LONGEST_WAIT_ON_FLASH_S } else { retry::LONGEST_WAIT_S };
        let previous = self.failed.as_ref().map(|failed| &failed.failure);
        let failure = Failure::after(previous, why, now_s, longest_s);
        self.failed = Some(Failed { failure, setpoint, may_wear_flash });
    }

    /// What is in the device's flash, if that is not what is wanted.
    pub fn rationed(&self) -> Option<Setpoint> {
        let standing = self.standing.filter(|_| self.spec.rules.flash.is_some())?.setpoint;
        (self.wanted != Some(standing)).then_some(standing)
    }

    pub fn problem(&self, now_s: f64) -> Option<String> {
        let name = &self.name;
        let is_recent = |at_s: f64| now_s - at_s < PROBLEM_LASTS_S;
        if let Some(failed) = &self.failed {
            Some(format!("cannot write {name}: {}", failed.failure.why))
        } else if is_recent(self.undone_s) {
            Some(format!(
                "{name} was undone after it was written: the device forgets it, or something \
                 else steers the device too"
            ))
        } else {
            let flash = self.spec.rules.flash.filter(|_| is_recent(self.rationed_s))?;
            Some(format!(
                "changes of {name} wait, because few of the {} writes_per_day are left",
                flash.writes_per_day
            ))
        }
    }
}
