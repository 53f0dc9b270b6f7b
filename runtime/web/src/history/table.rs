//! A stretch of history as the route gives it.

use std::collections::BTreeMap;

use serde::Serialize;

#[derive(Serialize)]
pub struct Table {
    step_s: u64,
    uptime_s: Vec<i64>,
    unix_s: Vec<Option<i64>>,
    channels: BTreeMap<String, Vec<Option<f32>>>,
}

impl Table {
    /// It begins with the first value, or else where the gateway started.
    pub fn new(
        step_s: u64,
        first_uptime_s: i64,
        started_unix_s: Option<u64>,
        mut channels: BTreeMap<String, Vec<Option<f32>>>,
    ) -> Self {
        let steps = channels.values().map(Vec::len).max().unwrap_or(0);
        let uptime_s = |step: usize| first_uptime_s + step as i64 * step_s as i64;
        let shown = |&step: &usize| {
            uptime_s(step + 1) > 0 || channels.values().any(|column| column[step].is_some())
        };
        let first = (0..steps).find(shown).unwrap_or(steps);
        channels.values_mut().for_each(|column| drop(column.drain(..first)));
        let uptime_s: Vec<_> = (first..steps).map(uptime_s).collect();
        let unix_s = uptime_s.iter().map(|&s| Some(started_unix_s? as i64 + s)).collect();
        Self { step_s, uptime_s, unix_s, channels }
    }

    pub fn csv(&self) -> String {
        fn cell(value: Option<impl ToString>) -> String {
            value.map(|value| value.to_string()).unwrap_or_default()
        }
        let mut text = "unix_s,uptime_s".to_owned();
        for name in self.channels.keys() {
            // No name needs quotes, but a spreadsheet takes a leading minus for a formula.
            text += if name.starts_with('-') { ",'" } else { "," };
            text += name;
        }
        text.push('\n');
        for (row, uptime_s) in self.uptime_s.iter().enumerate() {
            let mut cells = vec![cell(self.unix_s[row]), uptime_s.to_string()];
            cells.extend(self.channels.values().map(|column| cell(column[row])));
            text += &(cells.join(",") + "\n");
        }
        text
    }
}
