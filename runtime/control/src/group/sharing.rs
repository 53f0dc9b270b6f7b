//! Shares one total among the members of a group. All numbers are magnitudes, so no share ever has
//! the other sign, and no battery charges from another.
//!
//! The total is handed out in rounds. A round that it cannot pay in full is paid in proportion.
//!
//! 1. Each gets what something else forces on it, such as a hold.
//! 2. Chargers get their least current, one after another, while that fits.
//! 3. PV keeps what it gives, so that a shaded array's part goes to the others.
//! 4. The rest goes by weight, up to what each can do.
//! 5. What none can do goes by weight too, so the shares always add up to the total.
//!
//! | Total | 6 kWh left, up to 3 kW | 2 kWh left, up to 5 kW |
//! |-------|------------------------|------------------------|
//! | 2 kW  | 1.5 kW                 | 0.5 kW                 |
//! | 6 kW  | 3 kW                   | 3 kW                   |

/// One member, in the direction of the total. The default is one that is lost, and gets nothing.
#[derive(Debug, Clone, Copy, Default)]
pub(crate) struct Taker {
    pub forced: f64,
    /// It takes nothing, or at least this.
    pub least: f64,
    pub kept: f64,
    pub most: f64,
    pub weight: f64,
}

pub(crate) fn share(total: f64, takers: &[Taker]) -> Vec<f64> {
    let mut shares = vec![0.0; takers.len()];
    let mut left = raise_towards(&mut shares, takers.iter().map(|it| it.forced), total);
    let mut takers = takers.to_vec();
    for (share, taker) in shares.iter_mut().zip(&mut takers).filter(|(_, it)| it.least > 0.0) {
        let needed = (taker.least - *share).max(0.0);
        match needed <= left && taker.least <= taker.most {
            true => (*share, left) = (*share + needed, left - needed),
            false => *taker = Taker::default(),
        }
    }
    left = raise_towards(&mut shares, takers.iter().map(|it| it.kept.min(it.most)), left);
    left = fill_by_weight(&mut shares, &takers, left);
    let weight: f64 = takers.iter().map(|it| it.weight).sum();
    for (share, taker) in shares.iter_mut().zip(&takers).filter(|_| weight > 0.0) {
        *share += left * (taker.weight / weight);
    }
    shares
}

/// Gives what is left of `amount`.
fn raise_towards(
    shares: &mut [f64],
    levels: impl Iterator<Item = f64> + Clone,
    amount: f64,
) -> f64 {
    let gap = |share: f64, level: f64| (level - share).max(0.0);
    let needed: f64 = shares.iter().zip(levels.clone()).map(|(it, level)| gap(*it, level)).sum();
    let paid = if needed > amount { amount / needed } else { 1.0 };
    shares.iter_mut().zip(levels).for_each(|(share, level)| *share += paid * gap(*share, level));
    (amount - needed).max(0.0)
}

/// Those that are full soonest go first, and leave the rest to the others. Gives what is left.
fn fill_by_weight(shares: &mut [f64], takers: &[Taker], mut left: f64) -> f64 {
    let room: Vec<_> = takers.iter().zip(&*shares).map(|(it, s)| (it.most - s).max(0.0)).collect();
    let mut order: Vec<_> = (0..takers.len()).filter(|&it| takers[it].weight > 0.0).collect();
    order.sort_by(|&a, &b| (room[a] / takers[a].weight).total_cmp(&(room[b] / takers[b].weight)));
    for (place, &index) in order.iter().enumerate() {
        let weight: f64 = order[place..].iter().map(|&it| takers[it].weight).sum();
        let more = room[index].min(left * (takers[index].weight / weight));
        (shares[index], left) = (shares[index] + more, left - more);
    }
    left
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use proptest::test_runner::{Config, RngSeed};

    use super::*;

    fn up_to(most: f64, weight: f64) -> Taker {
        Taker { most, weight, ..Taker::default() }
    }

    #[test]
    fn the_table_above_holds() {
        let batteries = [up_to(3000.0, 6.0), up_to(5000.0, 2.0)];
        assert_eq!(share(2000.0, &batteries), [1500.0, 500.0]);
        assert_eq!(share(6000.0, &batteries), [3000.0, 3000.0]);
    }

    #[test]
    fn chargers_get_their_least_current_or_nothing() {
        let chargers = [Taker { least: 4140.0, ..up_to(11_040.0, 1.0) }; 3];
        assert_eq!(share(4000.0, &chargers), [0.0; 3]);
        assert_eq!(share(10_000.0, &chargers), [5000.0, 5000.0, 0.0]);
    }

    fn any_taker() -> impl Strategy<Value = Taker> {
        (0.0..1.0, 0.0..1.0, 0.0..9000.0, 0.01..50.0, any::<bool>()).prop_map(
            |(forced, kept, most, weight, is_forced): (f64, f64, f64, f64, bool)| Taker {
                forced: f64::from(is_forced) * forced * most,
                kept: kept * most,
                ..up_to(most, weight)
            },
        )
    }

    proptest! {
        #![proptest_config(Config { rng_seed: RngSeed::Fixed(3), failure_persistence: None, ..Config::default() })]

        #[test]
        fn shares_add_up_rise_with_the_total_and_pass_no_limit_while_another_has_room(
            takers in prop::collection::vec(any_taker(), 1..6),
            total in 0.0..30_000.0,
            more in 0.0..5000.0,
        ) {
            let (shares, larger) = (share(total, &takers), share(total + more, &takers));
            prop_assert!((shares.iter().sum::<f64>() - total).abs() < 1e-6);
            let fits = total <= takers.iter().map(|it| it.most).sum();
            for ((share, larger), taker) in shares.iter().zip(larger).zip(&takers) {
                prop_assert!(*share >= 0.0 && larger >= share - 1e-6);
                prop_assert!(!fits || *share <= taker.most + 1e-6);
            }
        }
    }
}
