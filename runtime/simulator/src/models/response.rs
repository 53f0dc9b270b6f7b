//! How a device's output moves towards its target: with a first-order lag, a ramp limit, or both.
//!
//! With both, the output moves at the ramp's rate for as long as the lag alone would be faster.
//! That is solved exactly, so the result does not depend on how the time is cut into steps.
//!
//! | A step from 0 to 1000 W | After 1 s | After 2 s | After 3 s |
//! |---|---|---|---|
//! | A lag of 1 s | 632 W | 865 W | 950 W |
//! | A ramp of 400 W/s | 400 W | 800 W | 1000 W |
//! | Both | 400 W | 757 W | 911 W |

use super::Step;

/// It starts settled, as a device that is already in service is.
#[derive(Clone, Copy)]
pub struct Response {
    lag_s: f64,
    ramp_per_s: Option<f64>,
    value: Option<f64>,
}

impl Response {
    pub fn new(lag_s: f64, ramp_per_s: Option<f64>) -> Self {
        Self { lag_s, ramp_per_s, value: None }
    }

    /// Moves towards `target`. What is physically possible, `low` to `high`, binds at once.
    pub fn follow(&mut self, target: f64, step: &Step, low: f64, high: f64) -> f64 {
        let target = target.max(low).min(high);
        let error =
            self.value.map_or(0.0, |value| self.error_after(value - target, step.elapsed_s));
        self.jump_to((target + error).max(low).min(high))
    }

    /// For an output that something other than its target decides.
    pub fn jump_to(&mut self, value: f64) -> f64 {
        *self.value.insert(value)
    }

    /// What is left of the distance from the target after `elapsed_s`.
    fn error_after(&self, mut error: f64, mut elapsed_s: f64) -> f64 {
        if let Some(rate) = self.ramp_per_s {
            let until_lag_s = (error.abs() / rate - self.lag_s).max(0.0);
            if elapsed_s < until_lag_s {
                return error - (rate * elapsed_s).copysign(error);
            }
            error -= (rate * until_lag_s).copysign(error);
            elapsed_s -= until_lag_s;
        }
        if self.lag_s > 0.0 { error * (-elapsed_s / self.lag_s).exp() } else { 0.0 }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// The output at each whole second after a step from 0 to 1000.
    fn step_response(mut response: Response, steps_a_second: usize) -> [f64; 3] {
        let step = Step { elapsed_s: 1.0 / steps_a_second as f64, ..Step::default() };
        response.jump_to(0.0);
        std::array::from_fn(|_| {
            let outputs = (0..steps_a_second).map(|_| response.follow(1000.0, &step, 0.0, 2000.0));
            outputs.fold(0.0, f64::max).round()
        })
    }

    #[test]
    fn the_table_above_holds_for_long_and_short_steps() {
        for steps in [1, 7, 100] {
            assert_eq!(step_response(Response::new(1.0, None), steps), [632.0, 865.0, 950.0]);
            assert_eq!(step_response(Response::new(0.0, Some(400.0)), steps), [400.0, 800.0, 1e3]);
            let both = Response::new(1.0, Some(400.0));
            assert_eq!(step_response(both, steps), [400.0, 757.0, 911.0]);
        }
    }
}
