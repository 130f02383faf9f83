//! Ethernet, IP and UDP headers: stamped from a template, and read back from replies.

use std::net::{IpAddr, SocketAddr};

use etherparse::{
    EtherType, Ethernet2Header, IpNumber, Ipv4Header, Ipv6Header, SingleVlanHeader, UdpHeader,
    VlanId,
};

use super::checksum::Sum;
use super::rings::FrameStart;
use crate::engine::ShortDatagram;
use crate::nic::Path;

const ETHERNET: usize = Ethernet2Header::LEN;
const VLAN: usize = SingleVlanHeader::LEN;
const IPV4: usize = Ipv4Header::MIN_LEN;
const IPV6: usize = Ipv6Header::LEN;
const UDP: usize = UdpHeader::LEN;
const UDP_CHECKSUM: std::ops::Range<usize> = 6..8;
/// The headers of the commonest frame, untagged IPv4, which has short cuts of its own.
const PLAIN: usize = ETHERNET + IPV4 + UDP;
pub const HOP_LIMIT: u8 = 64;
/// Not every driver pads a raw frame.
const MIN_FRAME: usize = 60;
/// What the headers of a frame can add to an IP packet.
pub const LINK_OVERHEAD: usize = ETHERNET + VLAN;

/// What IP and UDP add to a datagram.
pub fn udp_overhead(target: SocketAddr) -> usize {
    UDP + if target.is_ipv4() { IPV4 } else { IPV6 }
}

/// The Ethernet header of the frames to a next hop, with any VLAN tag.
pub fn link_header(path: &Path) -> Vec<u8> {
    let inner = if path.source.is_ipv4() { EtherType::IPV4 } else { EtherType::IPV6 };
    let ether_type = path.vlan.map_or(inner, |_| EtherType::VLAN_TAGGED_FRAME);
    let ethernet =
        Ethernet2Header { source: path.source_mac, destination: path.next_hop_mac, ether_type };
    let mut header = ethernet.to_bytes().to_vec();
    if let Some(id) = path.vlan {
        let vlan_id = VlanId::try_new(id).expect("the kernel's VLAN ids have 12 bits");
        header.extend(
            SingleVlanHeader { vlan_id, ether_type: inner, ..Default::default() }.to_bytes(),
        );
    }
    header
}

/// The headers of one connection's datagrams, with zeros for the lengths and checksums.
#[derive(Clone)]
#[repr(align(128))]
pub struct Template {
    bytes: [u8; 80],
    ip_at: u8,
    len: u8,
    is_ipv4: bool,
    ip_sum: u16,
    /// The addresses and the protocol, which sum alike in both directions.
    pseudo_sum: u16,
    /// The same and the ports.
    udp_sum: Sum,
}

impl Template {
    pub fn new(path: &Path, local_port: u16, target: SocketAddr) -> Self {
        let mut header = link_header(path);
        let ip_at = header.len();
        match (path.source, target.ip()) {
            (IpAddr::V4(source), IpAddr::V4(destination)) => header.extend(
                Ipv4Header {
                    source: source.octets(),
                    destination: destination.octets(),
                    protocol: IpNumber::UDP,
                    time_to_live: HOP_LIMIT,
                    dont_fragment: true,
                    ..Default::default()
                }
                .to_bytes(),
            ),
            (IpAddr::V6(source), IpAddr::V6(destination)) => header.extend(
                Ipv6Header {
                    source: source.octets(),
                    destination: destination.octets(),
                    next_header: IpNumber::UDP,
                    hop_limit: HOP_LIMIT,
                    ..Default::default()
                }
                .to_bytes(),
            ),
            _ => unreachable!("a route's source is of its target's family"),
        }
        let ip_sum = u16::from_be_bytes(Sum::of(&header[ip_at..]).folded());
        let addresses = &header[ip_at + if target.is_ipv4() { 12 } else { 8 }..];
        let pseudo_sum =
            u16::from_be_bytes(Sum::of(addresses).with(IpNumber::UDP.0.into()).folded());
        let (source_port, destination_port) = (local_port, target.port());
        header
            .extend(UdpHeader { source_port, destination_port, length: 0, checksum: 0 }.to_bytes());
        let mut bytes = [0; 80];
        bytes[..header.len()].copy_from_slice(&header);
        let (ip_at, len) = (ip_at as u8, header.len() as u8);
        let udp_sum = Sum::default().with(pseudo_sum).with_two(source_port, destination_port);
        Self { bytes, ip_at, len, is_ipv4: target.is_ipv4(), ip_sum, pseudo_sum, udp_sum }
    }

