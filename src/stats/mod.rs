//! Counters, histograms, their merging, and the verdict on a run.

mod counters;
mod histogram;
mod measurements;
mod summary;
mod tally;
mod verdict;

pub use counters::Counters;
pub use histogram::{Histogram, Times};
pub use measurements::*;
pub use summary::{Distribution, Summary};
pub use tally::{Cell, Tally};
pub use verdict::{Health, Verdict};
