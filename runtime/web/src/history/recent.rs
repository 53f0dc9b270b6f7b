//! The last half hour in fine steps, and the minute that is filling.
//!
//! Fine steps count from the gateway's start and are dated only when read, so setting the clock
//! neither reorders nor loses any.

use std::collections::{BTreeMap, VecDeque};
use std::sync::Arc;

use sitewatt_control::{ChannelView, Snapshot};
use sitewatt_store::history::{MINUTE_S, Mean, Minute};

pub const STEP_S: u64 = 2;
pub const STEPS: usize = 900;
pub const MOST_CHANNELS: usize = 512;

#[derive(Default)]
pub struct Recent {
    pub names: Arc<[String]>,
    tracks: Vec<ChannelSteps>,
    pub uptime_s: u64,
    pub started_unix_s: Option<u64>,
    minute_start_s: u64,
    samples_in_minute: u16,
}

#[derive(Default)]
struct ChannelSteps {
    /// One for each step, the newest first. NaN stands for a step with no value.
    means: VecDeque<f32>,
    newest_step: u64,
    newest: Mean,
    minute: Mean,
}

impl ChannelSteps {
    fn add(&mut self, step: u64, value: f64) {
        if self.means.is_empty() || step > self.newest_step {
            let passed = if self.means.is_empty() { 1 } else { step - self.newest_step };
            self.means.reserve_exact(STEPS - self.means.len());
            for _ in 0..passed.min(STEPS as u64) {
                self.means.truncate(STEPS - 1);
                self.means.push_front(f32::NAN);
            }
            (self.newest_step, self.newest) = (step, Mean::default());
        }
        self.newest.add(value, 1);
        self.minute.add(value, 1);
        self.means[0] = self.newest.value().unwrap_or(f32::NAN);
    }
}

/// Each channel's owner, quantity and value.
fn values(site: &Snapshot) -> impl Iterator<Item = (&str, &str, Option<f64>)> {
    fn read<'a>(owner: &'a str, view: &'a ChannelView) -> (&'a str, &'a str, Option<f64>) {
        (owner, &view.name, view.value)
    }
    let devices = site.devices.iter().flat_map(|device| {
        let controls = device.controls.iter().map(|c| (&*device.name, &*c.name, c.setpoint.value));
        device.channels.iter().map(|view| read(&device.name, view)).chain(controls)
    });
    let outputs =
        site.plugins.iter().flat_map(|p| p.outputs.iter().map(|view| read(&p.name, view)));
    devices.chain(outputs).take(MOST_CHANNELS)
}

impl Recent {
    /// Gives the minute that this snapshot ends, if it does.
    pub fn record(&mut self, site: &Snapshot) -> Option<Minute> {
        let start_s = site.unix_s.unwrap_or(site.uptime_s) as u64 / MINUTE_S * MINUTE_S;
        let known = self.names.iter().map(|name| name.split_once('.'));
        let renamed = !known.eq(values(site).map(|(owner, quantity, _)| Some((owner, quantity))));
        let ended = (renamed || start_s != self.minute_start_s).then(|| self.take_minute());
        if renamed {
            let mut before: BTreeMap<_, _> =
                self.names.iter().cloned().zip(self.tracks.drain(..)).collect();
            self.names =
                values(site).map(|(owner, quantity, _)| format!("{owner}.{quantity}")).collect();
            self.tracks
                .extend(self.names.iter().map(|name| before.remove(name).unwrap_or_default()));
        }
        (self.uptime_s, self.minute_start_s) = (site.uptime_s as u64, start_s);
        self.started_unix_s = site.unix_s.map(|now| (now - site.uptime_s).round() as u64);
        self.samples_in_minute = self.samples_in_minute.saturating_add(1);
        for (track, (.., value)) in self.tracks.iter_mut().zip(values(site)) {
            value.inspect(|&value| track.add(self.uptime_s / STEP_S, value));
        }
        ended.flatten()
    }

    pub fn minute(&self) -> Option<Minute> {
        (self.samples_in_minute > 0).then(|| Minute {
            start_s: self.minute_start_s,
            started_unix_s: self.started_unix_s,
            samples: self.samples_in_minute,
            names: self.names.clone(),
            means: self.tracks.iter().map(|t| t.minute.value().unwrap_or(f32::NAN)).collect(),
        })
    }

    pub fn take_minute(&mut self) -> Option<Minute> {
        let minute = self.minute();
        self.samples_in_minute = 0;
        self.tracks.iter_mut().for_each(|track| track.minute = Mean::default());
        minute
    }

    /// The means of some steps, or None if the site has no such channel now.
    pub fn means(&self, name: &str, steps: std::ops::Range<u64>) -> Option<Vec<Option<f32>>> {
        let track = &self.tracks[self.names.iter().position(|known| known == name)?];
        let at = |step| {
            let back = usize::try_from(track.newest_step.checked_sub(step)?).ok()?;
            track.means.get(back).copied().filter(|mean| mean.is_finite())
        };
        Some(steps.map(at).collect())
    }
}
