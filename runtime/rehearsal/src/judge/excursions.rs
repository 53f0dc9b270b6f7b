//! The time and the energy beyond one limit, and whether that breaks it.
//!
//! One excursion may last for the allowance. All those between two changes may last twice as long
//! together, since a device can cause a second, as when a battery becomes full. With 20 s:
//!
//! | After one change, the site is beyond the limit | Verdict |
//! |---|---|
//! | Twice, for 15 s each | It holds |
//! | Once, for 25 s | Broken |
//! | Nine times, for 5 s each | Broken |

use crate::findings::{Breach, Excursions};
use crate::limits::Limit;
use crate::outline::LONGEST_ALLOWANCE_S;

/// A limit is passed only by more than this share of it.
const TOLERANCE: f64 = 0.01;

/// For all the excursions after one change.
pub fn total_allowance_s(allowance_s: f64) -> f64 {
    (2.0 * allowance_s).min(LONGEST_ALLOWANCE_S)
}

pub struct ExcursionJudge {
    pub tally: Excursions,
    /// What one of the limit's units is on one phase.
    watts_per_unit: f64,
    tolerance_w: f64,
    is_mean: bool,
    in_stretch_s: f64,
    /// The length of the present excursion, and of the longest, within the stretch.
    present_s: f64,
    longest_s: f64,
    /// The excess beyond the tolerance since the limit came into force. Room counts against it.
    balance: f64,
}

impl ExcursionJudge {
    pub fn new(limit: &Limit, nominal_v: f64) -> Self {
        let tally = Excursions {
            limit: limit.name.clone(),
            unit: limit.measure.unit(),
            ..Excursions::default()
        };
        let watts_per_unit = if limit.measure.is_by_phase() { nominal_v } else { 1.0 };
        let (in_stretch_s, present_s, longest_s, balance) = Default::default();
        let Limit { tolerance_w, is_mean, .. } = *limit;
        Self {
            tally,
            watts_per_unit,
            tolerance_w,
            is_mean,
            in_stretch_s,
            present_s,
            longest_s,
            balance,
        }
    }

    /// Says whether any of `values` is beyond the limit.
    pub fn observe(
        &mut self,
        limit: f64,
        values: impl Iterator<Item = f64>,
        length_s: f64,
    ) -> bool {
        let tolerance = (TOLERANCE * limit).max(self.tolerance_w / self.watts_per_unit);
        let mut is_beyond = false;
        self.tally.was_in_force = true;
        for value in values {
            let excess = value - limit;
            self.balance += (value.max(0.0) - limit - tolerance) * length_s;
            if excess > tolerance {
                is_beyond = true;
                self.tally.beyond_wh += excess * self.watts_per_unit * length_s / 3600.0;
                self.tally.worst_excess = self.tally.worst_excess.max(excess);
            }
        }
        if is_beyond {
            self.tally.beyond_s += length_s;
            self.in_stretch_s += length_s;
        }
        self.present_s = if is_beyond { self.present_s + length_s } else { 0.0 };
        self.longest_s = self.longest_s.max(self.present_s);
        is_beyond
    }

    pub fn has_lasted(&self, allowance_s: f64) -> bool {
        self.longest_s > allowance_s || self.in_stretch_s > total_allowance_s(allowance_s)
    }

    /// Says whether the stretch broke the limit.
    pub fn end_stretch(&mut self, after: &str, allowance_s: f64, has_alarm: bool) -> bool {
        let is_broken = self.has_lasted(allowance_s) && (!self.is_mean || self.balance > 0.0);
        let beyond_s = std::mem::take(&mut self.in_stretch_s);
        (self.present_s, self.longest_s) = (0.0, 0.0);
        if is_broken {
            let after = after.to_owned();
            self.tally.breaches.push(Breach { after, beyond_s, allowance_s, has_alarm });
        }
        is_broken
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::limits::Measure;

    fn judge(measure: Measure, is_mean: bool) -> ExcursionJudge {
        let (name, source, holder) = Default::default();
        let limit = Limit {
            name,
            measure,
            standing: None,
            is_published: true,
            source,
            holder,
            is_mean,
            tolerance_w: 100.0,
        };
        ExcursionJudge::new(&limit, 200.0)
    }

    /// Against a limit of 5 kW. Each span has its seconds and its watts.
    fn is_broken(judge: &mut ExcursionJudge, spans: &[(f64, f64)]) -> bool {
        for &(length_s, watts) in spans {
            judge.observe(5000.0, [watts].into_iter(), length_s);
        }
        judge.end_stretch("", 20.0, false)
    }

    #[test]
    fn the_table_above_holds_and_each_change_has_its_own_allowance() {
        let mut judge = judge(Measure::Import, false);
        assert!(!is_broken(&mut judge, &[(15.0, 7400.0), (150.0, 5090.0), (15.0, 7400.0)]));
        assert!(!is_broken(&mut judge, &[(15.0, 7400.0)]));
        assert_eq!((judge.tally.beyond_s, judge.tally.beyond_wh), (45.0, 30.0));
        assert!(is_broken(&mut judge, &[(25.0, 5200.0), (155.0, 0.0)]));
        assert!(is_broken(&mut judge, &[(5.0, 5200.0), (20.0, 0.0)].repeat(9)));
    }

    #[test]
    fn a_limit_on_the_mean_is_broken_only_if_the_excess_is_not_made_up_for() {
        let mut judge = judge(Measure::Import, true);
        assert!(!is_broken(&mut judge, &[(60.0, 6000.0), (120.0, 4000.0)]));
        assert!(is_broken(&mut judge, &[(180.0, 6000.0)]));
    }

    #[test]
    fn the_energy_of_all_phases_adds_up_but_their_time_does_not() {
        let mut judge = judge(Measure::PhaseImport, false);
        judge.observe(25.0, [30.0, 28.0, 10.0].into_iter(), 9.0);
        let Excursions { beyond_s, beyond_wh, worst_excess, .. } = judge.tally;
        assert_eq!((beyond_s, beyond_wh, worst_excess), (9.0, 4.0, 5.0));
    }
}
