//! The headers of a reply, made from its request's. Every frame is untagged IPv4 without options.

use etherparse::IpNumber;

use crate::net::xdp::checksum::Sum;
use crate::net::xdp::frame::padded;

pub const IP_AT: usize = 14;
pub const IP_LEN_AT: usize = IP_AT + 2;
const PROTOCOL_AT: usize = IP_AT + 9;
pub const IP_CHECKSUM_AT: usize = IP_AT + 10;
const ADDRESSES_AT: usize = IP_AT + 12;
pub const SEGMENT_AT: usize = IP_AT + 20;
/// The length of both headers.
pub const IP_AND_UDP: usize = 28;
/// The start of a frame, up to and including its ports.
pub type Head = [u8; SEGMENT_AT + 4];

#[inline(always)]
pub fn is_udp(frame: &[u8]) -> bool {
    frame[PROTOCOL_AT] == IpNumber::UDP.0
}

#[inline(always)]
pub fn field<const N: usize>(frame: &[u8], at: usize) -> [u8; N] {
    frame[at..at + N].try_into().expect("the range has N bytes")
}

#[inline(always)]
pub fn set_field<const N: usize>(frame: &mut [u8], at: usize, bytes: [u8; N]) {
    frame[at..at + N].copy_from_slice(&bytes);
}

/// Where the IP packet ends, before any padding.
#[inline(always)]
pub fn packet_end(frame: &[u8]) -> usize {
    IP_AT + usize::from(u16::from_be_bytes(field(frame, IP_LEN_AT)))
}

/// Sends the reply from the address and port that were asked. A swap changes no checksum.
#[inline(always)]
pub fn swap_endpoints(request: &[u8], reply: &mut [u8]) {
    let addresses = u64::from_ne_bytes(field(request, ADDRESSES_AT));
    set_field(reply, ADDRESSES_AT, addresses.rotate_left(32).to_ne_bytes());
    let ports = u32::from_ne_bytes(field(request, SEGMENT_AT));
    set_field(reply, SEGMENT_AT, ports.rotate_left(16).to_ne_bytes());
}

/// Completes a reply that is written from after its ports up to `end`, with zeros for the checksum
/// at `checksum_at`. Returns the frame's length.
#[inline(always)]
pub fn complete(request: &Head, reply: &mut [u8], end: usize, checksum_at: usize) -> usize {
    // Both ends have the same MAC address.
    set_field(reply, 0, field::<ADDRESSES_AT>(request, 0));
    swap_endpoints(request, reply);
    let ip_len = (end - IP_AT) as u16;
    set_field(reply, IP_LEN_AT, ip_len.to_be_bytes());
    // The request's checksum, less its own length and plus the reply's (RFC 1624).
    let word = |at| u16::from_be_bytes(field(request, at));
    let ip_sum = Sum::default().with(!word(IP_CHECKSUM_AT)).with(!word(IP_LEN_AT)).with(ip_len);
    set_field(reply, IP_CHECKSUM_AT, ip_sum.checksum());
    // The pseudo-header's addresses lie just before the segment.
    let sum = Sum::of(&reply[ADDRESSES_AT..end]).with(request[PROTOCOL_AT].into());
    let checksum = sum.with((end - SEGMENT_AT) as u16).checksum();
    let means_none = is_udp(request) && checksum == [0; 2];
    set_field(reply, checksum_at, if means_none { [0xff; 2] } else { checksum });
    padded(reply, end)
}
