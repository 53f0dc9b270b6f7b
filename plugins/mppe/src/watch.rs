//! Finds the stretches in which measured power is all that the array has.
//!
//! Readings are gathered into blocks of five seconds. A block is a lesson if it and the one before
//! were both free, and agree on the ratio of measured to modelled power. Free means that the
//! highest power stayed below the lowest cap of both: an inverter that trails a climbing cap is
//! below it at every instant, but soon passes where it was.
//!
//! An inverter may regulate a little under its cap. To learn from that would lower the estimate,
//! then the reserve's cap, and so on down, so power must be clear of the cap by a margin. A ramp
//! limiter's cap is exempt: it follows the output, at a distance that may be less than the margin.

use std::ops::RangeInclusive;

use pv_model::Weather;
use serde::{Deserialize, Serialize};
use sitewatt_sdk::{Device, Setup, Step};

use crate::{CAP, CURTAILING, POWER, RAMP_LIMITS, REACTIVE};

pub const DIMMEST_W_M2: f64 = 100.0;
/// Beyond this it is snow, an outage or a wrong nameplate, and not soiling.
pub const PLAUSIBLE_RATIO: RangeInclusive<f64> = 0.5..=1.5;
const BLOCK_S: f64 = 5.0;
/// Shares of the rating.
const MARGIN: f64 = 0.02;
const RAMP_MARGIN: f64 = 1e-4;
/// A ratio that moves faster is an inverter on its way, or a cloud on the sensor alone.
const STEADY_PER_S: f64 = 0.002;

pub struct Lesson {
    pub weather: Weather,
    pub ratio: f64,
    pub seconds: f64,
}

pub struct Watcher {
    rated_w: f64,
    rated_va: f64,
    /// The items of `curtailing` that tell of this inverter, or of none.
    loops: Vec<usize>,
}

#[derive(Default, Serialize, Deserialize)]
pub struct Watch {
    sampled_s: Option<f64>,
    block: Block,
    previous: Option<Block>,
}

#[derive(Clone, Copy, Default, Serialize, Deserialize)]
struct Block {
    seconds: f64,
    lowest_ceiling_w: Option<f64>,
    highest_w: f64,
    readings: f64,
    /// Sums over the readings.
    measured_w: f64,
    model_w: f64,
    irradiance: f64,
    celsius: f64,
}

impl Block {
    fn add(&mut self, measured_w: f64, model_w: f64, weather: Weather) {
        self.highest_w = self.highest_w.max(measured_w);
        self.readings += 1.0;
        self.measured_w += measured_w;
        self.model_w += model_w;
        self.irradiance += weather.irradiance;
        self.celsius += weather.celsius;
    }

    fn ratio(&self) -> f64 {
        self.measured_w / self.model_w
    }

    fn stayed_below(&self, other: &Self) -> bool {
        other.lowest_ceiling_w.is_some_and(|ceiling_w| self.highest_w < ceiling_w)
    }

    fn lesson_after(&self, previous: &Self) -> Option<Lesson> {
        let free = previous.stayed_below(previous)
            && self.stayed_below(previous)
            && self.stayed_below(self);
        let steady = (self.ratio() - previous.ratio()).abs() <= STEADY_PER_S * self.seconds;
        let (irradiance, celsius) = (self.irradiance / self.readings, self.celsius / self.readings);
        (free && steady && PLAUSIBLE_RATIO.contains(&self.ratio())).then(|| Lesson {
            weather: Weather { irradiance, celsius },
            ratio: self.ratio(),
            seconds: self.seconds,
        })
    }
}

impl Watcher {
    pub fn new(setup: &Setup, pv: &Device, rated_w: f64) -> Self {
        let ours = |&i: &usize| setup.device(CURTAILING.item(i)).is_none_or(|other| other == pv);
        Self {
            rated_w,
            rated_va: pv.number("rated_apparent_power_va").unwrap_or(rated_w),
            loops: (0..setup.count(CURTAILING)).filter(ours).collect(),
        }
    }

    /// Whether an array that gave `expected_w` freely would teach anything.
    pub fn could_learn(&self, weather: Weather, expected_w: f64) -> bool {
        weather.irradiance >= 2.0 * DIMMEST_W_M2 && expected_w < (1.0 - MARGIN) * self.rated_w
    }

    /// Gives a few words on what it is doing, and a lesson at the end of a good block.
    pub fn observe(
        &self,
        watch: &mut Watch,
        step: &Step,
        weather: Weather,
        model_w: f64,
    ) -> (&'static str, Option<Lesson>) {
        let Some(power) = step.sample(POWER) else { return watch.stop("no power reading") };
        let (clipping_w, capped_w) = (self.clipping_w(step), self.capped_w(step));
        if weather.irradiance < DIMMEST_W_M2 {
            return watch.stop("too dark to learn");
        } else if power.value >= clipping_w {
            return watch.stop("clipped, so not learning");
        } else if power.value >= capped_w || self.held_off_maximum(step) {
            return watch.stop("curtailed, so not learning");
        } else if step.unwatched_s() > 0.0 {
            return watch.stop("resuming");
        }
        let block = &mut watch.block;
        block.seconds += step.elapsed_s();
        block.lowest_ceiling_w = Some(capped_w.min(block.lowest_ceiling_w.unwrap_or(clipping_w)));
        let note = match PLAUSIBLE_RATIO.contains(&(power.value / model_w)) {
            true => "learning",
            false => "power is too far from the model to learn",
        };
        if watch.sampled_s.replace(power.sampled_s) == Some(power.sampled_s) {
            return (note, None);
        }
        block.add(power.value, model_w, weather);
        if block.seconds < BLOCK_S {
            return (note, None);
        }
        let block = std::mem::take(block);
        (note, watch.previous.replace(block).and_then(|previous| block.lesson_after(&previous)))
    }

    fn clipping_w(&self, step: &Step) -> f64 {
        let reactive = step.optional(REACTIVE).unwrap_or(0.0);
        let left_w = (self.rated_va * self.rated_va - reactive * reactive).max(0.0).sqrt();
        left_w.min(self.rated_w) - MARGIN * self.rated_w
    }

    fn capped_w(&self, step: &Step) -> f64 {
        let Some(cap_w) = step.optional(CAP) else { return f64::INFINITY };
        let is_ramp = step.values(RAMP_LIMITS).any(|limit_w| limit_w == Some(cap_w));
        cap_w - self.rated_w * if is_ramp { RAMP_MARGIN } else { MARGIN }
    }

    fn held_off_maximum(&self, step: &Step) -> bool {
        self.loops.iter().any(|&i| step.optional(CURTAILING.item(i)).is_some_and(|on| on >= 0.5))
    }
}

impl Watch {
    fn stop(&mut self, why: &'static str) -> (&'static str, Option<Lesson>) {
        *self = Self { sampled_s: self.sampled_s, ..Self::default() };
        (why, None)
    }
}
