//! Counters, histograms, their merging, and the verdict on a run.

mod counters;
mod histogram;
mod measurements;
mod summary;

pub use counters::Counters;
pub use histogram::Histogram;
pub use measurements::*;
pub use summary::{Distribution, Summary};
