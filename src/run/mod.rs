//! Carries out a [`Plan`].

use crate::profile::Plan;
use crate::stats::{Interval, Measurements};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BackendChoice {
    #[default]
    Auto,
    Xdp,
    Socket,
}

/// How to run, as opposed to what to send.
#[derive(Clone, Debug, Default)]
pub struct Options {
    pub backend: BackendChoice,
    pub interface: Option<String>,
}

pub enum Progress<'a> {
    Preload { stored: u64, total: u64 },
    Warmup,
    Interval(&'a Interval),
}

#[derive(Debug)]
pub enum Error {
    /// The request cannot be carried out as given: exit status 2.
    Usage(anyhow::Error),
    /// The target or the machine failed before there was anything to report: exit status 1.
    Failed(anyhow::Error),
    /// A signal came before the measurement began: exit status 130.
    Interrupted,
}

/// Sets up, probes, preloads and measures. SIGINT and SIGTERM end the run early.
pub fn run(
    _: &Plan,
    _: &Options,
    _progress: &mut dyn FnMut(Progress<'_>),
) -> Result<Measurements, Error> {
    unimplemented!()
}
