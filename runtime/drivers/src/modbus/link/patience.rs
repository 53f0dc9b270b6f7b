//! How long an unanswered request keeps a shared link from the other units.
//!
//! A unit gets twice the time that its replies have been taking. With a `timeout` of 1 s:
//!
//! | Its last replies | The request | Patience |
//! |---|---|---|
//! | 5 ms | of the same size | 100 ms, the least |
//! | 130 ms | of the same size | 260 ms |
//! | 130 ms, but one took 900 ms | of the same size | 260 ms |
//! | 25 ms | eight times as long | 400 ms |
//! | 700 ms | of the same size | 1 s, the most |

use std::{
    collections::VecDeque,
    time::{Duration, Instant},
};

const LEAST: Duration = Duration::from_millis(100);
const REPLIES_KEPT: usize = 16;
/// With this many replies to go by, the slowest is taken for an exception.
const ENOUGH_REPLIES: usize = 4;
/// A gateway that waits longer than this for a silent unit is asked again all the same.
const LONGEST_GATEWAY_WAIT: Duration = Duration::from_secs(3);
/// A request may have been lost for another reason, so what it taught does not last.
const GUESS_LASTS: Duration = Duration::from_secs(300);

#[derive(Clone, Copy)]
struct Sample {
    bytes: u32,
    took: Duration,
}

/// The last replies of a unit, or of a whole link.
#[derive(Default)]
pub(super) struct ReplyTimes(VecDeque<Sample>);

/// A long `timeout` says that the device can be slow, so the least patience grows with it.
pub(super) fn patience(expected: Duration, timeout: Duration) -> Duration {
    (2 * expected).max(LEAST).max(timeout / 10).min(timeout)
}

impl ReplyTimes {
    pub fn add(&mut self, bytes: u32, took: Duration) {
        self.0.truncate(REPLIES_KEPT - 1);
        self.0.push_front(Sample { bytes, took });
    }

    /// How long an exchange of so many bytes should take at most.
    pub fn expected(&self, bytes: u32) -> Option<Duration> {
        // On a slow line, long reads say little about a short write.
        let mut samples: Vec<_> = self.0.iter().filter(|old| old.bytes <= 2 * bytes).collect();
        if samples.is_empty() {
            samples.extend(&self.0);
        }
        samples.sort_by_key(|sample| sample.took);
        if samples.len() >= ENOUGH_REPLIES {
            samples.pop();
        }
        let longest = samples.iter().map(|sample| sample.bytes).max()?;
        Some(samples.last()?.took * bytes.max(longest) / longest)
    }
}

/// How long the far end is itself busy with a silent unit. Asking it sooner gains nothing: a
/// gateway to a serial line queues the request, and a cheap one drops it.
#[derive(Default)]
pub(super) struct GatewayWait {
    reported: Duration,
    guessed: Option<(Duration, Instant)>,
    serves_in_parallel: bool,
}

impl GatewayWait {
    pub fn get(&self, now: Instant) -> Duration {
        let guessed = self.guessed.filter(|(_, at)| now < *at + GUESS_LASTS);
        let wait = self.reported.max(guessed.map_or(Duration::ZERO, |(wait, _)| wait));
        if self.serves_in_parallel { Duration::ZERO } else { wait.min(LONGEST_GATEWAY_WAIT) }
    }

    /// The gateway said after this long that a unit does not answer.
    pub fn reported(&mut self, took: Duration) {
        self.reported = took + took / 4;
    }

    /// A request was lost that followed an unanswered one by this long, and its unit is healthy.
    pub fn dropped_request(&mut self, after: Duration, now: Instant) {
        let wait = self.get(now);
        self.guessed = Some((wait.max(2 * after.min(wait.max(LEAST))), now));
    }

    /// The gateway said that it was still busy this long after an unanswered request.
    pub fn refused_request(&mut self, after: Duration, timeout: Duration, now: Instant) {
        self.guessed = Some(((2 * after).max(timeout), now));
    }

    /// A request was answered after a later one.
    pub fn answered_out_of_order(&mut self) {
        self.serves_in_parallel = true;
    }

    pub fn serves_in_parallel(&self) -> bool {
        self.serves_in_parallel
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_table_of_this_module_holds() {
        for (replies_ms, bytes, patience_ms) in [
            (&[5][..], 20, 100),
            (&[130], 20, 260),
            (&[130, 900, 130, 130], 20, 260),
            (&[25], 160, 400),
            (&[700], 20, 1000),
        ] {
            let mut times = ReplyTimes::default();
            replies_ms.iter().for_each(|ms| times.add(20, Duration::from_millis(*ms)));
            let found = patience(times.expected(bytes).unwrap(), Duration::from_secs(1));
            assert_eq!(found, Duration::from_millis(patience_ms), "{replies_ms:?}");
        }
    }
}
