//! A server as steering sees it. All that depends on the transport is here.

use std::io;
use std::net::{SocketAddr, UdpSocket};

use anyhow::Result;

use crate::net::socket::connect_udp;
use crate::net::xdp::frame::{self, Template};
use crate::nic::{IpProtocol, Path, Replies};

#[derive(Clone, Debug)]
pub enum Transport {
    /// `probe` is a datagram that the server answers.
    Udp { probe: Vec<u8> },
}

#[derive(Clone, Debug)]
pub struct Peer {
    pub target: SocketAddr,
    pub path: Path,
    pub transport: Transport,
}

/// So many connections from one worker to one peer.
#[derive(Clone, Copy, Debug)]
pub struct Demand<'a> {
    pub worker: u32,
    pub peer: &'a Peer,
    pub connections: usize,
}

impl Peer {
    /// The peer's replies to a local port.
    pub fn replies_to(&self, port: u16) -> Replies {
        // A link-local address keeps the target's scope.
        let mut local = self.target;
        local.set_ip(self.path.source);
        local.set_port(port);
        let protocol = match self.transport {
            Transport::Udp { .. } => IpProtocol::Udp,
        };
        Replies { protocol, from: self.target, to: local }
    }

    /// A socket that keeps the port from everybody else, or `None` if somebody has it. The socket
    /// also hears what the filter leaves to the kernel: ICMP errors, and replies in fragments.
    pub(super) fn reserve(&self, port: u16) -> Result<Option<UdpSocket>> {
        let is_taken = |error: &io::Error| error.kind() == io::ErrorKind::AddrInUse;
        let reserved = match self.transport {
            Transport::Udp { .. } => connect_udp(Some(self.replies_to(port).to), self.target),
        };
        match reserved {
            Err(error) if error.downcast_ref().is_some_and(is_taken) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Writes a whole frame that draws a reply to `port`, and returns its length.
    pub(super) fn write_probe(&self, port: u16, out: &mut [u8]) -> usize {
        match &self.transport {
            Transport::Udp { probe } => {
                let (len, _) = Template::new(&self.path, port, self.target).stamp(out, |payload| {
                    payload[..probe.len()].copy_from_slice(probe);
                    probe.len()
                });
                frame::finish(&mut out[..len]);
                len
            }
        }
    }
}
