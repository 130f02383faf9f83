//! ICMP echoes. They are the one way to draw a reply of any length without touching a server's data.

use std::net::IpAddr;

use etherparse::{IpNumber, PacketBuilder};

use crate::net::xdp::frame::{HOP_LIMIT, Packet, link_header, padded, udp_overhead};
use crate::net::xdp::steering::Peer;
use crate::nic::ECHO_ID;

/// As long as a UDP header.
const ICMP_HEADER: usize = 8;

/// An echo request, ready to send.
pub struct Echo {
    frame: Vec<u8>,
    payload: Vec<u8>,
    /// Of the IP packet.
    pub len: usize,
}

impl Echo {
    /// A request whose IP packet has `len` bytes, or as few as it can.
    pub fn new(peer: &Peer, len: usize) -> Self {
        let overhead = udp_overhead(peer.target);
        let payload: Vec<_> = (0..=255).cycle().take(len.saturating_sub(overhead)).collect();
        let packet = match (peer.path.source, peer.target.ip()) {
            (IpAddr::V4(from), IpAddr::V4(to)) => {
                let ip = PacketBuilder::ipv4(from.octets(), to.octets(), HOP_LIMIT);
                let mut packet = Vec::new();
                ip.icmpv4_echo_request(ECHO_ID, 0).write(&mut packet, &payload).map(|()| packet)
            }
            (IpAddr::V6(from), IpAddr::V6(to)) => {
                let ip = PacketBuilder::ipv6(from.octets(), to.octets(), HOP_LIMIT);
                let mut packet = Vec::new();
                ip.icmpv6_echo_request(ECHO_ID, 0).write(&mut packet, &payload).map(|()| packet)
            }
            _ => unreachable!("a route's source is of its target's family"),
        };
        let frame = [link_header(&peer.path), packet.expect("an echo fits an IP packet")].concat();
        Self { frame, len: overhead + payload.len(), payload }
    }

    /// Writes the frame, and returns its length.
    pub fn write(&self, out: &mut [u8]) -> usize {
        out[..self.frame.len()].copy_from_slice(&self.frame);
        padded(out, self.frame.len())
    }

    /// Whether the frame echoes this request whole.
    pub fn is_answered_by(&self, frame: &[u8], packet: Packet) -> bool {
        is_echo(frame, packet) && packet.segment(frame)[ICMP_HEADER..] == self.payload
    }
}

/// The XDP filter passes on no other ICMP than the replies to these requests.
pub fn is_echo(frame: &[u8], packet: Packet) -> bool {
    [IpNumber::ICMP, IpNumber::IPV6_ICMP].contains(&packet.protocol(frame))
}