    /// Builds a frame around what `write` puts in it. Returns the lengths of the frame and of the
    /// payload.
    #[inline(always)]
    pub fn stamp(
        &self,
        frame: &mut [u8],
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> (usize, usize) {
        let payload_len = write(&mut frame[self.len.into()..]);
        (self.complete(frame, payload_len), payload_len)
    }

    #[inline(never)]
    fn complete(&self, frame: &mut [u8], payload_len: usize) -> usize {
        let (headers, payload) = frame.split_at_mut(self.len.into());
        let payload = (payload_len, Sum::of(&payload[..payload_len]));
        match <&mut [u8; PLAIN]>::try_from(&mut *headers) {
            Ok(plain) => self.write_headers(plain, ETHERNET, true, payload),
            Err(_) => self.write_headers(headers, self.ip_at.into(), self.is_ipv4, payload),
        }
        padded(frame, usize::from(self.len) + payload_len)
    }

    /// As [`Self::stamp`], without a branch on the payload's length. Returns the frame's.
    #[inline(always)]
    pub fn stamp_short(&self, frame: &mut FrameStart, datagram: ShortDatagram) -> usize {
        let payload = datagram.padded;
        if usize::from(self.len) != PLAIN {
            frame[self.len.into()..][..payload.len()].copy_from_slice(payload);
            return self.complete(frame, datagram.len);
        }
        self.write_headers(
            &mut frame[..PLAIN],
            ETHERNET,
            true,
            (datagram.len, Sum::of_words(payload)),
        );
        frame[PLAIN..][..payload.len()].copy_from_slice(payload);
        MIN_FRAME.max(PLAIN + datagram.len)
    }

    #[inline(always)]
    fn write_headers(
        &self,
        headers: &mut [u8],
        ip_at: usize,
        is_ipv4: bool,
        (payload_len, payload_sum): (usize, Sum),
    ) {
        headers.copy_from_slice(&self.bytes[..headers.len()]);
        let (udp_at, udp_len) = (headers.len() - UDP, (UDP + payload_len) as u16);
        let mut set =
            |at: usize, field: u16| headers[at..at + 2].copy_from_slice(&field.to_be_bytes());
        if is_ipv4 {
            let total = IPV4 as u16 + udp_len;
            set(ip_at + 2, total);
            set(ip_at + 10, !add(self.ip_sum, total));
        } else {
            set(ip_at + 4, udp_len);
        }
        set(udp_at + 4, udp_len);
        // The length is in both the header and the pseudo-header.
        let checksum = payload_sum.and(self.udp_sum).with_two(udp_len, udp_len).checksum();
        // To UDP, zero means that there is no checksum.
        let checksum = if checksum == [0, 0] { [0xff; 2] } else { checksum };
        headers[udp_at..][UDP_CHECKSUM].copy_from_slice(&checksum);
    }

    /// The payload of a UDP segment of this connection, unless it is cut short or corrupt.
    #[inline(always)]
    pub fn payload<'a>(&self, segment: &'a [u8]) -> Option<&'a [u8]> {
        let (header, payload) = segment.split_first_chunk::<UDP>()?;
        let (len, checksum) = (word(header, 4), word(header, UDP_CHECKSUM.start));
        let pseudo_sum = add(self.pseudo_sum, len);
        // A sender on the same machine leaves its checksum to hardware that the frame never meets.
        let is_sound =
            Sum::of(segment).with(pseudo_sum).is_valid() || checksum == pseudo_sum || checksum == 0;
        (is_sound && usize::from(len) == segment.len()).then_some(payload)
    }
}

