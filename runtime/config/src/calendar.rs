//! Turns Unix time into the calendar time that a cycle is given.

use std::time::SystemTime;

use jiff::Timestamp;
use jiff::tz::TimeZone;
use sitewatt_control::Wall;

/// What the system's clock says, right or wrong.
pub fn unix_s() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().map_or(0.0, |elapsed| elapsed.as_secs_f64())
}

/// Remembers the zone's offset until its next change, since a cycle asks often.
#[derive(Debug, Clone)]
pub struct Calendar {
    zone: TimeZone,
    known: Option<Wall>,
}

impl Calendar {
    pub fn new(zone: TimeZone) -> Self {
        Self { zone, known: None }
    }

    /// `None` for a time beyond the calendar.
    pub fn wall(&mut self, unix_s: f64) -> Option<Wall> {
        let covers = |known: &Wall| (known.unix_s..known.next_change_unix_s).contains(&unix_s);
        if !self.known.as_ref().is_some_and(covers) {
            let at = Timestamp::from_second(unix_s.floor() as i64).ok()?;
            let offset = self.zone.to_offset(at);
            let next = self.zone.following(at).next();
            self.known = Some(Wall {
                unix_s,
                utc_offset_s: offset.seconds(),
                next_change_unix_s: (next.as_ref())
                    .map_or(f64::INFINITY, |next| next.timestamp().as_second() as f64),
                next_utc_offset_s: next.map_or(offset, |next| next.offset()).seconds(),
            });
        }
        self.known.map(|known| Wall { unix_s, ..known })
    }
}
