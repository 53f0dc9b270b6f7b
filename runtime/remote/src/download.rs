//! Puts a component together from its parts, which are asked for a few at a time.

use std::collections::BTreeMap;
use std::ops::Range;

use crate::topics::PART_BYTES;
use crate::{Component, Refusal};

const PARTS_AT_ONCE: usize = 16;
const PART_TIMEOUT_S: f64 = 120.0;

/// Its times are monotonic.
pub struct Download {
    component: Component,
    /// Of the batches that are complete.
    bytes: Vec<u8>,
    /// The parts of the present batch that have come, by index.
    parts: BTreeMap<usize, Vec<u8>>,
    heard_s: f64,
}

#[derive(Debug, PartialEq)]
pub enum DownloadState {
    Waiting,
    /// [`Download::wanted`] has moved on.
    NextBatch,
    Complete(Vec<u8>),
}

impl Download {
    pub fn new(component: Component, now_s: f64) -> Self {
        Self { component, bytes: Vec::new(), parts: BTreeMap::new(), heard_s: now_s }
    }

    pub fn sha256(&self) -> &str {
        &self.component.sha256
    }

    /// The indices of the parts to ask for now.
    pub fn wanted(&self) -> Range<usize> {
        let first = self.bytes.len().div_ceil(PART_BYTES);
        first..self.component.bytes.div_ceil(PART_BYTES).min(first + PARTS_AT_ONCE)
    }

    /// `part` is `None` if it was too large to be received at all.
    pub fn add(&mut self, index: usize, part: Option<Vec<u8>>, now_s: f64) -> Result<(), Refusal> {
        let part = part.filter(|part| part.len() <= PART_BYTES);
        let part = part.ok_or_else(|| self.refusal("has a part that is too large"))?;
        let is_wanted = !part.is_empty() && self.wanted().contains(&index);
        if is_wanted && self.parts.insert(index, part).is_none() {
            self.heard_s = now_s;
        }
        Ok(())
    }

    /// Time without a broker does not count against the sender.
    pub fn poll(&mut self, connected: bool, now_s: f64) -> Result<DownloadState, Refusal> {
        if !connected {
            self.heard_s = now_s;
        }
        let wanted = self.wanted();
        if self.parts.len() < wanted.len() {
            return match now_s - self.heard_s < PART_TIMEOUT_S {
                true => Ok(DownloadState::Waiting),
                false => Err(self.refusal("is not on the broker")),
            };
        }
        self.bytes.extend(std::mem::take(&mut self.parts).into_values().flatten());
        let size = self.component.bytes;
        let has_its_length = self.bytes.len() == size.min(wanted.end * PART_BYTES);
        if has_its_length && self.bytes.len() < size {
            Ok(DownloadState::NextBatch)
        } else if has_its_length && sitewatt_control::sha256(&self.bytes) == self.sha256() {
            Ok(DownloadState::Complete(std::mem::take(&mut self.bytes)))
        } else {
            Err(self.refusal("on the broker does not have that hash"))
        }
    }

    /// `what` is worded to follow the plugin's name.
    pub fn refusal(&self, what: &str) -> Refusal {
        Refusal::new(format!("plugin {} {what}", self.sha256()))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn download_of(bytes: &[u8]) -> Download {
        Download::new(
            Component { sha256: sitewatt_control::sha256(bytes), bytes: bytes.len() },
            0.0,
        )
    }

    #[test]
    fn parts_are_put_together_batch_by_batch_in_whatever_order_they_come() {
        let bytes: Vec<_> = (0..17 * PART_BYTES + 5).map(|index| (index % 251) as u8).collect();
        let parts: Vec<_> = bytes.chunks(PART_BYTES).collect();
        let mut download = download_of(&bytes);
        for (batch, then) in
            [(0..16, DownloadState::NextBatch), (16..18, DownloadState::Complete(bytes.clone()))]
        {
            assert_eq!(download.wanted(), batch);
            for index in batch.rev() {
                assert_eq!(download.poll(true, 0.0), Ok(DownloadState::Waiting));
                download.add(index, Some(parts[index].to_vec()), 0.0).unwrap();
            }
            assert!(download.poll(true, 0.0) == Ok(then));
        }
    }

    #[test]
    fn a_wrong_short_or_oversized_part_is_refused() {
        for part in [&b"junk"[..], b"cod"] {
            let mut download = download_of(b"code");
            download.add(0, Some(part.to_vec()), 0.0).unwrap();
            assert!(download.poll(true, 0.0).unwrap_err().reason.contains("that hash"));
        }
        let refusal = download_of(b"code").add(0, Some(vec![0; PART_BYTES + 1]), 0.0);
        assert!(refusal.unwrap_err().reason.contains("too large"));
    }

    #[test]
    fn a_missing_part_is_awaited_for_two_minutes_with_a_broker() {
        let mut download = download_of(b"code");
        assert_eq!(download.poll(false, 1000.0), Ok(DownloadState::Waiting));
        assert_eq!(download.poll(true, 1119.0), Ok(DownloadState::Waiting));
        assert!(download.poll(true, 1120.0).unwrap_err().reason.contains("not on the broker"));
    }
}
