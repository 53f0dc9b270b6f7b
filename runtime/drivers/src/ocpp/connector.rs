//! What is known of one connector, and the readings that follow from it.

use std::time::{Duration, Instant};

use super::meter::Sample;

/// For this long, power that was measured counts against a status which says that none flows.
const OVERRULING: Duration = Duration::from_secs(15);

type Dated = Option<(Instant, f64)>;

#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Status {
    Empty,
    /// A car waits for a transaction.
    Preparing,
    Charging,
    /// A car is there, and takes nothing.
    Resting,
    OutOfOrder,
}

#[derive(Clone, Default)]
pub(super) struct Connector {
    pub status: Option<Status>,
    pub fault: Option<String>,
    pub transaction: Option<Transaction>,
    pub power_w: Dated,
    /// As measured with that power.
    currents_a: [Option<f64>; 3],
    soc: Dated,
    /// The meter at the session's start, which is unknown if that was before the gateway's.
    start_wh: Option<f64>,
    session_wh: Option<f64>,
}

#[derive(Clone, PartialEq)]
pub(super) struct Transaction {
    pub id: i32,
    /// The charger's own stamp, by which a repeated start is known.
    pub started_s: Option<i64>,
}

impl Status {
    pub fn parse(word: &str) -> Option<Self> {
        Some(match word {
            "Available" | "Reserved" => Self::Empty,
            "Preparing" => Self::Preparing,
            "Charging" => Self::Charging,
            "SuspendedEV" | "SuspendedEVSE" | "Finishing" => Self::Resting,
            "Unavailable" | "Faulted" => Self::OutOfOrder,
            _ => return None,
        })
    }
}

impl Connector {
    pub fn set_status(&mut self, status: Status) {
        if self.status == Some(status) {
            return;
        }
        match status {
            Status::Empty => *self = Self { session_wh: Some(0.0), ..Self::default() },
            // What was measured before says nothing of now, unless it has only overtaken the news.
            Status::Charging if self.power_w.is_some_and(|(_, watts)| watts > 0.0) => {}
            _ => self.power_w = None,
        }
        self.status = Some(status);
    }

    /// Returns the transaction's id, which is the earlier one if the charger repeats itself.
    pub fn start(&mut self, new: Transaction, meter_wh: Option<f64>) -> i32 {
        if let Some(known) = &self.transaction
            && (known.started_s, self.start_wh) == (new.started_s, meter_wh)
        {
            return known.id;
        }
        (self.start_wh, self.session_wh) = (meter_wh, Some(0.0));
        self.transaction.insert(new).id
    }

    pub fn stop(&mut self, meter_wh: Option<f64>) {
        self.count(meter_wh);
        (self.transaction, self.power_w, self.start_wh) = (None, None, None);
        if self.status == Some(Status::Charging) {
            self.status = Some(Status::Resting);
        }
    }

    /// `at` is `None` for a sample that is not of now.
    pub fn measure(&mut self, sample: Sample, at: Option<Instant>) {
        // Some chargers start each transaction at 0, and then report their lifetime counter.
        if sample.begins && self.transaction.is_some() {
            self.start_wh = sample.energy_wh.or(self.start_wh);
        }
        self.count(sample.energy_wh);
        self.power_w = at.zip(sample.power_w).or(self.power_w);
        if at.zip(sample.power_w).is_some() {
            self.currents_a = sample.currents_a;
        }
        self.soc = at.zip(sample.soc).or(self.soc);
    }

    fn count(&mut self, meter_wh: Option<f64>) {
        if let Some((now, start)) = meter_wh.zip(self.start_wh).filter(|(now, start)| now >= start)
        {
            self.session_wh = Some(self.session_wh.unwrap_or(0.0).max(now - start));
        }
    }

    /// Measurements keep their own time. States are as fresh as the last word from the charger.
    pub fn readings(&self, heard: Instant) -> [(&'static str, Dated); 7] {
        let state = |value: Option<f64>| value.map(|value| (heard, value));
        let plugged = match self.status {
            Some(Status::OutOfOrder) => None,
            Some(status) => Some(status != Status::Empty),
            None => self.transaction.is_some().then_some(true),
        };
        let idle = self.status.is_some_and(|status| status != Status::Charging);
        let overrules = |(at, watts): &(Instant, f64)| {
            *watts > 0.0 && plugged == Some(true) && heard - *at < OVERRULING
        };
        let drawn = self.power_w.filter(|measured| !idle || overrules(measured));
        let current = |phase: usize| drawn.map(|(at, _)| at).zip(self.currents_a[phase]);
        [
            ("power", drawn.or(state(idle.then_some(0.0)))),
            ("plugged", state(plugged.map(f64::from))),
            ("soc", self.soc),
            ("session_energy", state(self.session_wh)),
            ("current_l1", current(0)),
            ("current_l2", current(1)),
            ("current_l3", current(2)),
        ]
    }
}