/// The local port and the payload, if the frame is untagged IPv4 with a right UDP checksum. That is
/// nearly always so, and takes no [`Template`] to check.
#[inline(always)]
pub fn plain_datagram(frame: &[u8]) -> Option<(u16, &[u8])> {
    const ADDRESSES: usize = ETHERNET + 12;
    let headers: &[u8; PLAIN] = frame.first_chunk()?;
    let udp_len = word(headers, PLAIN - 4);
    let frame = frame.get(..ETHERNET + IPV4 + usize::from(udp_len))?;
    let payload = frame.get(PLAIN..)?;
    if word(headers, ETHERNET - 2) != EtherType::IPV4.0
        || usize::from(word(headers, ETHERNET + 2)) != IPV4 + usize::from(udp_len)
    {
        return None;
    }
    // The pseudo-header's addresses lie just before the segment.
    let sum = Sum::of(&frame[ADDRESSES..]).with_two(IpNumber::UDP.0.into(), udp_len);
    sum.is_valid().then_some((word(headers, PLAIN - 6), payload))
}

/// In one's complement.
#[inline(always)]
fn add(a: u16, b: u16) -> u16 {
    let (sum, carry) = a.overflowing_add(b);
    sum + u16::from(carry)
}

#[inline(always)]
fn word(bytes: &[u8], at: usize) -> u16 {
    u16::from_be_bytes([bytes[at], bytes[at + 1]])
}

/// The length of a frame of `len` bytes, once it is long enough.
#[inline(always)]
pub fn padded(frame: &mut [u8], len: usize) -> usize {
    if len < MIN_FRAME { pad(frame, len) } else { len }
}

#[inline(never)]
fn pad(frame: &mut [u8], len: usize) -> usize {
    frame[len..MIN_FRAME].fill(0);
    MIN_FRAME
}

/// Where the parts of a frame are. The XDP filter passes only unfragmented packets without options.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Packet {
    pub segment_at: usize,
    pub end: usize,
    pub destination_port: u16,
}

impl Packet {
    #[inline(always)]
    pub fn locate(frame: &[u8]) -> Option<Self> {
        if frame.len() >= PLAIN && word(frame, ETHERNET - 2) == EtherType::IPV4.0 {
            return Self::within(
                frame,
                ETHERNET + IPV4,
                ETHERNET + usize::from(word(frame, ETHERNET + 2)),
            );
        }
        let (segment_at, end) = Self::bounds(frame)?;
        Self::within(frame, segment_at, end)
    }

    #[cold]
    fn bounds(frame: &[u8]) -> Option<(usize, usize)> {
        let frame = frame.get(..PLAIN)?;
        let is_tagged = word(frame, ETHERNET - 2) == EtherType::VLAN_TAGGED_FRAME.0;
        let ip_at = if is_tagged { ETHERNET + VLAN } else { ETHERNET };
        match EtherType(word(frame, ip_at - 2)) {
            EtherType::IPV4 => Some((ip_at + IPV4, ip_at + usize::from(word(frame, ip_at + 2)))),
            EtherType::IPV6 => {
                Some((ip_at + IPV6, ip_at + IPV6 + usize::from(word(frame, ip_at + 4))))
            }
            _ => None,
        }
    }

    #[inline(always)]
    fn within(frame: &[u8], segment_at: usize, end: usize) -> Option<Self> {
        let header: &[u8; UDP] = frame.get(segment_at..end)?.first_chunk()?;
        Some(Self { segment_at, end, destination_port: word(header, 2) })
    }

    #[inline]
    pub fn protocol(self, frame: &[u8]) -> IpNumber {
        let is_ipv4 = self.segment_at < ETHERNET + IPV6;
        let protocol_at = self.segment_at - if is_ipv4 { IPV4 - 9 } else { IPV6 - 6 };
        IpNumber(frame[protocol_at])
    }

    #[inline]
    pub fn is_tcp(self, frame: &[u8]) -> bool {
        self.protocol(frame) == IpNumber::TCP
    }

    #[inline(always)]
    pub fn segment(self, frame: &[u8]) -> &[u8] {
        &frame[self.segment_at..self.end]
    }
}

#[cfg(test)]
mod tests {
    use etherparse::{NetSlice, SlicedPacket, TransportSlice};
    use proptest::prelude::*;

    use super::*;
    use crate::testing::seeded;

    fn framed(template: &Template, payload: &[u8]) -> Vec<u8> {
        let mut frame = vec![0xaa; 2048];
        let (len, _) = template.stamp(&mut frame, |out| {
            out[..payload.len()].copy_from_slice(payload);
            payload.len()
        });
        frame.truncate(len);
        frame
    }

