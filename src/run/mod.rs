//! Carries out a [`crate::profile::Plan`]: threads, pinning, phases and signals.

mod client;
mod cluster;
mod distributed;
mod error;
mod layout;
mod phases;
mod results;
mod search;
mod server_stats;
mod setup;
#[cfg(test)]
mod tests;
mod time;
mod worker;

pub use crate::net::xdp::{BusyPoll, Steering, XdpMode};
#[cfg(fuzzing)]
pub use cluster::slot_map::parse as parse_slot_map;
pub use distributed::Ranks;
pub use error::Error;
pub use phases::{Progress, Sample, measure, preload, sample, time_to_gather, wait_for_start};
pub use results::or_nothing;
pub use search::{Bounds, search, sweep};
pub use setup::{BackendChoice, Options, Session, diagnose};
