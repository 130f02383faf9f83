//! Where requests come from.

mod curve;
mod dataset;
mod gaps;
mod request;
pub mod scenario;
mod seed;
mod share;
mod sizes;
mod source;
mod spec;
mod synthetic;
#[cfg(test)]
mod tests;
pub mod trace;
mod values;

pub use curve::Curve;
pub use dataset::{Dataset, DatasetLine};
pub use gaps::Gaps;
pub use request::ScheduledRequest;
pub use seed::Seed;
pub use share::Share;
pub use sizes::{ETC_GAP_SHAPE, ETC_KEYS, SizeRange, SizeShape, Sizes, Tail};
pub use source::Source;
pub use spec::*;
pub use synthetic::{Arrivals, Items, MAX_KEY_BYTES, Synthetic};
pub use values::Values;
