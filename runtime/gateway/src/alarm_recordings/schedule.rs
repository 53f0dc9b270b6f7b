//! Which alarms get a recording, and when it is taken.

use std::collections::HashMap;
use std::collections::hash_map::Entry;
use std::time::{Duration, Instant};

use sitewatt_control::{Event, EventKind};

/// An alarm that keeps coming back is recorded this rarely.
const SAME_ALARM_AGAIN: Duration = Duration::from_secs(3600);

#[derive(Default)]
pub struct Schedule {
    /// When each alarm last got a recording, by kind and subject.
    recorded: HashMap<(EventKind, String), Instant>,
    /// The alarm whose recording is yet to be taken. Later ones show in the same recording.
    awaited: Option<(Instant, Event)>,
}

impl Schedule {
    pub fn notice(&mut self, alarm: Event, now: Instant) {
        self.recorded.retain(|_, at| now < *at + SAME_ALARM_AGAIN);
        let cause = (alarm.kind, alarm.subject.clone());
        if let Entry::Vacant(unrecorded) = self.recorded.entry(cause) {
            unrecorded.insert(now);
            self.awaited.get_or_insert((now, alarm));
        }
    }

    /// A recording is taken some time `after` its alarm, so that it shows what followed.
    pub fn is_due(&self, after: Duration, now: Instant) -> bool {
        self.awaited.as_ref().is_some_and(|(raised, _)| now >= *raised + after)
    }

    /// The alarm to record, whether or not it is due.
    pub fn take(&mut self) -> Option<Event> {
        self.awaited.take().map(|(_, alarm)| alarm)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Each recording's second and subject, if those devices raise alarms at those seconds.
    fn recordings(alarms: &[(u64, &str)]) -> Vec<String> {
        let (mut schedule, start, mut taken) = (Schedule::default(), Instant::now(), Vec::new());
        for second in 0..4000 {
            let now = start + Duration::from_secs(second);
            for (_, device) in alarms.iter().filter(|(at, _)| *at == second) {
                schedule.notice(Event::new(EventKind::DeviceProblem, None, *device, ""), now);
            }
            if schedule.is_due(Duration::from_secs(10), now) {
                taken.push(format!("{second} {}", schedule.take().unwrap().subject));
            }
        }
        taken
    }

    #[test]
    fn alarms_that_come_together_share_the_recording_of_the_first() {
        assert_eq!(recordings(&[(5, "pv"), (9, "meter"), (16, "fan")]), ["15 pv", "26 fan"]);
    }

    #[test]
    fn an_alarm_that_keeps_coming_back_is_recorded_once_an_hour() {
        let alarms = [(0, "pv"), (60, "pv"), (3599, "pv"), (3600, "pv"), (3700, "pv")];
        assert_eq!(recordings(&alarms), ["10 pv", "3610 pv"]);
    }
}
