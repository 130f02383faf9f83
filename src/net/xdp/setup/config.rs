//! What set-up is asked for, and what it may use.

use crate::net::xdp::choices::{BusyPoll, Steering, XdpMode};
use crate::net::xdp::wait::InterruptCheck;
use std::time::Duration;

pub struct Setup<'a> {
    pub steering: Steering,
    pub mode: XdpMode,
    pub busy_poll: BusyPoll,
    /// For the first reply to a probe.
    pub timeout: Duration,
    pub interrupt: InterruptCheck<'a>,
    /// The workers' cores, if each has one of its own and so polls all the time.
    pub own_cores: Option<Vec<usize>>,
    /// Runs the work on a worker's core.
    pub on_core_of: &'a dyn Fn(u32, &mut dyn FnMut()),
}
