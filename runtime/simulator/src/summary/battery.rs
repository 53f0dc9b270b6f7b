//! What the battery was worth: its saving, and Blackstone's appraisal (2021, 7.15 to 7.17).
//!
//! His equation 7.17 sums from year 0, which pays for one year more than the battery lives. The
//! years at which his Figure 7.12 breaks even are those of a sum from year 1, which is used here.

use serde::Serialize;
use sitewatt_config::Section;

const YEAR_S: f64 = 365.25 * 86_400.0;
/// A run that is shorter than this is not scaled to a year.
const SHORTEST_RUN_S: f64 = 23.0 * 3600.0;
const LONGEST_PAYBACK_YEARS: u8 = 100;

/// The table `[simulation.economics]`.
#[derive(Clone, Copy, Debug)]
pub struct Economics {
    /// After rebate and tax credit.
    net_cost: Option<f64>,
    lease_per_year: f64,
    lifetime_years: u8,
    interest: f64,
    price_rise: f64,
}

impl Default for Economics {
    fn default() -> Self {
        Self {
            net_cost: None,
            lease_per_year: 0.0,
            lifetime_years: 10,
            interest: 0.035,
            price_rise: 0.02,
        }
    }
}

#[derive(Clone, Debug, Serialize)]
pub struct BatteryOutcome {
    /// The energy discharged, in nameplate capacities.
    pub cycles: f64,
    /// For the same loads and all the available PV.
    pub cost_with_no_battery: f64,
    pub saving: f64,
    pub appraisal: Option<Appraisal>,
}

/// What the battery would be worth if every year were like the run.
#[derive(Clone, Debug, Serialize)]
pub struct Appraisal {
    pub saving_per_year: f64,
    pub lifetime_years: u8,
    /// What a lifetime's savings are worth today: the net cost at which the battery breaks even.
    pub present_value: f64,
    pub net_cost: Option<f64>,
    pub net_present_value: Option<f64>,
    /// Until the net present value is zero; none if that takes over a century.
    pub payback_years: Option<f64>,
}

impl Economics {
    pub(crate) fn read(mut table: Section) -> Self {
        let usual = Self::default();
        let mut share =
            |key, lowest| table.number(key, lowest..=100.0).map(|percent| percent / 100.0);
        let tax_credit = share("tax_credit_percent", 0.0).unwrap_or(0.0);
        let interest = share("interest_percent", -20.0).unwrap_or(usual.interest);
        let price_rise = share("price_rise_percent", -20.0).unwrap_or(usual.price_rise);
        let cost = table.number("battery_cost", 0.0..=1e12);
        let rebate = table.number("rebate", 0.0..=cost.unwrap_or(1e12)).unwrap_or(0.0);
        let lifetime_years = table.integer("lifetime_years", 1..=100).map(|years| years as u8);
        let economics = Self {
            net_cost: cost.map(|cost| (cost - rebate) * (1.0 - tax_credit)),
            lease_per_year: table.number("lease_per_year", 0.0..=1e12).unwrap_or(0.0),
            lifetime_years: lifetime_years.unwrap_or(usual.lifetime_years),
            interest,
            price_rise,
        };
        table.finish();
        economics
    }

    pub(super) fn appraise(&self, saving: f64, duration_s: f64) -> Option<Appraisal> {
        let saving_per_year = saving * YEAR_S / duration_s + self.lease_per_year;
        let growth = (1.0 + self.price_rise) / (1.0 + self.interest);
        let worth = |year: u8| saving_per_year * growth.powi(year.into());
        let present_value = (1..=self.lifetime_years).map(worth).sum();
        let payback = |mut owed: f64| {
            (1..=LONGEST_PAYBACK_YEARS).find_map(|year| {
                owed -= worth(year);
                (owed < 0.0).then(|| f64::from(year) + owed / worth(year))
            })
        };
        (duration_s >= SHORTEST_RUN_S).then(|| Appraisal {
            saving_per_year,
            lifetime_years: self.lifetime_years,
            present_value,
            net_cost: self.net_cost,
            net_present_value: self.net_cost.map(|cost| present_value - cost),
            payback_years: self.net_cost.and_then(payback),
        })
    }
}

impl BatteryOutcome {
    pub(super) fn rows(&self) -> Vec<(&'static str, String)> {
        let Self { cycles, cost_with_no_battery: bare, saving, appraisal } = self;
        let mut rows = vec![
            ("With no battery", format!("{bare:>10.2}      (it saves {saving:.2})")),
            ("Battery cycles", format!("{cycles:>10.2}")),
        ];
        let Some(appraisal) = appraisal else { return rows };
        let Appraisal { saving_per_year, lifetime_years: years, present_value, .. } = appraisal;
        rows.push((
            "Yearly saving",
            format!("{saving_per_year:>10.2}      (if all days were like these)"),
        ));
        match appraisal.net_present_value.zip(appraisal.net_cost) {
            Some((value, cost)) => {
                let text =
                    format!("{value:>10.2}      (over {years} years, for a net cost of {cost:.2})");
                let payback = appraisal.payback_years.map(|years| format!("{years:>10.1} years"));
                rows.extend([
                    ("NPV", text),
                    ("Payback", payback.unwrap_or(format!("{:>10}", "never"))),
                ]);
            }
            None => rows.push((
                "Break-even cost",
                format!("{present_value:>10.2}      (over {years} years)"),
            )),
        }
        rows
    }
}
