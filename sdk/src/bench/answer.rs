//! What stands after a step on the bench.

use std::collections::BTreeMap;

use super::{Key, key, key_at};
use crate::guest::wit;
use crate::{Port, Request, Series, Slot, Steerable, Writable, WritableSeries};

/// What stands after a step.
#[derive(Debug, Clone, Default)]
pub struct Answer {
    ports: &'static [Port],
    pub(super) requests: BTreeMap<Key, Request>,
    outputs: BTreeMap<Key, f64>,
    series: BTreeMap<Key, Series>,
    status: String,
    reasons: BTreeMap<Key, String>,
    pub(super) job: Option<Vec<u8>>,
    /// By name.
    pub(super) alarms: BTreeMap<String, String>,
    events: Vec<String>,
    asks_for_save: bool,
}

impl Answer {
    pub fn request(&self, port: impl Steerable) -> Request {
        self.requests.get(&key(port.into(), self.ports)).copied().unwrap_or_default()
    }

    pub fn output(&self, port: impl Writable) -> Option<f64> {
        self.outputs.get(&key(port.into(), self.ports)).copied().filter(|value| value.is_finite())
    }

    pub fn series(&self, port: impl WritableSeries) -> Series {
        self.series.get(&key(port.into(), self.ports)).cloned().unwrap_or_default()
    }

    pub fn status(&self) -> &str {
        &self.status
    }

    /// What `explain` shows beside the request: the control's own reason, or else the status.
    pub fn reason(&self, port: impl Steerable) -> &str {
        self.reasons.get(&key(port.into(), self.ports)).unwrap_or(&self.status)
    }

    /// The message of the alarm of this name, if the last step has raised it.
    pub fn alarm(&self, name: &str) -> Option<&str> {
        self.alarms.get(name).map(String::as_str)
    }

    /// This step's events and warnings.
    pub fn events(&self) -> &[String] {
        &self.events
    }

    pub fn asks_for_save(&self) -> bool {
        self.asks_for_save
    }

    /// Whether this step started a job. The bench delivers its result at the next.
    pub fn started_job(&self) -> bool {
        self.job.is_some()
    }

    pub(super) fn none(ports: &'static [Port]) -> Self {
        Self { ports, ..Self::default() }
    }

    pub(super) fn then(&self, answer: wit::Answer) -> Self {
        let mut series = self.series.clone();
        for new in answer.series {
            series.insert(key_at(new.address), new.slots.iter().map(Slot::from_wit).collect());
        }
        let request = |it: &wit::Request| (key_at(it.control), Request::from_wit(it));
        Self {
            ports: self.ports,
            requests: answer.requests.iter().map(request).collect(),
            outputs: answer.outputs.iter().map(|it| (key_at(it.address), it.value)).collect(),
            series,
            status: answer.status,
            reasons: answer.reasons.into_iter().map(|it| (key_at(it.control), it.text)).collect(),
            job: answer.job,
            alarms: answer.alarms.into_iter().map(|it| (it.name, it.message)).collect(),
            events: answer.events.into_iter().map(|it| it.message).collect(),
            asks_for_save: answer.save,
        }
    }

    /// As text, in which NaN equals NaN.
    pub(super) fn comparable(&self) -> String {
        format!("{:?}", Self { ports: &[], ..self.clone() })
    }
}
