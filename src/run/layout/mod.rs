//! Which worker does what: its pools, their servers, and their shares of the load.

mod assignment;
mod quota;
mod targets;
mod ttl_tables;
mod workers;

pub use assignment::{GroupValues, PoolAssignment, Role, slot_rule};
pub use quota::quota;
pub use targets::{Targets, Unanswered, resolve};
pub use ttl_tables::TtlTables;
pub use workers::{WorkerLayout, lay_out, share_cores};
