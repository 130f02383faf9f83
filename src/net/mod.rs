//! Back ends: the ways in which a worker's bytes reach a server. None knows a protocol.

mod descriptors;
#[cfg(test)]
pub mod memory;
pub mod socket;
pub mod xdp;

use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::{fmt, io};

pub use descriptors::ensure_descriptors;

use crate::engine::Network;

const MIN_WINDOW: usize = 32 << 10;
/// Enough for 15 Mbit/s at a round trip of 30 ms.
const THROTTLED_WINDOW: usize = 64 << 10;
/// What a stream buffers besides its longest request.
const PIPELINE_BYTES: usize = 16 << 10;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Endpoint {
    Udp(SocketAddr),
    Tcp(SocketAddr),
    Unix(PathBuf),
}

impl Endpoint {
    pub fn address(&self) -> Option<SocketAddr> {
        match self {
            Self::Udp(address) | Self::Tcp(address) => Some(*address),
            Self::Unix(_) => None,
        }
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Udp(address) | Self::Tcp(address) => address.fmt(f),
            Self::Unix(path) => path.display().fmt(f),
        }
    }
}

/// A worker's connections to one server. They are numbered consecutively, server after server.
#[derive(Clone, Debug)]
pub struct EndpointConfig {
    pub endpoint: Endpoint,
    /// For TCP: the source address, if not the route's.
    pub local_address: Option<IpAddr>,
    /// For streams that are read slowly, and so must offer a small window.
    pub is_throttled: bool,
    pub connections: usize,
    /// Requests in flight on each.
    pub depth: usize,
    pub max_request_len: usize,
    pub max_reply_datagram_len: usize,
    /// A datagram that the server answers, and that changes nothing there; empty for streams.
    pub probe: Vec<u8>,
}

impl EndpointConfig {
    /// How many bytes of requests each stream must be able to hold.
    fn send_buffer_len(&self) -> usize {
        self.max_request_len + ((self.depth - 1) * self.max_request_len).min(PIPELINE_BYTES)
    }

    /// The least that all of its streams' buffers take. With sockets, windows are the kernel's.
    pub fn stream_bytes(&self, on_xdp: bool) -> usize {
        let window = if on_xdp { MIN_WINDOW } else { 0 };
        match self.endpoint {
            Endpoint::Udp(_) => 0,
            Endpoint::Tcp(_) | Endpoint::Unix(_) => {
                self.connections * (self.send_buffer_len() + window)
            }
        }
    }

    /// For back ends that have refused Unix sockets.
    fn target(&self) -> SocketAddr {
        self.endpoint.address().expect("a Unix socket was refused")
    }
}

/// Each connection's config, in order.
fn per_connection(configs: &[EndpointConfig]) -> impl Iterator<Item = &EndpointConfig> {
    configs.iter().flat_map(|config| std::iter::repeat_n(config, config.connections))
}

/// What a worker needs from a back end, besides moving bytes.
pub trait Backend: Network + Send {
    /// Blocks until something may have arrived, for at most this many nanoseconds.
    fn wait(&mut self, nanos: u64);

    /// Why the back end can send no more, once that is so. Asked every turn.
    fn fault(&mut self) -> Option<String> {
        None
    }

    /// Replies so far that came by another worker's queue.
    fn handed_off(&self) -> u64 {
        0
    }

    /// Packets so far that this machine dropped. Too slow for the request path.
    fn local_drops(&mut self) -> u64;

    /// Frames so far that arrived, and were damaged or for no connection.
    fn unusable_frames(&self) -> u64 {
        0
    }

    /// TCP segments so far that were sent again. Too slow for the request path.
    fn retransmits(&self) -> u64 {
        0
    }

    /// What the kernel has heard against a connection's target, by ICMP for one.
    fn last_error(&mut self, connection: usize) -> Option<io::Error>;
}

fn wait_readable(descriptors: &mut [libc::pollfd], nanos: u64) {
    socket::syscalls::poll(descriptors, std::time::Duration::from_nanos(nanos));
}

fn readable(fd: std::os::fd::RawFd) -> libc::pollfd {
    libc::pollfd { fd, events: libc::POLLIN, revents: 0 }
}
