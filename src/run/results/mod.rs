//! From the workers' records to the run's measurements.

mod collector;
mod failure;
mod totals;

pub use collector::Collector;
pub use failure::or_nothing;
pub use totals::RowLabel;
