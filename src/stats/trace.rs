//! What became of a trace's requests before they were scheduled.

use std::collections::BTreeMap;

use serde::{Deserialize, Serialize};

/// The counts are of all that was read. Every shard reads all of it, and a run that ends before
/// the trace does has read somewhat further than it sent.
#[derive(Clone, Debug, Default, Serialize, Deserialize)]
pub struct TraceSummary {
    pub format: String,
    /// These two are by reason.
    pub skipped: BTreeMap<String, u64>,
    pub changed: BTreeMap<String, u64>,
}
