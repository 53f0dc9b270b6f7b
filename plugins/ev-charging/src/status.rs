//! The status line, which has room for the few cars that matter most.

use crate::charger::Charger;
use crate::demand::{Demand, Why};
use crate::session::Session;
use crate::share::Claim;

const CARS_NAMED: usize = 2;

pub fn cars(
    chargers: &[Charger],
    sessions: &[Session],
    demands: &[Demand],
    claims: &[Claim],
) -> String {
    let mut present: Vec<_> =
        (0..demands.len()).filter(|&i| demands[i].why != Why::Vacant).collect();
    present.sort_by_key(|&i| (!matches!(demands[i].why, Why::Short(_)), demands[i].why.rank()));
    let describe = |&i: &usize| {
        let (offer_w, claim_w) = (sessions[i].offer_w, claims[i].watts);
        let held = match demands[i].watts == 0.0 {
            _ if offer_w.abs() < claim_w.abs() - 1.0 => ", within the limit",
            true if offer_w != 0.0 => ", for its minimum on time",
            false if offer_w == 0.0 => ", after its minimum off time",
            _ => "",
        };
        format!("{}: {} W, {}{held}", chargers[i].name, offer_w as i64, demands[i].why.words())
    };
    let named: Vec<_> = present.iter().take(CARS_NAMED).map(describe).collect();
    match present.len() {
        0 => Why::Vacant.words(),
        1..=CARS_NAMED => named.join("; "),
        count => format!("{}; {} more", named.join("; "), count - CARS_NAMED),
    }
}
