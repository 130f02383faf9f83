//! What a session does once it is open: the preload, the wait for the start, and the measurement.

mod measure;
mod preload;
mod progress;
mod replay;
mod sample;
mod stage;
mod start;
mod users;
mod watchdog;

pub use measure::measure;
pub use preload::preload;
pub use progress::Progress;
pub use sample::{Sample, sample};
pub use start::wait_for_start;
pub use users::time_to_gather;
