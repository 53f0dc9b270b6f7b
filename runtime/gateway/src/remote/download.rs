//! Fetches a component from its retained parts, a few at a time.

use std::collections::BTreeMap;
use std::path::Path;
use std::time::{Duration, Instant};

use sitewatt_remote::{Component, Refusal, topics};
use sitewatt_uplink::{Broker, Subscription};

const PARTS_AT_ONCE: usize = 16;
const PATIENCE: Duration = Duration::from_secs(120);

/// The topics of the parts that are asked for, in their order, and the parts that have come.
type Batch = (Subscription, Vec<String>, BTreeMap<String, Vec<u8>>);

pub struct Download {
    component: Component,
    bytes: Vec<u8>,
    batch: Option<Batch>,
    heard: Instant,
}

impl Download {
    /// The first of a push's components that is not in `folder` yet.
    pub fn first_missing(components: &[Component], folder: &Path) -> Option<Self> {
        let missing = components
            .iter()
            .find(|one| !folder.join(&one.sha256).with_extension("wasm").exists())?;
        Some(Self {
            component: missing.clone(),
            bytes: Vec::new(),
            batch: None,
            heard: Instant::now(),
        })
    }

    /// Says whether it is in `folder` now.
    pub fn advance(
        &mut self,
        party: &str,
        broker: &Broker,
        folder: &Path,
    ) -> Result<bool, Refusal> {
        let Component { sha256, bytes: size } = &self.component;
        let fault = |what: &str| Refusal::new(format!("plugin {sha256} {what}"));
        let (subscription, wanted, got) = self.batch.get_or_insert_with(|| {
            let indices = (self.bytes.len().div_ceil(topics::PART_BYTES)
                ..size.div_ceil(topics::PART_BYTES))
                .take(PARTS_AT_ONCE);
            let wanted: Vec<_> = indices.map(|index| topics::part(party, sha256, index)).collect();
            (broker.subscribe(wanted.iter().map(String::as_str)), wanted, BTreeMap::new())
        });
        while let Some(message) = subscription.try_next() {
            let part = message
                .payload
                .ok()
                .filter(|part| part.len() <= topics::PART_BYTES)
                .ok_or_else(|| fault("has a part that is too large"))?;
            if !part.is_empty() && got.insert(message.topic.to_string(), part).is_none() {
                self.heard = Instant::now();
            }
        }
        if !broker.is_connected() {
            self.heard = Instant::now();
        }
        if got.len() < wanted.len() {
            return if self.heard.elapsed() < PATIENCE {
                Ok(false)
            } else {
                Err(fault("is not on the broker"))
            };
        }
        let expected = (*size).min(self.bytes.len() + wanted.len() * topics::PART_BYTES);
        self.bytes.extend(wanted.iter().filter_map(|topic| got.remove(topic)).flatten());
        self.batch = None;
        let has_its_hash = || sitewatt_control::sha256(&self.bytes) == *sha256;
        if self.bytes.len() != expected || (expected == *size && !has_its_hash()) {
            return Err(fault("on the broker does not have that hash"));
        } else if expected < *size {
            return Ok(false);
        }
        sitewatt_store::replace_file(&folder.join(sha256).with_extension("wasm"), &self.bytes)
            .map_err(|why| fault(&format!("cannot be saved: {why}")))?;
        Ok(true)
    }
}
