//! Adds events to a running plant from another thread.

use std::sync::Arc;
use std::sync::mpsc::SyncSender;

use serde_json::Value;
use sitewatt_config::{Problems, Settings, Site};

use super::Event;
use crate::settings::GridKind;

#[derive(Clone)]
pub struct EventSender {
    pub(crate) site: Arc<Site>,
    pub(crate) grid: GridKind,
    pub(crate) plant: SyncSender<Event>,
}

impl EventSender {
    /// Takes a table of `[[simulation.events]]`, whose `at` counts from now and may be left out.
    /// It never waits.
    pub fn add(&self, event: Value) -> Result<(), String> {
        let Value::Object(mut table) = event else {
            return Err(r#"an event is a table such as {"kind": "cloud"}"#.to_owned());
        };
        table.entry("at").or_insert("0s".into());
        let problems = Problems::default();
        let event = Event::read(Settings::new(table).open(&problems), &self.site, &self.grid);
        if let Some(problem) = problems.into_vec().into_iter().find(|problem| problem.is_error()) {
            let help = problem.help.map(|help| format!(" ({help})"));
            return Err(problem.message + &help.unwrap_or_default());
        }
        let refused = "the models have stopped, or have too many events";
        event.and_then(|event| self.plant.try_send(event).ok()).ok_or_else(|| refused.to_owned())
    }
}
