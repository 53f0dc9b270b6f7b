//! Notices that a device no longer has what was written, by reading those registers now and then.
//!
//! Many registers do not read as they were written: they are write-only, or rounded, or show a
//! write seconds later. So a register counts only once it has been seen with our value, and it
//! counts as undone only if it is far from everything that we wrote lately.

use std::{collections::VecDeque, sync::Arc, time::Duration};

use tokio::time::Instant;
use tokio_modbus::Request;

use super::{Unit, field::Field};
use crate::{PendingWrite, Reporter, Writes, timer::wake_at};

const POLLS_BETWEEN_CHECKS: u32 = 3;
const BETWEEN_CHECKS: std::ops::Range<Duration> = Duration::from_secs(3)..Duration::from_secs(60);
/// A device may go on showing the value before a write for this long.
const LATE_BY: Duration = Duration::from_secs(5);
const MOST_REMEMBERED: usize = 512;
/// A register that fails so often, and has never shown our value, is not read again.
const TRIES: u8 = 3;
/// As a share of a set-point's range: how far the device may round it.
pub(crate) const ROUNDING: f64 = 0.02;

/// A register or coil, and the raw number that was written to it.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Expected {
    pub is_coil: bool,
    pub field: Field,
    pub value: f64,
    /// How far a reading may differ.
    pub slack: f64,
}

#[derive(Clone, Copy, PartialEq)]
enum Trust {
    None,
    /// It has shown a 0 that we wrote, as a write-only register would too.
    ForZero,
    Full,
}

struct Register {
    control: Arc<str>,
    expected: Expected,
    /// Since when its control has had a set-point. A release is not watched, since whoever limits
    /// a device that we leave alone must not be fought.
    watched_since: Option<Instant>,
    /// Earlier values, each with the time at which it was replaced.
    earlier: VecDeque<(f64, Instant)>,
    trust: Trust,
    /// Reads in a row that did not show our value, and of those the ones that failed.
    misses: u8,
    failures: u8,
}

pub(crate) struct ReadBack {
    /// By address.
    registers: Vec<Register>,
    period: Duration,
    /// The most unwatched registers that one request reads across.
    most_unused: usize,
    due: Option<Instant>,
}

impl ReadBack {
    pub fn new(poll: Duration, most_unused: usize) -> Self {
        let period = (POLLS_BETWEEN_CHECKS * poll).clamp(BETWEEN_CHECKS.start, BETWEEN_CHECKS.end);
        Self { registers: Vec::new(), period, most_unused, due: None }
    }

    /// Replaces what is expected of a control. With nothing, it is no longer watched.
    pub fn expect(&mut self, control: &Arc<str>, all: Vec<Expected>, now: Instant) {
        for register in self.registers.iter_mut().filter(|r| r.control == *control) {
            if !all.iter().any(|expected| register.is_at(expected)) {
                register.watched_since = None;
            }
        }
        for expected in all {
            match self.registers.iter_mut().find(|register| register.is_at(&expected)) {
                Some(register) => register.replace(control, expected, now),
                None => self.registers.push(Register::new(control, expected, now)),
            }
        }
        self.registers.sort_by_key(|r| (r.expected.is_coil, r.expected.field.address));
        // Another master may soon write too, so a register is first read straight away.
        let is_untried = self.watched().any(|r| r.trust == Trust::None && r.misses == 0);
        let usual = self.due.unwrap_or(now + self.period);
        self.due = self.watches_any().then_some(if is_untried { now } else { usual });
    }

    fn watched(&self) -> impl Iterator<Item = &Register> {
        self.registers.iter().filter(|register| register.is_watched())
    }

    fn watches_any(&self) -> bool {
        self.watched().next().is_some()
    }

    /// Checks the registers whenever that is due, until there is something to write.
    pub async fn until_write(
        &mut self,
        unit: &Unit,
        reporter: &Reporter,
        writes: &Writes,
    ) -> PendingWrite {
        loop {
            tokio::select! {
                biased;
                pending = writes.next() => return pending,
                () = wake_at(self.due) => {}
            }
            // A write does not wait for a check.
            tokio::select! {
                biased;
                pending = writes.next(), if !unit.needs_gap() => return pending,
                () = self.check(unit, reporter) => {}
            }
        }
    }

    async fn check(&mut self, unit: &Unit, reporter: &Reporter) {
        for block in self.blocks() {
            let (first, last) = (&self.registers[block.start], &self.registers[block.end - 1]);
            let (start, end) = (first.expected.field.address, last.expected.field.span().end);
            let count = (end - usize::from(start)) as u16;
            let request = match first.expected.is_coil {
                true => Request::ReadCoils(start, count),
                false => Request::ReadHoldingRegisters(start, count),
            };
            let session = unit.interruptions();
            let words = unit.call(request).await.ok();
            for register in self.registers[block].iter_mut().filter(|r| r.is_watched()) {
                let read = words.as_ref().and_then(|words| register.number_in(start, words));
                // After a broken connection everything is written again anyway, with no alarm.
                if register.is_undone(read, Instant::now()) && unit.interruptions() == session {
                    reporter.undone(register.control.clone());
                }
            }
        }
        self.due = self.watches_any().then(|| Instant::now() + self.period);
    }

