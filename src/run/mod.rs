//! Carries out a [`crate::profile::Plan`]: threads, pinning, phases and signals.

mod budget;
mod collect;
mod connect;
mod cores;
mod crew;
mod diagnose;
mod dial;
mod expiries;
mod flows;
mod interrupt;
mod layout;
mod measure;
mod mirror;
mod post;
mod preload;
mod probe;
mod quota;
mod ranks;
mod rotation;
mod sample;
mod search;
mod session;
mod span;
mod start;
mod targets;
#[cfg(test)]
mod tests;
mod users;
mod worker;

use std::time::Duration;

use crate::engine::NEVER;
pub use crate::net::xdp::{BusyPoll, Steering, XdpMode};
use crate::stats::{Interval, Measurements};
pub use diagnose::diagnose;
pub use ranks::Ranks;
pub use sample::{Sample, sample};
pub use search::{Bounds, search, sweep};
pub use session::Session;
pub use users::time_to_gather;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BackendChoice {
    #[default]
    Auto,
    Xdp,
    Socket,
    /// Rings in memory that answer by themselves, for measuring xgen's own cost.
    Mirror,
}

/// How to run, as opposed to what to send.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub backend: BackendChoice,
    pub interface: Option<String>,
    pub steering: Steering,
    pub xdp_mode: XdpMode,
    pub busy_poll: BusyPoll,
}

impl Options {
    /// A flag and value that only XDP can meet, so that the run may not fall back to sockets.
    pub fn demand_for_xdp(&self) -> Option<(&'static str, String)> {
        let demands = [
            (self.backend == BackendChoice::Xdp, "--backend", "xdp".into()),
            (self.steering != Steering::Auto, "--steering", self.steering.to_string()),
            (self.xdp_mode != XdpMode::Auto, "--xdp-mode", self.xdp_mode.to_string()),
            (self.busy_poll == BusyPoll::On, "--busy-poll", "on".into()),
        ];
        demands.into_iter().find_map(|(is_given, flag, value)| is_given.then_some((flag, value)))
    }
}

pub enum Progress<'a> {
    Preload { stored: u64, total: u64 },
    Warmup,
    Interval(&'a Interval),
}

pub type OnProgress<'a> = &'a mut dyn FnMut(Progress<'_>);

#[derive(Debug)]
pub enum Error {
    /// The request cannot be carried out as given: exit status 2.
    Usage(anyhow::Error),
    /// The target or the machine failed: exit status 1.
    Failed(anyhow::Error),
    /// A signal came: exit status 130.
    Interrupted,
}

/// A failure of the target is part of the measurements, so that a script never finds an earlier
/// run's in their place.
pub fn or_nothing(
    measured: Result<Measurements, Error>,
    options: &Options,
) -> Result<Measurements, Error> {
    match measured {
        Err(Error::Failed(cause)) => {
            Ok(collect::nothing(connect::intended(options), format!("{cause:#}")))
        }
        other => other,
    }
}

const SECOND: u64 = 1_000_000_000;
const MILLISECOND: u64 = 1_000_000;

/// Short enough that a few such times can be added.
fn nanos(duration: Duration) -> u64 {
    duration.as_nanos().min(u128::from(NEVER / 4)) as u64
}

fn seconds(nanos: u64) -> f64 {
    nanos as f64 / 1e9
}
