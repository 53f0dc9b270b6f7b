//! What one car would draw now if there were power for all, and why.

use crate::charger::Charger;
use crate::config::Mode;
use crate::session::{Need, Session};

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Why {
    Vacant,
    Done,
    Refuses,
    /// It will lack this many Wh.
    Short(f64),
    Deadline,
    Empty,
    Now,
    NoClock,
    NoPlan,
    Trial,
    Plan,
    Sun,
    NoSun,
    Islanded,
}

#[derive(Clone, Copy)]
pub struct Demand {
    /// Negative to discharge.
    pub watts: f64,
    pub why: Why,
    /// How long it could wait and still be ready.
    pub laxity_s: f64,
}

/// What holds for all cars in this step.
#[derive(Clone, Copy)]
pub struct Circumstances {
    pub unix_s: Option<f64>,
    pub islanded: bool,
    pub planner_failed: bool,
    /// The fixed limits on all chargers together.
    pub limit_w: f64,
    pub measures_power: bool,
}

impl Demand {
    pub const VACANT: Self = Self { watts: 0.0, why: Why::Vacant, laxity_s: f64::INFINITY };

    /// Before any surplus is handed out.
    pub fn of(charger: &Charger, session: &Session, need: &Need, now: Circumstances) -> Self {
        let (least_w, most_w) = session.accepted_power.range_w(charger);
        let left_s = need.departure_unix_s.zip(now.unix_s).map(|(due, now)| (due - now).max(0.0));
        let left_s = left_s.filter(|_| need.wh.is_finite());
        let laxity_s = left_s
            .map_or(f64::INFINITY, |s| s - charger.ready_before_s - 3600.0 * need.wh / most_w);
        let schedule = session.schedule.as_ref().filter(|_| charger.mode == Mode::Optimal);
        let planned_w = schedule.zip(now.unix_s).map_or(0.0, |(plan, now)| plan.watts_at(now));
        let behind_wh = schedule.map_or(0.0, |plan| plan.shortfall_wh);
        let fastest_w = most_w.min(now.limit_w);
        let lacking_wh = left_s.map_or(0.0, |left_s| {
            let in_company_wh = behind_wh - fastest_w * charger.ready_before_s.min(left_s) / 3600.0;
            (need.wh - fastest_w * left_s / 3600.0).max(in_company_wh.min(need.wh))
        });
        let may_feed =
            charger.discharge_w > 0.0 && need.soc.is_some_and(|soc| soc > charger.min_soc);
        let (watts, why) = match charger.mode {
            _ if now.islanded && need.wh > 0.0 => (0.0, Why::Islanded),
            _ if planned_w < 0.0 && may_feed && laxity_s > 0.0 && !now.islanded => {
                (planned_w.max(-charger.discharge_w), Why::Plan)
            }
            _ if need.wh <= 0.0 => (0.0, Why::Done),
            Mode::Optimal | Mode::Now if session.accepted_power.refuses() => {
                (least_w, Why::Refuses)
            }
            _ if lacking_wh > 0.0 => (most_w, Why::Short(lacking_wh)),
            _ if laxity_s <= 0.0 || behind_wh > 0.0 => (most_w, Why::Deadline),
            _ if need.soc.is_some_and(|soc| soc < charger.min_soc) => (most_w, Why::Empty),
            Mode::Now => (most_w, Why::Now),
            Mode::Optimal if now.unix_s.is_none() => (most_w, Why::NoClock),
            Mode::Optimal if now.planner_failed => (most_w, Why::NoPlan),
            _ if left_s.is_some()
                && now.measures_power
                && session.accepted_power.wants_trial(charger) =>
            {
                (most_w, Why::Trial)
            }
            Mode::Optimal => (planned_w.max(0.0), Why::Plan),
            Mode::Solar => (0.0, Why::NoSun),
        };
        Self { watts, why, laxity_s }
    }
}

impl Why {
    /// Who has the power first when there is not enough: the lowest.
    pub fn rank(self) -> u8 {
        match self {
            Self::Short(_) | Self::Deadline => 0,
            Self::Empty | Self::Now | Self::NoClock | Self::NoPlan | Self::Plan => 1,
            Self::Trial | Self::Sun => 2,
            Self::Vacant | Self::Done | Self::Refuses | Self::NoSun | Self::Islanded => 3,
        }
    }

    pub fn words(self) -> String {
        let words = match self {
            Self::Short(wh) => {
                return format!(
                    "flat out, but cannot meet the target: {:.1} kWh short",
                    wh / 1000.0
                );
            }
            Self::Vacant => "no car",
            Self::Done => "at its target",
            Self::Refuses => "the car takes nothing",
            Self::Deadline => "flat out to be ready",
            Self::Empty => "flat out up to min_soc",
            Self::Now => "charging now",
            Self::NoClock => "charging now, as the clock is not set",
            Self::NoPlan => "charging now, as planning failed",
            Self::Trial => "measuring what the car takes",
            Self::Plan => "as planned",
            Self::Sun => "from the surplus",
            Self::NoSun => "waiting for a surplus",
            Self::Islanded => "off the grid, waiting for a surplus",
        };
        words.to_owned()
    }
}
