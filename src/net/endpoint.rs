//! A server's address, and what a worker's connections to it need.

use std::fmt;
use std::net::{IpAddr, SocketAddr};
use std::path::PathBuf;
use std::sync::{Arc, OnceLock};

use super::tls_client::TlsClient;
use crate::nic::Path;

pub const MIN_WINDOW: usize = 32 << 10;
/// Enough for 15 Mbit/s at a round trip of 30 ms.
pub const THROTTLED_WINDOW: usize = 64 << 10;
/// What a stream buffers besides its longest request.
const PIPELINE_BYTES: usize = 16 << 10;
/// Holds what a client sends in a TLS handshake, as a rule.
const HANDSHAKE_BYTES: usize = 4096;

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

/// Set at most once, while the workers run, for connections that are kept for a server yet to come.
pub type LateAddress = Arc<OnceLock<NewServer>>;

#[derive(Debug)]
pub struct NewServer {
    /// Its `host:port`.
    pub name: String,
    pub address: SocketAddr,
    /// Only XDP needs it.
    pub path: Option<Path>,
}

/// A worker's connections to one server. They are numbered consecutively, server after server.
#[derive(Clone, Debug)]
pub struct EndpointConfig {
    pub endpoint: Endpoint,
    /// If there is one, `endpoint` only stands in for it during set-up.
    pub late_address: Option<LateAddress>,
    pub tls: Option<TlsClient>,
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
    /// Also makes room for what TLS adds to a request.
    pub fn with_tls(self, tls: Option<TlsClient>) -> Self {
        let len = self.max_request_len;
        let max_request_len =
            tls.as_ref().map_or(len, |_| (len + len / 256 + 256).max(HANDSHAKE_BYTES));
        Self { tls, max_request_len, ..self }
    }

    /// How many bytes of requests each stream must be able to hold.
    pub fn send_buffer_len(&self) -> usize {
        self.max_request_len
            + ((self.depth - 1) * self.max_request_len).min(PIPELINE_BYTES)
            + xgen_codec::Command::SLACK
    }

    /// The least that all of its streams' buffers take. With sockets, windows are the kernel's.
    pub fn stream_bytes(&self, on_xdp: bool) -> usize {
        let window = if on_xdp { MIN_WINDOW } else { 0 };
        match self.endpoint {
            Endpoint::Udp(_) => 0,
            Endpoint::Tcp(_) | Endpoint::Unix(_) => {
                let buffers = if self.tls.is_some() { 3 } else { 1 };
                self.connections * (buffers * self.send_buffer_len() + window)
            }
        }
    }

    /// For back ends that have refused Unix sockets.
    pub fn target(&self) -> SocketAddr {
        self.endpoint.address().expect("a Unix socket was refused")
    }
}

/// Each connection's config, in order.
pub fn per_connection(configs: &[EndpointConfig]) -> impl Iterator<Item = &EndpointConfig> {
    configs.iter().flat_map(|config| std::iter::repeat_n(config, config.connections))
}
