//! The departure that stands for each charger, and when it ends.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};
use sitewatt_web::Departure;

const FURTHEST_S: f64 = 7.0 * 86_400.0;
const MOST_ENERGY_WH: f64 = 1e7;

/// By charger.
#[derive(Clone, Default, Serialize, Deserialize)]
pub struct Entries(BTreeMap<String, Entry>);

#[derive(Clone, Copy, Serialize, Deserialize)]
struct Entry {
    departure: Departure,
    withdrawn: bool,
    /// Once it has, unplugging ends the entry. Until then the entry waits for the car.
    car_came: bool,
}

impl Entries {
    pub fn chargers(&self) -> Vec<String> {
        self.0.keys().cloned().collect()
    }

    pub fn standing(&self, charger: &str) -> Option<Departure> {
        self.0.get(charger).filter(|entry| !entry.withdrawn).map(|entry| entry.departure)
    }

    /// In the order of [`super::ENTERED`].
    pub fn readings(&self, charger: &str) -> Option<[f64; 3]> {
        let entry = self.0.get(charger)?;
        let Departure { unix_s, energy_wh, target_soc } = entry.departure;
        Some(match entry.withdrawn {
            true => [-1.0, 0.0, 0.0],
            false => [unix_s, energy_wh.unwrap_or(0.0), target_soc.unwrap_or(0.0)],
        })
    }

    pub fn enter(
        &mut self,
        charger: &str,
        departure: Departure,
        now_unix_s: f64,
    ) -> Result<(), &'static str> {
        let Departure { unix_s, energy_wh, target_soc } = departure;
        let outside = |value: Option<f64>, most| value.is_some_and(|x| x <= 0.0 || x > most);
        if outside(Some(unix_s - now_unix_s), FURTHEST_S) {
            return Err("unix_s: the departure must be within the next 7 days");
        } else if outside(energy_wh, MOST_ENERGY_WH) {
            return Err("energy_wh: it must be above 0, and 10 MWh at most");
        } else if outside(target_soc, 100.0) {
            return Err("target_soc: it must be above 0, and 100 at most");
        } else if energy_wh.is_some() && target_soc.is_some() {
            return Err("give `energy_wh` or `target_soc`, not both");
        }
        self.0.insert(charger.to_owned(), Entry { departure, withdrawn: false, car_came: false });
        Ok(())
    }

    /// Says whether a departure stood. The entry stays, so that plugins are told "not asked".
    pub fn withdraw(&mut self, charger: &str) -> bool {
        self.0.get_mut(charger).is_some_and(|entry| !std::mem::replace(&mut entry.withdrawn, true))
    }

    /// Ends the entry when its time has come or its car has gone. Says whether it has changed.
    pub fn follow(&mut self, charger: &str, plugged: Option<bool>, now_unix_s: f64) -> bool {
        let Some(entry) = self.0.get_mut(charger) else { return false };
        if now_unix_s >= entry.departure.unix_s || (entry.car_came && plugged == Some(false)) {
            self.0.remove(charger);
            return true;
        }
        let has_just_come = plugged == Some(true) && !entry.car_came;
        entry.car_came |= has_just_come;
        has_just_come
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    const NOW: f64 = 1.8e9;
    const IN_AN_HOUR: Departure =
        Departure { unix_s: NOW + 3600.0, energy_wh: None, target_soc: Some(90.0) };

    fn entered() -> Entries {
        let mut entries = Entries::default();
        entries.enter("wallbox", IN_AN_HOUR, NOW).unwrap();
        entries
    }

    #[test]
    fn an_entry_waits_for_the_car_and_ends_at_its_time() {
        let mut entries = entered();
        assert!(!entries.follow("wallbox", Some(false), NOW + 3599.0));
        assert_eq!(entries.readings("wallbox"), Some([NOW + 3600.0, 0.0, 90.0]));
        assert!(entries.follow("wallbox", Some(false), NOW + 3600.0));
        assert_eq!(entries.readings("wallbox"), None);
    }

    #[test]
    fn unplugging_ends_an_entry_but_a_silent_charger_does_not() {
        let mut entries = entered();
        let changes = [Some(true), Some(true), None].map(|p| entries.follow("wallbox", p, NOW));
        assert_eq!(changes, [true, false, false]);
        assert!(entries.standing("wallbox").is_some());
        assert!(entries.follow("wallbox", Some(false), NOW));
        assert!(entries.chargers().is_empty());
    }

    #[test]
    fn a_withdrawn_entry_says_not_asked_until_it_would_have_ended() {
        let mut entries = entered();
        assert_eq!([entries.withdraw("wallbox"), entries.withdraw("wallbox")], [true, false]);
        assert!(entries.standing("wallbox").is_none());
        assert_eq!(entries.readings("wallbox"), Some([-1.0, 0.0, 0.0]));
        entries.follow("wallbox", None, NOW + 3600.0);
        assert_eq!(entries.readings("wallbox"), None);
    }

    #[test]
    fn a_refused_departure_leaves_the_standing_one() {
        let mut entries = entered();
        for (departure, reason) in [
            (Departure { unix_s: NOW, ..IN_AN_HOUR }, "unix_s"),
            (Departure { unix_s: NOW + FURTHEST_S + 1.0, ..IN_AN_HOUR }, "unix_s"),
            (Departure { target_soc: Some(101.0), ..IN_AN_HOUR }, "target_soc"),
            (Departure { energy_wh: Some(0.0), target_soc: None, ..IN_AN_HOUR }, "energy_wh"),
            (Departure { energy_wh: Some(5000.0), ..IN_AN_HOUR }, "give"),
        ] {
            assert!(entries.enter("wallbox", departure, NOW).unwrap_err().starts_with(reason));
            assert_eq!(entries.readings("wallbox"), entered().readings("wallbox"));
        }
    }
}
