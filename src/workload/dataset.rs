//! Sizes and popularity from a file's lines. Scaling makes replicas of each, and takes no memory.

use std::fmt;

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct DatasetLine {
    pub key_len: Option<u8>,
    pub value_len: u32,
    /// Relative to the other lines.
    pub weight: f64,
}

/// The key at position `p` is a replica of line `p / scale`.
#[derive(PartialEq)]
pub struct Dataset {
    /// Each weight includes those of the lines before it.
    lines: Vec<DatasetLine>,
    scale: u64,
}

impl Dataset {
    /// The weights are finite and not negative, and at least one is positive.
    pub fn new(mut lines: Vec<DatasetLine>, scale: u64) -> Self {
        let mut so_far = 0.0;
        for line in &mut lines {
            so_far += line.weight;
            line.weight = so_far;
        }
        Self { lines, scale }
    }

    pub fn key_count(&self) -> u64 {
        self.lines.len() as u64 * self.scale
    }

    pub fn longest_key(&self) -> usize {
        self.lines.iter().filter_map(|line| line.key_len).max().unwrap_or(0).into()
    }

    pub fn max_value_len(&self) -> usize {
        self.lines.iter().map(|line| line.value_len).max().unwrap_or(0) as usize
    }

    pub(super) fn line_of(&self, position: u64) -> &DatasetLine {
        &self.lines[(position / self.scale % self.lines.len() as u64) as usize]
    }

    pub(super) fn position_at(&self, quantile: f64) -> u64 {
        let point = quantile * self.lines[self.lines.len() - 1].weight;
        let line =
            self.lines.partition_point(|line| line.weight <= point).min(self.lines.len() - 1);
        let from = line.checked_sub(1).map_or(0.0, |before| self.lines[before].weight);
        let replica = (point - from) / (self.lines[line].weight - from) * self.scale as f64;
        line as u64 * self.scale + (replica as u64).min(self.scale - 1)
    }
}

impl fmt::Debug for Dataset {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "Dataset({} lines × {})", self.lines.len(), self.scale)
    }
}