    /// Runs of registers that one request reads, as places in `registers`.
    fn blocks(&self) -> Vec<std::ops::Range<usize>> {
        let mut blocks: Vec<std::ops::Range<usize>> = Vec::new();
        for (index, register) in self.registers.iter().enumerate().filter(|(_, r)| r.is_watched()) {
            let (next, span) = (&register.expected, register.expected.field.span());
            let joins = |block: &&mut std::ops::Range<usize>| {
                let first = &self.registers[block.start].expected;
                let end = self.registers[block.end - 1].expected.field.span().end;
                first.is_coil == next.is_coil
                    && (end..=end + self.most_unused).contains(&span.start)
                    && span.end - first.field.span().start <= super::MAX_READ
            };
            match blocks.last_mut().filter(joins) {
                Some(block) => block.end = index + 1,
                None => blocks.push(index..index + 1),
            }
        }
        blocks
    }
}

impl Register {
    fn new(control: &Arc<str>, expected: Expected, now: Instant) -> Self {
        Self {
            control: control.clone(),
            expected,
            watched_since: Some(now),
            earlier: VecDeque::new(),
            trust: Trust::None,
            misses: 0,
            failures: 0,
        }
    }

    fn is_at(&self, other: &Expected) -> bool {
        (self.expected.is_coil, self.expected.field.address) == (other.is_coil, other.field.address)
    }

    fn is_watched(&self) -> bool {
        self.watched_since.is_some() && (self.trust != Trust::None || self.failures < TRIES)
    }

    fn replace(&mut self, control: &Arc<str>, expected: Expected, now: Instant) {
        if self.expected.value != expected.value {
            while self.earlier.len() >= MOST_REMEMBERED {
                self.earlier.pop_front();
            }
            self.earlier.push_back((self.expected.value, now));
            if self.trust == Trust::ForZero {
                self.trust = Trust::None;
            }
        }
        (self.control, self.expected) = (control.clone(), expected);
        self.watched_since.get_or_insert(now);
    }

    /// `None` also for the pattern that means "no value".
    fn number_in(&self, start: u16, words: &[u16]) -> Option<f64> {
        let field = &self.expected.field;
        let own = field.span().start - usize::from(start)..field.span().end - usize::from(start);
        if self.expected.is_coil {
            return words.get(own.start).map(|bit| f64::from(*bit));
        }
        let bits = field.bits(words.get(own)?);
        let number = field.number(bits);
        (bits != field.sentinel() || number == self.expected.value).then_some(number)
    }

    /// Takes a reading, or `None` if there was none.
    fn is_undone(&mut self, read: Option<f64>, now: Instant) -> bool {
        let Some(read) = read else {
            (self.misses, self.failures) = (1, self.failures.saturating_add(1));
            return false;
        };
        self.failures = 0;
        let Expected { value, slack, .. } = self.expected;
        if (read - value).abs() <= slack {
            let is_proof = read != 0.0 || self.trust == Trust::Full;
            (self.trust, self.misses) = (if is_proof { Trust::Full } else { Trust::ForZero }, 0);
            return false;
        }
        self.earlier.retain(|(_, replaced)| now < *replaced + LATE_BY);
        let was_released_lately = self.watched_since.is_none_or(|since| now < since + LATE_BY);
        let is_late = self.earlier.iter().any(|(value, _)| (read - value).abs() <= slack);
        if self.trust == Trust::None || is_late || was_released_lately {
            self.misses = 1;
            return false;
        }
        // It must show our value again before it can raise another alarm.
        (self.trust, self.misses) = (Trust::None, 0);
        true
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// Writes and reads at the given seconds. Gives the seconds at which it was found undone.
    fn undone_at(script: &[(u64, &str, f64)]) -> Vec<u64> {
        let (start, control) = (Instant::now(), Arc::from("cap"));
        let (mut back, mut found) = (ReadBack::new(Duration::from_secs(1), 0), Vec::new());
        for &(second, verb, value) in script {
            let now = start + Duration::from_secs(second);
            let expected =
                Expected { is_coil: false, field: Field::signed(7, 1), value, slack: 20.0 };
            match verb {
                "write" => back.expect(&control, vec![expected], now),
                "release" => back.expect(&control, Vec::new(), now),
                _ => {
                    let watched = back.registers.iter_mut().find(|r| r.is_watched());
                    found.extend(
                        watched.and_then(|r| r.is_undone(Some(value), now).then_some(second)),
                    );
                }
            }
        }
        found
    }

    #[test]
    fn a_value_that_was_there_and_is_gone_is_undone_also_when_it_is_zero() {
        for cap in [0.0, 500.0] {
            let script = [(0, "write", cap), (0, "read", cap), (9, "read", 1000.0)];
            assert_eq!(undone_at(&script), [9]);
        }
    }

    #[test]
    fn rounded_late_and_write_only_registers_are_not_undone() {
        let rounded = [(0, "write", 512.0), (0, "read", 500.0), (9, "read", 500.0)];
        let late =
            [(0, "write", 500.0), (0, "read", 500.0), (9, "write", 100.0), (11, "read", 500.0)];
        let write_only =
            [(0, "write", 0.0), (0, "read", 0.0), (9, "write", 500.0), (20, "read", 0.0)];
        let released =
            [(0, "write", 500.0), (0, "read", 500.0), (9, "release", 0.0), (20, "read", 9.0)];
        for script in [&rounded[..], &late, &write_only, &released] {
            assert_eq!(undone_at(script), [0; 0], "{script:?}");
        }
    }

    #[test]
    fn a_register_that_clamps_raises_one_alarm_and_is_then_left_in_peace() {
        let mut script = vec![(0, "write", 500.0), (0, "read", 500.0), (9, "write", 900.0)];
        script.extend(
            (20..40).flat_map(|second| [(second, "read", 800.0), (second, "write", 900.0)]),
        );
        assert_eq!(undone_at(&script), [20]);
    }
}
