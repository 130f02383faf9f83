//! What a server says of itself.

use serde::{Deserialize, Serialize};

/// About a second, or longer in a long run. Levels are those at its end.
#[derive(Clone, Debug, Serialize, Deserialize)]
pub struct ServerInterval {
    pub start_s: f64,
    pub length_s: f64,
    pub items: Option<u64>,
    pub memory_bytes: Option<u64>,
    /// Within the interval.
    pub evictions: Option<u64>,
    /// The processor time that it used, in cores.
    pub cpu: Option<f64>,
}

/// The requests of the warm-up and the measurement, in the units of the server's counters.
#[derive(Clone, Copy, Debug, Serialize, Deserialize)]
pub struct RequestCounts {
    pub by_server: u64,
    pub by_xgen: u64,
}
