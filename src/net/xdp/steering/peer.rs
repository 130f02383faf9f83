//! A server as steering sees it. All that depends on the transport is here.

use std::io;
use std::net::SocketAddr;

use anyhow::{Context, Result};
use smoltcp::wire::{TcpControl, TcpPacket, TcpSeqNumber};
use socket2::{Domain, Socket, Type};

use crate::net::socket::connect_udp;
use crate::net::xdp::frame::Template;
use crate::net::xdp::tcp::framer::{Framer, bare};
use crate::nic::{IpProtocol, Path, Replies};

#[derive(Clone, Debug)]
pub enum Transport {
    /// `probe` is a datagram that the server answers.
    Udp { probe: Vec<u8> },
    /// Probed by a SYN, which a reset takes back before the server's program hears of it.
    Tcp,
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
    pub fn is_tcp(&self) -> bool {
        matches!(self.transport, Transport::Tcp)
    }

    /// The peer's replies to a local port.
    pub fn replies_to(&self, port: u16) -> Replies {
        // A link-local address keeps the target's scope.
        let mut local = self.target;
        local.set_ip(self.path.source);
        local.set_port(port);
        let protocol = match self.transport {
            Transport::Udp { .. } => IpProtocol::Udp,
            Transport::Tcp => IpProtocol::Tcp,
        };
        Replies { protocol, from: self.target, to: local }
    }

    /// A socket that keeps the port from everybody else, or `None` if somebody has it. A UDP socket
    /// also hears what the filter leaves to the kernel: ICMP errors, and replies in fragments.
    pub(super) fn reserve(&self, port: u16) -> Result<Option<Socket>> {
        let is_taken = |error: &io::Error| error.kind() == io::ErrorKind::AddrInUse;
        let local = self.replies_to(port).to;
        let reserved = match self.transport {
            Transport::Udp { .. } => connect_udp(Some(local), self.target).map(Socket::from),
            Transport::Tcp => Socket::new(Domain::for_address(local), Type::STREAM, None)
                .and_then(|socket| socket.bind(&local.into()).map(|()| socket))
                .with_context(|| format!("cannot reserve TCP port {local}")),
        };
        match reserved {
            Err(error) if error.downcast_ref().is_some_and(is_taken) => Ok(None),
            other => other.map(Some),
        }
    }

    /// Writes a whole frame that draws a reply to `port`, and returns its length. Only a SYN has a
    /// use for the sequence number.
    pub fn write_probe(&self, port: u16, sequence: TcpSeqNumber, out: &mut [u8]) -> usize {
        match &self.transport {
            Transport::Udp { probe } => {
                let (len, _) = Template::new(&self.path, port, self.target).stamp(out, |payload| {
                    payload[..probe.len()].copy_from_slice(probe);
                    probe.len()
                });
                len
            }
            Transport::Tcp => self.write_segment(port, TcpControl::Syn, sequence, out),
        }
    }

    /// The sequence number of the reset that this reply to a probe calls for, if it does.
    pub fn reset_for(&self, segment: &[u8]) -> Option<TcpSeqNumber> {
        let reply = TcpPacket::new_checked(segment).ok().filter(|_| self.is_tcp())?;
        (reply.ack() && !reply.rst()).then(|| reply.ack_number())
    }

    pub fn write_reset(&self, port: u16, sequence: TcpSeqNumber, out: &mut [u8]) -> usize {
        self.write_segment(port, TcpControl::Rst, sequence, out)
    }

    fn write_segment(
        &self,
        port: u16,
        control: TcpControl,
        sequence: TcpSeqNumber,
        out: &mut [u8],
    ) -> usize {
        let segment = bare((port, self.target.port()), control, sequence);
        Framer::new(self.path, self.target).write(out, &segment)
    }
}
