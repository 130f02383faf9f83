//! How to run, as opposed to what to send.

use crate::net::xdp::{BusyPoll, Steering, XdpMode};

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BackendChoice {
    #[default]
    Auto,
    Xdp,
    Socket,
    /// Rings in memory that answer by themselves, for measuring xgen's own cost.
    Mirror,
}

#[derive(Clone, Debug, Default)]
pub struct Options {
    pub backend: BackendChoice,
    pub interface: Option<String>,
    pub steering: Steering,
    pub xdp_mode: XdpMode,
    pub busy_poll: BusyPoll,
    /// Whether xgen's own TCP delays its ACKs as Linux does.
    pub delays_acks: bool,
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
