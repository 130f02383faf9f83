//! In debug builds, which the tests use, a parser that is not xgen's reads every request frame.

use std::fmt;

use etherparse::checksum::Sum16BitWords;
use etherparse::{NetSlice, SlicedPacket, TransportSlice};

const MIN_FRAME_LEN: usize = 60;

#[derive(Default)]
pub struct Checker {
    frames: u64,
}

impl Checker {
    /// Panics if a length or a checksum is wrong, which would be a bug in xgen.
    #[inline(always)]
    pub fn check(&mut self, frame: &[u8]) {
        if cfg!(debug_assertions) {
            assert_eq!(verify(frame), Ok(()), "{frame:02x?}");
            self.frames += 1;
        }
    }
}

impl fmt::Display for Checker {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "checked_frames={}", self.frames)
    }
}

pub fn verify(frame: &[u8]) -> Result<(), &'static str> {
    let packet = SlicedPacket::from_ethernet(frame).map_err(|_| "it does not parse")?;
    let Some(NetSlice::Ipv4(ip)) = packet.net else { return Err("it is not IPv4") };
    // Summed as it is on the wire, since the parsed header leaves out a reserved bit.
    let ip_sum = Sum16BitWords::new().add_slice(ip.header().slice()).ones_complement();
    let ip = ip.header().to_header();
    let (segment_len, checksum, expected) = match packet.transport {
        Some(TransportSlice::Udp(udp)) => {
            let expected = udp.to_header().calc_checksum_ipv4(&ip, udp.payload());
            (usize::from(udp.length()), udp.checksum(), expected.ok())
        }
        Some(TransportSlice::Tcp(tcp)) => {
            let expected = tcp.calc_checksum_ipv4(ip.source, ip.destination);
            (tcp.slice().len(), tcp.checksum(), expected.ok())
        }
        _ => return Err("it is neither UDP nor TCP"),
    };
    if frame.len() != MIN_FRAME_LEN.max(14 + ip.header_len() + segment_len) {
        Err("its lengths disagree")
    } else if ip_sum != 0 || ip.header_checksum != ip.calc_header_checksum() {
        Err("its IP checksum is wrong")
    } else if Some(checksum) != expected {
        Err("its UDP or TCP checksum is wrong")
    } else {
        Ok(())
    }
}
