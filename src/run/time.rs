//! Times in nanoseconds.

use crate::engine::NEVER;
use std::time::Duration;

pub const SECOND: u64 = 1_000_000_000;
pub const MILLISECOND: u64 = 1_000_000;

/// Short enough that a few such times can be added.
pub fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().min(u128::from(NEVER / 4)) as u64
}

pub fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}
