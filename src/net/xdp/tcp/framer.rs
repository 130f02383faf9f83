//! Puts IP packets that hold TCP segments into frames, and does the checksums both ways.

use std::net::SocketAddr;

use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{IpProtocol, IpRepr, TcpControl, TcpPacket, TcpRepr, TcpSeqNumber};

use crate::net::xdp::checksum::Sum;
use crate::net::xdp::frame::{HOP_LIMIT, Packet, link_header, padded};
use crate::nic::Path;

const IPV4_CHECKSUM: std::ops::Range<usize> = 10..12;
const TCP_CHECKSUM: std::ops::Range<usize> = 16..18;

/// For all connections to one target.
pub struct Framer {
    pub path: Path,
    pub target: SocketAddr,
    link: Box<[u8]>,
    ip_len: usize,
    /// The addresses and the protocol, which sum alike in both directions.
    pseudo_sum: Sum,
}

impl Framer {
    pub fn new(path: Path, target: SocketAddr) -> Self {
        let sum_of = |address| match address {
            std::net::IpAddr::V4(address) => Sum::of(&address.octets()),
            std::net::IpAddr::V6(address) => Sum::of(&address.octets()),
        };
        let addresses = sum_of(path.source).and(sum_of(target.ip()));
        Self {
            path,
            target,
            link: link_header(&path).into(),
            ip_len: ip_header(&path, target, 0).header_len(),
            pseudo_sum: addresses.with(u8::from(IpProtocol::Tcp).into()),
        }
    }

    /// Builds a frame around the packet that `write` makes, and returns its length.
    #[inline]
    pub fn frame(&self, out: &mut [u8], packet_len: usize, write: impl FnOnce(&mut [u8])) -> usize {
        let len = self.link.len() + packet_len;
        let (link, packet) = out[..len].split_at_mut(self.link.len());
        link.copy_from_slice(&self.link);
        write(packet);
        let (ip, segment) = packet.split_at_mut(self.ip_len);
        if self.target.is_ipv4() {
            let checksum = Sum::of(ip).checksum();
            ip[IPV4_CHECKSUM].copy_from_slice(&checksum);
        }
        let checksum = Sum::of(segment).and(self.pseudo_sum).with(segment.len() as u16).checksum();
        segment[TCP_CHECKSUM].copy_from_slice(&checksum);
        padded(out, len)
    }

    /// Frames a segment that belongs to no socket.
    #[inline]
    pub fn write(&self, out: &mut [u8], segment: &TcpRepr) -> usize {
        let ip = ip_header(&self.path, self.target, segment.buffer_len());
        self.frame(out, ip.buffer_len(), |packet| emit(&ip, segment, packet))
    }

    /// An IP packet from the target with a bare segment, and no checksums.
    pub fn as_if_received<'a>(&self, segment: &TcpRepr, out: &'a mut [u8; 60]) -> &'a [u8] {
        let (from, to) = (self.target.ip().into(), self.path.source.into());
        let ip = IpRepr::new(from, to, IpProtocol::Tcp, segment.buffer_len(), HOP_LIMIT);
        let packet = &mut out[..ip.buffer_len()];
        emit(&ip, segment, packet);
        packet
    }

    /// The most data in one segment.
    #[inline]
    pub fn full_segment(&self) -> usize {
        self.path.mtu - self.ip_len - smoltcp::wire::TCP_HEADER_LEN
    }

    /// The segment in a packet.
    #[inline]
    pub fn segment_of<'a>(&self, packet: &'a [u8]) -> TcpPacket<&'a [u8]> {
        TcpPacket::new_unchecked(&packet[self.ip_len..])
    }

    /// The IP packet in a received frame, unless its segment is corrupt.
    #[inline]
    pub fn unframe<'a>(&self, frame: &'a [u8], packet: Packet) -> Option<&'a [u8]> {
        let segment = packet.segment(frame);
        let pseudo_sum = self.pseudo_sum.with(segment.len() as u16);
        // A sender on the same machine leaves its checksum to hardware that the frame never meets.
        let is_sound = segment.get(TCP_CHECKSUM)? == pseudo_sum.folded()
            || Sum::of(segment).and(pseudo_sum).is_valid();
        let ip_at = packet.segment_at.checked_sub(self.ip_len)?;
        (is_sound && packet.is_tcp(frame)).then(|| &frame[ip_at..packet.end])
    }
}

#[inline]
fn emit(ip: &IpRepr, segment: &TcpRepr, packet: &mut [u8]) {
    let later = ChecksumCapabilities::ignored();
    let (header, rest) = packet.split_at_mut(ip.header_len());
    ip.emit(header, &later);
    segment.emit(&mut TcpPacket::new_unchecked(rest), &ip.src_addr(), &ip.dst_addr(), &later);
}

#[inline]
pub(super) fn ip_header(path: &Path, target: SocketAddr, segment_len: usize) -> IpRepr {
    IpRepr::new(path.source.into(), target.ip().into(), IpProtocol::Tcp, segment_len, HOP_LIMIT)
}

/// A segment with no acknowledgement, options or data.
#[inline]
pub fn bare(ports: (u16, u16), control: TcpControl, sequence: TcpSeqNumber) -> TcpRepr<'static> {
    TcpRepr {
        src_port: ports.0,
        dst_port: ports.1,
        control,
        seq_number: sequence,
        ack_number: None,
        window_len: u16::MAX,
        window_scale: None,
        max_seg_size: None,
        sack_permitted: false,
        sack_ranges: [None; 3],
        timestamp: None,
        payload: &[],
    }
}
