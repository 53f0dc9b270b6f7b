//! Tells a meter that is frozen from one on a steady site.
//!
//! A meter is frozen if it repeats the very same value while the devices behind it move. Readings
//! come late, so a device's move counts only if the meter cannot have shown it already:
//!
//! | Since the meter last changed, a device has          | Counts                 |
//! |-----------------------------------------------------|------------------------|
//! | Gone to a set-point that it was given since         | At once                |
//! | Moved by itself                                     | From 10 s after that   |
//!
//! Nothing counts once a device that may hold the meter still by itself has moved.

use serde::{Deserialize, Serialize};

/// By then each device's reading shows what the meter showed.
const READINGS_LAG_S: f64 = 10.0;
/// A meter that is 10 s old and reports every few seconds must not be doubted.
const LEAST_PATIENCE_S: f64 = 15.0;
/// A meter that changes again within this time is taken to be slow, and not to have been frozen.
const LONGEST_PATIENCE_S: f64 = 120.0;
/// Moves that cancel at the meter are read at different moments, and may seem to leave this share.
const UNCANCELLED: f64 = 0.5;
/// A device that is within this share of a step has followed it.
const FOLLOWED_WITHIN: f64 = 0.2;

/// One device at one time. Power is positive when it gives the site some.
#[derive(Debug, Clone, Copy, Serialize, Deserialize)]
pub(crate) struct Giving {
    pub watts: Option<f64>,
    pub told_w: Option<f64>,
}

/// What is known of the site at one of the meter's readings.
pub(crate) struct Behind<'a> {
    pub devices: &'a [Giving],
    /// Says whether the device at this place may regulate the meter by itself.
    pub may_balance: &'a dyn Fn(usize) -> bool,
    /// A smaller move may be lost in the meter's resolution.
    pub clear_w: f64,
    /// How long the meter's value stays fresh.
    pub max_age_s: f64,
}

/// Recordings store it, so a new field needs `#[serde(default)]`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Stillness {
    pub value: f64,
    since_s: f64,
    /// The devices then, and [`READINGS_LAG_S`] later.
    at_start: Vec<Giving>,
    once_read: Option<Vec<Giving>>,
    last_s: f64,
    /// For how long the devices have spoken against the value.
    at_odds_s: f64,
    /// The longest that the meter has been seen to take.
    slowest_s: f64,
    /// A device that may regulate the meter has moved since its value came.
    #[serde(default)]
    is_held: bool,
    pub is_frozen: bool,
}

impl Stillness {
    pub fn note(&mut self, value: f64, now_s: f64, behind: &Behind<'_>) {
        let elapsed_s = now_s - std::mem::replace(&mut self.last_s, now_s);
        let has_changed = value != self.value || self.at_start.len() != behind.devices.len();
        if has_changed {
            let took_s = now_s - self.since_s;
            let was_slow = self.is_frozen && took_s < LONGEST_PATIENCE_S;
            let slowest_s = if was_slow { took_s.max(self.slowest_s) } else { self.slowest_s };
            let at_start = behind.devices.to_vec();
            *self = Self {
                value,
                since_s: now_s,
                last_s: now_s,
                at_start,
                slowest_s,
                ..Self::default()
            };
            return;
        }
        if now_s - self.since_s >= READINGS_LAG_S {
            self.once_read.get_or_insert_with(|| behind.devices.to_vec());
        }
        self.is_held |= self.may_be_held(behind);
        let is_at_odds = !self.is_held && self.have_devices_moved(behind);
        let watched_s = elapsed_s.min(behind.max_age_s);
        self.at_odds_s =
            (self.at_odds_s + if is_at_odds { watched_s } else { -watched_s }).max(0.0);
        self.is_frozen |= self.at_odds_s > LEAST_PATIENCE_S.max(1.5 * self.slowest_s);
    }

    fn may_be_held(&self, behind: &Behind<'_>) -> bool {
        let mut moves_w = moves_w(&self.at_start, behind.devices).enumerate();
        moves_w.any(|(place, move_w)| {
            (behind.may_balance)(place) && move_w.abs() > behind.clear_w / 2.0
        })
    }

    fn have_devices_moved(&self, Behind { devices, clear_w, .. }: &Behind<'_>) -> bool {
        let have_moved = |then: &[Giving]| {
            let (net_w, gross_w) = moves_w(then, devices)
                .fold((0.0, 0.0), |(net_w, gross_w), it| (net_w + it, gross_w + it.abs()));
            net_w.abs() > clear_w.max(UNCANCELLED * gross_w)
        };
        let has_followed = |(then, now): (&Giving, &Giving)| {
            let (watts, told_w) = now.watts.zip(now.told_w)?;
            let step_w = (told_w - then.told_w?).abs().min((watts - then.watts?).abs());
            Some(step_w > *clear_w && (watts - told_w).abs() < FOLLOWED_WITHIN * step_w)
        };
        let any_has_followed =
            self.at_start.iter().zip(*devices).any(|it| has_followed(it) == Some(true));
        (any_has_followed && have_moved(&self.at_start))
            || self.once_read.as_deref().is_some_and(have_moved)
    }
}

/// A device that lacks either reading has not moved.
fn moves_w<'a>(then: &'a [Giving], now: &'a [Giving]) -> impl Iterator<Item = f64> + 'a {
    then.iter().zip(now).map(|(then, now)| then.watts.zip(now.watts).map_or(0.0, |(a, b)| b - a))
}
