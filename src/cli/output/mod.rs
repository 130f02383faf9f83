//! Where text goes: the terminal, result files and the metrics endpoint.

pub mod console;
pub mod metrics;
pub mod progress;
pub mod results;
