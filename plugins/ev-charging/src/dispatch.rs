//! From the cars' demands to the chargers' set-points: the surplus, dwell times and the limit.

use sitewatt_sdk::{Request, Setup, Step};

use crate::charger::Charger;
use crate::config::Config;
use crate::demand::{Demand, Why};
use crate::home::Balance;
use crate::ports::{CHARGERS, EXPORT_PRICE, POWER};
use crate::session::Session;
use crate::share::{self, Claim};
use crate::solar::{Gate, Hysteresis};
use crate::{EvCharging, State};

/// A car should not be asked to follow each flicker of the load.
const SURPLUS_FILTER_S: f64 = 10.0;

impl EvCharging {
    /// Hands what is left of the surplus to solar cars, and to those whose plan would cost more.
    pub fn offer_sun(
        &self,
        state: &mut State,
        demands: &mut [Demand],
        balance: &Balance,
        step: &Step,
    ) {
        let (surplus_w, elapsed_s) = (balance.surplus_w.unwrap_or(0.0), step.elapsed_s());
        let mut left_w = state.surplus_w.update(surplus_w, elapsed_s, SURPLUS_FILTER_S);
        let drawing = demands.iter().filter(|demand| demand.why != Why::Refuses);
        left_w -= drawing.map(|demand| demand.watts.max(0.0)).sum::<f64>();
        let export_price = step.optional(EXPORT_PRICE).unwrap_or(0.0);
        let rule = Hysteresis {
            start_delay_s: self.config.solar_start_delay.0,
            stop_delay_s: self.config.solar_stop_delay.0,
            margin_w: self.config.solar_hysteresis_w,
        };
        for ((charger, session), demand) in
            self.chargers.iter().zip(&mut state.sessions).zip(demands)
        {
            let worth = session.schedule.as_ref().and_then(|schedule| schedule.worth);
            let pays = demand.watts >= 0.0 && worth.is_some_and(|worth| worth >= export_price);
            if !(matches!(demand.why, Why::NoSun | Why::Islanded)
                || (demand.why == Why::Plan && pays))
            {
                session.gate = Gate::default();
                continue;
            }
            let (least_w, most_w) = session.accepted_power.range_w(charger);
            let own_w = left_w + demand.watts;
            let watts = own_w.clamp(least_w, most_w);
            if session.gate.update(rule, own_w, least_w, elapsed_s) && watts > demand.watts {
                left_w -= if session.accepted_power.refuses() { 0.0 } else { watts - demand.watts };
                (demand.watts, demand.why) = (watts, Why::Sun);
            }
        }
    }

    /// A demand in the charger's own watts, within the dwell times. It is negative to discharge.
    pub fn claim(&self, i: usize, session: &Session, demand: &Demand, step: &Step) -> Claim {
        let (charger, on) = (&self.chargers[i], session.offer_w != 0.0);
        let has_problem =
            || step.health(CHARGERS.item(i)).is_some_and(|it| it.reading_problem.is_some());
        // A lost charger goes on with what it was last told, so only the others can yield.
        let is_lost =
            session.offer_w > 0.0 && step.optional(POWER.item(i)).is_none() && has_problem();
        let since_s = session.switched_s.map_or(f64::INFINITY, |then| step.now_s() - then);
        let dwell = if on { self.config.min_on } else { self.config.min_off };
        let held = since_s < dwell.0;
        let held_on = held && session.offer_w > 0.0;
        let watts = match demand.watts {
            _ if is_lost => session.offer_w,
            _ if held && !on => 0.0,
            watts if watts > 0.0 => session.accepted_power.offer_w(charger, watts),
            watts if watts < 0.0 => watts.min(-charger.floor_w),
            _ if held_on && matches!(demand.why, Why::Plan | Why::NoSun) => charger.floor_w,
            _ => 0.0,
        };
        Claim {
            watts,
            floor_w: if is_lost { watts } else { charger.floor_w },
            rank: demand.why.rank(),
            laxity_s: demand.laxity_s,
            on_s: if on { since_s } else { -since_s },
            held_on: held_on || is_lost,
            last_w: session.offer_w.max(0.0),
            drawn_w: session.power_w(step, i).max(0.0),
        }
    }

    /// Shares `budget_w` between cars that charge, and `total_w` between cars that feed.
    pub fn steer(
        &self,
        sessions: &mut [Session],
        claims: &[Claim],
        limits: (f64, f64),
        step: &mut Step,
    ) {
        let (budget_w, mut feed_w) = limits;
        for (i, given_w) in share::share(claims, budget_w).into_iter().enumerate() {
            let fed_w = Some((-claims[i].watts).min(feed_w)).filter(|&w| w >= claims[i].floor_w);
            feed_w -= fed_w.unwrap_or(0.0);
            let (session, offer_w) = (&mut sessions[i], given_w - fed_w.unwrap_or(0.0));
            if (offer_w == 0.0) != (session.offer_w == 0.0) {
                session.switched_s = Some(step.now_s());
            }
            session.offer_w = offer_w;
            step.request(CHARGERS.item(i), Request::target(offer_w));
        }
    }
}

/// While the plugin is failed, the chargers are left to themselves within equal shares of the
/// limit. What the rest of the site leaves of `import_limit_w` is not known then.
pub fn set_fallbacks(config: &Config, chargers: &[Charger], setup: &mut Setup) {
    let Some(mut left_w) = config.import_limit_w.map(|_| 0.0).or(config.max_total_power_w) else {
        return;
    };
    for (i, charger) in chargers.iter().enumerate() {
        let share_w =
            (left_w / (chargers.len() - i) as f64).clamp(charger.floor_w, charger.rated_w);
        let share_w = if share_w <= left_w { share_w } else { 0.0 };
        left_w -= share_w;
        setup.fallback(CHARGERS.item(i), Request::max(share_w));
    }
}
