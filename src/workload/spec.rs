//! What a workload is, as checked data.

use xgen_codec::Operation;

#[derive(Clone, Debug, PartialEq)]
pub struct WorkloadSpec {
    pub keys: KeySpec,
    /// Never empty; the weights are positive and need not sum to 1.
    pub operations: Vec<OperationSpec>,
    pub value_size: usize,
}

#[derive(Clone, Debug, PartialEq)]
pub struct OperationSpec {
    /// The row under which results list it; several may share one.
    pub name: String,
    pub operation: Operation,
    pub weight: f64,
}

/// The keys `prefix + index` for `start <= index < start + count`.
#[derive(Clone, Debug, PartialEq)]
pub struct KeySpec {
    pub popularity: Popularity,
    pub start: u64,
    pub count: u64,
    pub prefix: String,
    /// The index is padded with zeros until the key has this length.
    pub size: Option<usize>,
}

impl KeySpec {
    /// The text of the last key, which is as long as any.
    pub fn longest(&self) -> String {
        let width = self.size.unwrap_or(0).saturating_sub(self.prefix.len());
        format!("{}{:0width$}", self.prefix, self.start + self.count - 1)
    }
}

#[derive(Clone, Debug, PartialEq)]
pub enum Popularity {
    /// In order, wrapping at the end. A group's workers take turns.
    Sequential,
    Uniform,
    Zipf {
        exponent: f64,
    },
}

/// When a group's requests are due.
#[derive(Clone, Debug, PartialEq)]
pub enum Pacing {
    /// Whenever a connection has room.
    Unpaced,
    /// On an absolute schedule; `rate` is the whole group's, per second.
    Paced { rate: f64, gaps: Gaps },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum Gaps {
    Even,
    Exponential,
}
