//! Which car is at which charger, and when: from the site file, and from a file of sessions.

mod settings;

use std::collections::BTreeMap;

use jiff::Timestamp;
use jiff::tz::TimeZone;
pub use settings::{Car, CarSettings, SessionsFile};
use sitewatt_control::{DeviceSpec, Kind, Problem, SiteSpec};
use sitewatt_table::dates::Stamp;

use crate::input::{Input, read_sessions};
use crate::models::{Charger, Model, Response};
use crate::settings::Settings;
use crate::time::{DAY, Micros};

/// One car's stay.
#[derive(Clone, Copy, Debug)]
pub struct Session {
    pub arrive: Micros,
    pub leave: Micros,
    /// When the driver says that they will leave.
    pub stated_leave: Micros,
    pub soc: Option<f64>,
    pub requested_wh: Option<f64>,
    pub capacity_wh: Option<f64>,
}

/// Each charger's sessions, in order.
#[derive(Default)]
pub struct Bookings {
    by_charger: BTreeMap<String, Vec<Session>>,
    pub warnings: Vec<String>,
}

impl Bookings {
    pub fn new(specs: &[DeviceSpec], settings: &Settings, input: &Input) -> Result<Self, Problem> {
        let mut bookings = Self::default();
        for spec in specs.iter().filter(|spec| spec.kind == Kind::EvCharger) {
            let sessions = settings.device(&spec.name).cars.sessions(input);
            if let Some(pair) = sessions.windows(2).find(|pair| pair[1].arrive < pair[0].leave) {
                let message = format!("two cars are there at {}", input.form.show(pair[1].arrive));
                let key = ["simulation", "devices", &spec.name, "sessions"];
                return Err(Problem::error(&key, message));
            }
            bookings.by_charger.insert(spec.name.clone(), sessions);
        }
        if let Some(file) = &settings.sessions {
            bookings.add_file(file, input)?;
        }
        Ok(bookings)
    }

    /// A car goes to the charger that has its station's name, or else to the first that is free.
    fn add_file(&mut self, file: &SessionsFile, input: &Input) -> Result<(), Problem> {
        let mut rows = read_sessions(&file.path, &file.zone)
            .map_err(|error| Problem::error(&["simulation", "sessions", "file"], error.0))?;
        let all = rows.len();
        rows.retain(|(_, session)| session.arrive < input.end && session.leave > input.start);
        rows.sort_by_key(|(_, session)| session.arrive);
        let mut turned_away = 0;
        for (station, mut session) in rows.iter().cloned() {
            if !file.stated_departures {
                session.stated_leave = session.leave;
            }
            let booked = self.by_charger.get_mut(&station).is_some_and(|own| book(own, session))
                || self.by_charger.values_mut().any(|other| book(other, session));
            turned_away += usize::from(!booked);
        }
        let name = file.path.display();
        if rows.is_empty() {
            self.warnings.push(format!("none of the {all} sessions of {name} is within the input"));
        } else if turned_away > 0 {
            self.warnings.push(format!("{turned_away} cars of {name} found no free charger"));
        }
        Ok(())
    }

    /// The model of one charger, with the cars that come to it.
    pub fn charger(
        &mut self,
        spec: &DeviceSpec,
        site: &SiteSpec,
        settings: &Settings,
        input: &Input,
    ) -> Result<Box<dyn Model>, Problem> {
        let (name, volts) = (&spec.name, site.nominal_voltage_v);
        let sessions = self.by_charger.remove(name).unwrap_or_default();
        let own = settings.device(name);
        let lag_s = own.lag.unwrap_or_default().as_secs_f64();
        let response = Response::new(lag_s, own.behaviour.ramp_w_per_s);
        let charger = Charger::new(spec, own.cars.car, sessions, volts, response, input)?;
        if !charger.expects_cars() && settings.sessions.is_none() {
            self.warnings
                .push(format!("no car comes to `{name}`: see simulation.devices.{name}.sessions"));
        }
        Ok(Box::new(charger))
    }
}

/// Adds `new` to a charger's sessions if the charger is free then, and says whether it was.
fn book(sessions: &mut Vec<Session>, new: Session) -> bool {
    let place = sessions.partition_point(|old| old.leave <= new.arrive);
    let free = sessions.get(place).is_none_or(|next| next.arrive >= new.leave);
    if free {
        sessions.insert(place, new);
    }
    free
}

/// The instant that a stamp means. A time of day means the first such time from `from` on.
fn resolve(stamp: Stamp, from: Micros, zone: &TimeZone) -> Option<Micros> {
    let Stamp::Clock(clock) = stamp else { return stamp.instant(zone) };
    let today = zone.to_datetime(Timestamp::from_microsecond(from).ok()?).date();
    let on = |day: jiff::civil::Date| {
        let time = day.at(0, 0, 0, 0).checked_add(jiff::SignedDuration::from_micros(clock % DAY));
        Stamp::Dated(time.ok()?, None).instant(zone)
    };
    on(today).filter(|&time| time >= from).or_else(|| on(today.tomorrow().ok()?))
}
