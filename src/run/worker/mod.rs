//! The worker threads and their loop.

mod clock;
mod control;
pub mod cores;
mod event_loop;
mod interrupt;
mod intervals;
mod monitor;
mod threads;

pub use clock::Monotonic;
pub use event_loop::{EventLoop, PollLoop, Spin};
pub use interrupt::Interrupt;
pub use intervals::{FilledBuffer, IntervalTiming};
pub use threads::{Worker, WorkerReport, check_completed, replace_faults, run_stage};
#[cfg(test)]
pub use {
    control::Control,
    event_loop::{BackendCounters, LoopReport},
    intervals::IntervalWriter,
};
