//! Back ends: the ways in which a worker's bytes reach a server. None knows a protocol.

mod descriptors;
#[cfg(test)]
pub mod memory;
pub mod socket;
pub mod xdp;

use std::io;
use std::net::SocketAddr;

pub use descriptors::ensure_descriptors;

use crate::engine::Network;

/// A worker's connections to one server. They are numbered consecutively, bundle after bundle.
#[derive(Clone, Debug)]
pub struct Bundle {
    pub target: SocketAddr,
    pub connections: usize,
    /// Requests in flight on each.
    pub depth: usize,
    pub longest_request: usize,
    pub longest_reply_datagram: usize,
    /// A request that the server answers, and that changes nothing there.
    pub probe: Vec<u8>,
}

/// Each connection's bundle, in order.
fn per_connection(bundles: &[Bundle]) -> impl Iterator<Item = &Bundle> {
    bundles.iter().flat_map(|bundle| std::iter::repeat_n(bundle, bundle.connections))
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

    /// What the kernel has heard against a connection's target, by ICMP for one.
    fn last_error(&mut self, connection: usize) -> Option<io::Error>;
}

fn wait_readable(descriptors: &mut [libc::pollfd], nanos: u64) {
    socket::syscalls::poll(descriptors, std::time::Duration::from_nanos(nanos));
}

fn readable(fd: std::os::fd::RawFd) -> libc::pollfd {
    libc::pollfd { fd, events: libc::POLLIN, revents: 0 }
}