    fn template(is_ipv4: bool, vlan: Option<u16>) -> Template {
        let (source, target) = match is_ipv4 {
            true => ("192.0.2.1", "192.0.2.2:11211"),
            false => ("2001:db8::1", "[2001:db8::2]:11211"),
        };
        let source = source.parse().unwrap();
        let path = Path { source, source_mac: [2; 6], next_hop_mac: [4; 6], vlan, mtu: 1500 };
        Template::new(&path, 40_000, target.parse().unwrap())
    }

    fn read<'a>(template: &Template, frame: &'a [u8]) -> Option<&'a [u8]> {
        template.payload(Packet::locate(frame)?.segment(frame))
    }

    proptest! {
        #![proptest_config(seeded(2000))]

        #[test]
        fn frames_agree_with_etherparse(
            is_ipv4: bool,
            vlan in prop::option::of(1..4095u16),
            payload in prop::collection::vec(any::<u8>(), 0..200),
        ) {
            let template = template(is_ipv4, vlan);
            let frame = framed(&template, &payload);
            prop_assert_eq!(read(&template, &frame), Some(&payload[..]));
            let plain = (is_ipv4 && vlan.is_none()).then_some((11211, &payload[..]));
            prop_assert_eq!(plain_datagram(&frame), plain);
            let (mut unfinished, at) = (frame.clone(), usize::from(template.len) - 2);
            let pseudo_sum = add(template.pseudo_sum, (UDP + payload.len()) as u16);
            unfinished[at..at + 2].copy_from_slice(&pseudo_sum.to_be_bytes());
            prop_assert_eq!(read(&template, &unfinished), Some(&payload[..]));
            prop_assert!(frame.len() >= 60);

            let sliced = SlicedPacket::from_ethernet(&frame).unwrap();
            prop_assert_eq!(sliced.vlan_ids().first().map(|id| id.value()), vlan);
            let Some(TransportSlice::Udp(udp)) = sliced.transport else { panic!("no UDP") };
            prop_assert_eq!(udp.payload(), &payload[..]);
            let expected = match sliced.net.unwrap() {
                NetSlice::Ipv4(ip) => {
                    let ip = ip.header().to_header();
                    prop_assert_eq!(ip.header_checksum, ip.calc_header_checksum());
                    udp.to_header().calc_checksum_ipv4(&ip, &payload)
                }
                NetSlice::Ipv6(ip) => udp.to_header().calc_checksum_ipv6(&ip.header().to_header(), &payload),
                NetSlice::Arp(_) => panic!("no IP"),
            };
            prop_assert_eq!(udp.checksum(), expected.unwrap());
        }

        #[test]
        fn a_flipped_bit_or_a_cut_is_noticed(at in 42..74usize, bit in 0..8u8, cut in 0..74usize) {
            let template = template(true, None);
            let mut frame = framed(&template, &[7; 32]);
            prop_assert_eq!(read(&template, &frame[..cut]), None);
            prop_assert_eq!(plain_datagram(&frame[..cut]), None);
            frame[at] ^= 1 << bit;
            prop_assert_eq!((read(&template, &frame), plain_datagram(&frame)), (None, None));
        }

        #[test]
        fn a_short_datagram_gets_the_same_frame(
            is_ipv4: bool,
            vlan in prop::option::of(1..4095u16),
            payload in prop::collection::vec(prop_oneof![any::<u8>(), Just(0xff)], 0..=64),
        ) {
            let (template, mut frame) = (template(is_ipv4, vlan), [0xaa; _]);
            let padded = &std::array::from_fn(|at| payload.get(at).copied().unwrap_or(0));
            let datagram = ShortDatagram { connection: 0, len: payload.len(), padded };
            let len = template.stamp_short(&mut frame, datagram);
            prop_assert_eq!(&frame[..len], framed(&template, &payload));
        }

        #[test]
        fn what_passes_for_a_plain_datagram_reads_the_same_the_long_way(
            len in 0..200usize,
            edits in prop::collection::vec((prop_oneof![12..18usize, 34..42usize], any::<u8>()), 0..3),
        ) {
            let template = template(true, None);
            let mut frame = framed(&template, &vec![7; len]);
            edits.into_iter().for_each(|(at, byte)| frame[at] = byte);
            if let Some((port, payload)) = plain_datagram(&frame) {
                prop_assert_eq!(read(&template, &frame), Some(payload));
                prop_assert_eq!(Packet::locate(&frame).unwrap().destination_port, port);
            }
        }
    }
}
