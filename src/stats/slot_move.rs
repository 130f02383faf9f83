//! A change in a Redis Cluster's topology.

use serde::{Deserialize, Serialize};

/// So many slots have gone from one primary to another, by resharding or by failover.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct SlotMove {
    /// When xgen learned of it, from the start of the measurement.
    pub at_s: f64,
    pub slots: u64,
    pub from: String,
    pub to: String,
}

impl SlotMove {
    /// Whether two observers may have seen the same move as these.
    pub fn is_like(&self, other: &Self) -> bool {
        (&self.from, &self.to) == (&other.from, &other.to) && (self.at_s - other.at_s).abs() < 1.0
    }
}
