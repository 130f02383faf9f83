//! What a worker needs from a back end, besides moving bytes.

use crate::engine::Network;
use crate::stats::{TcpReport, TlsSummary};
use std::io;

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

    /// What has happened in TCP so far. Too slow for the request path.
    fn tcp_report(&self) -> TcpReport {
        TcpReport::default()
    }

    /// The TLS handshakes since the last call, if it does any.
    fn take_handshakes(&mut self) -> Option<TlsSummary> {
        None
    }

    /// What the kernel has heard against a connection's target, by ICMP for one.
    fn last_error(&mut self, connection: usize) -> Option<io::Error>;
}
