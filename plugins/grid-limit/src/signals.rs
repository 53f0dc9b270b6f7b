//! The limits in force: the site file's, and the utility's.

use sitewatt_sdk::{OptionalInput, Setup, Step};

use crate::config::{Config, LostSignal};
use crate::ports::*;

/// Each signal, with its strictest value.
const SIGNALS: [(OptionalInput, f64); 7] = [
    (IMPORT_SIGNAL, 0.0),
    (DIM, 1.0),
    (EXPORT_SIGNAL, 0.0),
    (EXPORT_PERCENT, 0.0),
    (RELAY_60, 1.0),
    (RELAY_30, 1.0),
    (RELAY_0, 1.0),
];

pub type Heard = [Option<f64>; SIGNALS.len()];

pub struct Limits {
    pub import_w: Option<f64>,
    pub export_w: Option<f64>,
    pub dimmed: bool,
    pub signal_lost: bool,
}

pub struct Signals {
    bound: [bool; SIGNALS.len()],
    plant_w: f64,
}

pub fn least(limits: impl IntoIterator<Item = Option<f64>>) -> Option<f64> {
    limits.into_iter().flatten().reduce(f64::min)
}

impl Signals {
    pub fn new(setup: &Setup, plant_w: f64) -> Self {
        Self { bound: SIGNALS.map(|(port, _)| setup.is_bound(port)), plant_w }
    }

    pub fn limit_import(&self) -> bool {
        self.bound[..2].contains(&true)
    }

    /// The least export that they could ask for.
    pub fn strictest_export_w(&self) -> Option<f64> {
        let shares = [0.0, 0.0, 0.6, 0.3, 0.0].into_iter().zip(&self.bound[2..]);
        least(shares.map(|(share, bound)| bound.then_some(share * self.plant_w)))
    }

    pub fn limits(&self, config: &Config, heard: &mut Heard, step: &Step) -> Limits {
        let mut signal_lost = false;
        let [import, dim, export, percent, relay_60, relay_30, relay_0] =
            std::array::from_fn(|index| {
                let (port, strictest) = SIGNALS[index];
                let now = step.optional(port);
                heard[index] = now.or(heard[index]).filter(|_| self.bound[index]);
                signal_lost |=
                    self.bound[index] && now.is_none() && config.lost_signal != LostSignal::Ignore;
                let stand_in = match config.lost_signal {
                    LostSignal::Strictest => Some(strictest),
                    LostSignal::Last => heard[index].or(Some(strictest)),
                    LostSignal::Ignore => None,
                };
                now.or(stand_in).filter(|_| self.bound[index])
            });
        let closed = |relay: Option<f64>| relay.is_some_and(|state| state != 0.0);
        let steps = [(relay_60, 60.0), (relay_30, 30.0), (relay_0, 0.0)]
            .map(|(relay, step)| closed(relay).then_some(step));
        let by_share =
            least(steps.into_iter().chain([percent])).map(|percent| percent / 100.0 * self.plant_w);
        Limits {
            import_w: least([config.import_limit_w, import]).map(|watts| watts.clamp(0.0, 1e10)),
            export_w: least([config.export_limit_w, export, by_share])
                .map(|watts| watts.clamp(0.0, 1e10)),
            dimmed: closed(dim),
            signal_lost,
        }
    }
}
