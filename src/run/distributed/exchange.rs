//! What carries the messages between ranks.

use crate::workload::Share;
use std::time::Instant;

pub trait Exchange {
    fn rank(&self) -> Share;

    /// Every rank's bytes, in order. After `deadline` it logs `error` and ends the job.
    fn all_gather(&self, own: &[u8], deadline: Instant, error: &str) -> Vec<Vec<u8>>;
}
