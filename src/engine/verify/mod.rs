//! Checking what reads find: the bytes of values, and whether keys expire on time.

mod checks;
mod ttl;
mod verifier;

pub use checks::Checks;
pub use ttl::{Effect, TtlTable};
pub use verifier::observe;
