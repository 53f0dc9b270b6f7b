//! Steadies the problem of a device that sends by itself. Each change is an event, and good and
//! bad messages in turn would otherwise fill the log and the outbox at the sender's pace.

use std::time::{Duration, Instant};

const SETTLE: Duration = Duration::from_secs(1);

#[derive(Default)]
pub(crate) struct SteadyProblem(Option<Standing>);

struct Standing {
    problem: String,
    told: Instant,
    /// When there last was any problem.
    seen: Instant,
}

impl SteadyProblem {
    /// A first problem shows at once. It gives way to another after a second, and ends after a
    /// second with none, so this must be called again even if nothing arrives.
    pub fn follow(&mut self, problem: Option<String>, now: Instant) -> Option<String> {
        self.0 = match (self.0.take(), problem) {
            (Some(old), None) => (now < old.seen + SETTLE).then_some(old),
            (Some(old), Some(new)) if old.problem == new || now < old.told + SETTLE => {
                Some(Standing { seen: now, ..old })
            }
            (_, new) => new.map(|problem| Standing { problem, told: now, seen: now }),
        };
        self.0.as_ref().map(|standing| standing.problem.clone())
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_problem_that_comes_and_goes_stands_until_a_calm_second() {
        let (mut steady, start) = (SteadyProblem::default(), Instant::now());
        for (ms, given, shown) in [
            (0, None, None),
            (10, Some("a"), Some("a")),
            (20, None, Some("a")),
            (900, Some("b"), Some("a")),
            (1500, None, Some("a")),
            (1600, Some("b"), Some("b")),
            (2600, None, None),
        ] {
            let now = start + Duration::from_millis(ms);
            assert_eq!(steady.follow(given.map(str::to_owned), now).as_deref(), shown, "{ms} ms");
        }
    }
}
