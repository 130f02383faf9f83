//! Plans, progress and results as text. The HTML page reuses their rows.

pub mod brief;
pub mod conclusion;
pub mod grid;
pub mod plan;
pub mod progress;
pub mod table;
pub mod trace;
pub mod trials;
mod workload;
