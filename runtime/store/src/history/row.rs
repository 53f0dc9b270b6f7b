//! The means of all channels over one step, and how they are stored.
//!
//! | Bytes       | Hold, big-endian                                     |
//! |-------------|------------------------------------------------------|
//! | 2           | How many samples the means are of                    |
//! | 2           | The length of the bitmap                             |
//! | That many   | A bit for each column with a value, the lowest first |
//! | 4 for a bit | The means, as floats                                 |

use std::collections::BTreeMap;

#[derive(Debug, Clone, Default, PartialEq)]
pub(super) struct Row {
    pub samples: u16,
    /// By rising column.
    pub means: Vec<(u16, f32)>,
}

/// A weighted mean that is still being added to.
#[derive(Debug, Clone, Copy, Default)]
pub struct Mean {
    sum: f64,
    weight: f64,
}

impl Mean {
    pub fn add(&mut self, value: f64, weight: u16) {
        self.sum += value * f64::from(weight);
        self.weight += f64::from(weight);
    }

    pub fn value(self) -> Option<f32> {
        Some((self.sum / self.weight) as f32).filter(|mean| mean.is_finite())
    }
}

impl Row {
    pub fn mean_of(rows: &[Self]) -> Self {
        let mut means = BTreeMap::<u16, Mean>::new();
        for row in rows {
            for &(column, value) in &row.means {
                means.entry(column).or_default().add(value.into(), row.samples);
            }
        }
        Self {
            samples: rows.iter().fold(0, |sum, row| sum.saturating_add(row.samples)),
            means: means.iter().filter_map(|(at, mean)| Some((*at, mean.value()?))).collect(),
        }
    }

    pub fn encode(&self) -> Vec<u8> {
        let length = self.means.last().map_or(0, |(column, _)| column / 8 + 1);
        let mut bitmap = vec![0; length.into()];
        for (column, _) in &self.means {
            bitmap[usize::from(column / 8)] |= 1 << (column % 8);
        }
        let means = self.means.iter().flat_map(|(_, mean)| mean.to_be_bytes());
        let head = [self.samples, length].into_iter().flat_map(u16::to_be_bytes);
        head.chain(bitmap).chain(means).collect()
    }

    pub fn decode(bytes: &[u8]) -> Option<Self> {
        let (samples, rest) = bytes.split_first_chunk()?;
        let (length, rest) = rest.split_first_chunk()?;
        let (bitmap, means) = rest.split_at_checked(u16::from_be_bytes(*length).into())?;
        let bits = bitmap.iter().flat_map(|byte| (0..8).map(move |bit| byte >> bit & 1 == 1));
        let columns = (0..=u16::MAX).zip(bits).filter_map(|(column, set)| set.then_some(column));
        let means = means.as_chunks().0.iter().map(|mean| f32::from_be_bytes(*mean));
        Some(Self { samples: u16::from_be_bytes(*samples), means: columns.zip(means).collect() })
    }
}
