//! From the workers' records to the run's measurements.

mod collector;
mod failure;
mod span;

pub use collector::{Collector, RowLabel};
pub use failure::or_nothing;
