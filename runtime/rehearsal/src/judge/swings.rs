//! Finds a device whose power goes up and down while nothing around it changes.

use super::LEAST_W;

/// Up, down, up and down again.
const MOVES_OF_A_SWING: usize = 4;
/// A move counts from this share of the device's rating.
const LEAST_SHARE: f64 = 0.05;

pub struct SwingJudge {
    least_w: f64,
    /// The extremes since the last turn.
    span: Option<(f64, f64)>,
    is_rising: Option<bool>,
    moves: usize,
    widest_w: f64,
}

impl SwingJudge {
    pub fn new(rating_w: f64) -> Self {
        let least_w = (LEAST_SHARE * rating_w).max(2.0 * LEAST_W);
        Self { least_w, span: None, is_rising: None, moves: 0, widest_w: 0.0 }
    }

    pub fn observe(&mut self, watts: f64) {
        let (low, high) = self.span.unwrap_or((watts, watts));
        let (mut low, mut high) = (low.min(watts), high.max(watts));
        if self.is_rising != Some(true) && watts - low > self.least_w {
            (high, self.is_rising, self.moves) = (watts, Some(true), self.moves + 1);
        } else if self.is_rising != Some(false) && high - watts > self.least_w {
            (low, self.is_rising, self.moves) = (watts, Some(false), self.moves + 1);
        }
        self.span = Some((low, high));
        self.widest_w = self.widest_w.max(high - low);
    }

    /// If it has swung, the number of its moves and the widest of them.
    pub fn end_stretch(&mut self) -> Option<(usize, f64)> {
        let swing = (self.moves >= MOVES_OF_A_SWING).then_some((self.moves, self.widest_w));
        *self = Self { least_w: self.least_w, ..Self::new(0.0) };
        swing
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn swing(watts: &[f64]) -> Option<(usize, f64)> {
        let mut judge = SwingJudge::new(10_000.0);
        watts.iter().for_each(|watts| judge.observe(*watts));
        judge.end_stretch()
    }

    #[test]
    fn only_large_moves_back_and_forth_are_a_swing() {
        assert_eq!(swing(&[0.0, 900.0, 2000.0, 0.0, 1500.0, 300.0]), Some((4, 2000.0)));
        assert_eq!(swing(&[0.0, 1000.0, 2000.0, 3000.0, 4000.0, 5000.0]), None, "a ramp");
        assert_eq!(swing(&[0.0, 3000.0, 1000.0, 2000.0, 2000.0]), None, "an overshoot");
        assert_eq!(swing(&[0.0, 400.0].repeat(20)), None, "a flicker");
    }
}
