//! A plugin's alarms and events, and the limits that keep it from flooding the site with them.
//!
//! An alarm is cleared only once steps have gone without it for a while, so one that flickers
//! stands. It also stands while its plugin is failed or waiting, since nobody has said that all is
//! well. A plugin in shadow announces nothing.

use serde::{Deserialize, Serialize};

use super::{MAX_TEXT_CHARS, PluginSlot};
use crate::allowance::Allowance;
use crate::engine::Actions;
use crate::{EventKind, Now, PluginAlarm, PluginEvent, excerpt};

const MOST_ALARMS: usize = 16;
const MAX_NAME_CHARS: usize = 64;
const CLEARED_AFTER_S: f64 = 5.0;
/// Each new text of an alarm is a message to the broker.
const BETWEEN_TEXTS_S: f64 = 10.0;
/// Events and new alarms each have this allowance, so that chatter delays no alarm.
const MOST_AT_ONCE: f64 = 20.0;
const ANNOUNCEMENTS_PER_S: f64 = 0.1;
const COMMANDS_PER_S: f64 = 1.0;

/// Recordings store it, so a new field needs `#[serde(default)]`.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(in crate::engine) struct Voice {
    alarms: Vec<StandingAlarm>,
    for_alarms: Allowance,
    for_events: Allowance,
    for_commands: Allowance,
    /// Since the last one that was passed on.
    dropped_events: u64,
}

#[derive(Debug, Clone, Serialize, Deserialize)]
struct StandingAlarm {
    alarm: PluginAlarm,
    worded_s: f64,
    /// The first of the latest steps that have gone without it.
    absent_since_s: Option<f64>,
    is_announced: bool,
}

impl Voice {
    pub fn alarms(&self) -> impl Iterator<Item = &PluginAlarm> {
        self.alarms.iter().map(|standing| &standing.alarm)
    }

    pub fn may_take_command(&mut self, now_s: f64) -> bool {
        self.for_commands.take_one(now_s, COMMANDS_PER_S, MOST_AT_ONCE)
    }

    /// `listed` are all that one step has given.
    pub(super) fn take_alarms(&mut self, listed: Vec<PluginAlarm>, now_s: f64) {
        let mut is_listed = [false; MOST_ALARMS];
        for PluginAlarm { name, message } in listed {
            let name = excerpt(&name, MAX_NAME_CHARS);
            let message = excerpt(&message, MAX_TEXT_CHARS);
            let message = if message.is_empty() { name.clone() } else { message };
            let place = self.alarms.iter().position(|standing| standing.alarm.name == name);
            let place = place.unwrap_or(self.alarms.len());
            match self.alarms.get_mut(place) {
                None if place >= MOST_ALARMS => continue,
                None => self.alarms.push(StandingAlarm {
                    alarm: PluginAlarm { name, message },
                    worded_s: now_s,
                    absent_since_s: None,
                    is_announced: false,
                }),
                Some(standing) => standing.reword(message, now_s),
            }
            is_listed[place] = true;
        }
        for (standing, is_listed) in self.alarms.iter_mut().zip(is_listed) {
            standing.absent_since_s =
                standing.absent_since_s.or(Some(now_s)).filter(|_| !is_listed);
        }
    }
}

impl StandingAlarm {
    fn reword(&mut self, message: String, now_s: f64) {
        if message != self.alarm.message && now_s >= self.worded_s + BETWEEN_TEXTS_S {
            (self.alarm.message, self.worded_s) = (message, now_s);
        }
    }
}

impl PluginSlot {
    pub(super) fn announce_events(
        &mut self,
        events: Vec<PluginEvent>,
        now: &Now,
        actions: &mut Actions,
    ) {
        let voice = &mut self.voice;
        for PluginEvent { is_warning, message } in events.into_iter().filter(|_| !self.shadow) {
            if !voice.for_events.take_one(now.monotonic_s, ANNOUNCEMENTS_PER_S, MOST_AT_ONCE) {
                voice.dropped_events += 1;
                continue;
            }
            let message = match (excerpt(&message, MAX_TEXT_CHARS), voice.dropped_events) {
                (message, 0) => message,
                (message, dropped) => format!("{message} ({dropped} earlier events dropped)"),
            };
            voice.dropped_events = 0;
            let kind = if is_warning { EventKind::PluginWarning } else { EventKind::PluginNotice };
            self.supervisor.report(kind, message, now, actions);
        }
    }

    /// To be called in each cycle. An alarm that finds no allowance is announced when there is one.
    pub fn announce_alarms(&mut self, now: &Now, actions: &mut Actions) {
        let (Voice { alarms, for_alarms, .. }, now_s) = (&mut self.voice, now.monotonic_s);
        for standing in alarms.iter_mut().filter(|it| !it.is_announced && !self.shadow) {
            if for_alarms.take_one(now_s, ANNOUNCEMENTS_PER_S, MOST_AT_ONCE) {
                standing.is_announced = true;
                let message = standing.alarm.message.as_str();
                self.supervisor.report(EventKind::PluginAlarm, message, now, actions);
            }
        }
        let is_over = |since_s: f64| now_s >= since_s + CLEARED_AFTER_S;
        self.clear_alarms_if(|standing| standing.absent_since_s.is_some_and(is_over), now, actions);
    }

    /// For a plugin that leaves the site.
    pub fn clear_alarms(&mut self, now: &Now, actions: &mut Actions) {
        self.clear_alarms_if(|_| true, now, actions);
    }

    fn clear_alarms_if(
        &mut self,
        is_over: impl Fn(&StandingAlarm) -> bool,
        now: &Now,
        actions: &mut Actions,
    ) {
        for ended in self.voice.alarms.extract_if(.., |it| is_over(it)).filter(|it| it.is_announced)
        {
            let message = format!("no longer: {}", ended.alarm.message);
            self.supervisor.report(EventKind::AlarmCleared, message, now, actions);
        }
    }
}
