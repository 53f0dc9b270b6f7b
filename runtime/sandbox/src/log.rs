//! A plugin's lines in the gateway's log, limited in length and rate.

use std::time::Instant;

use crate::guest::wit::Level;

const MAX_CHARS: usize = 300;
const BURST_LINES: f64 = 20.0;
const LINES_PER_S: f64 = 1.0;

/// Cuts a plugin's text short and keeps it on one line, with no terminal codes.
pub(crate) fn printable(text: &str) -> String {
    sitewatt_control::excerpt(text, MAX_CHARS)
}

pub(crate) struct Log {
    plugin: String,
    credit: f64,
    credited: Instant,
    dropped: u64,
    /// In this call. It is the likely reason if a trap follows.
    pub last_error: Option<String>,
}

impl Log {
    pub fn new(plugin: &str) -> Self {
        let plugin = plugin.to_owned();
        Self { plugin, credit: BURST_LINES, credited: Instant::now(), dropped: 0, last_error: None }
    }

    pub fn write(&mut self, level: Level, text: &str) {
        let (plugin, text) = (&self.plugin, printable(text));
        if level == Level::Error {
            self.last_error = Some(text.clone());
        }
        let earned = std::mem::replace(&mut self.credited, Instant::now()).elapsed();
        self.credit = (self.credit + earned.as_secs_f64() * LINES_PER_S).min(BURST_LINES);
        if self.credit < 1.0 {
            self.dropped += 1;
            return;
        }
        self.credit -= 1.0;
        let text = match std::mem::take(&mut self.dropped) {
            0 => text,
            dropped => format!("{text} ({dropped} earlier lines dropped)"),
        };
        match level {
            Level::Debug => tracing::debug!("{plugin} says: {text}"),
            Level::Info => tracing::info!("{plugin} says: {text}"),
            Level::Warning => tracing::warn!("{plugin} says: {text}"),
            Level::Error => tracing::error!("{plugin} says: {text}"),
        }
    }
}
