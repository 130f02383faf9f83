//! One datagram of a message in memcached's UDP frame.

use crate::core::Malformed;
use crate::core::udp_frame::HEADER_LEN;

/// A part's position in its message.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) struct Position {
    pub index: u16,
    pub total: u16,
}

impl Position {
    pub fn is_first(self) -> bool {
        self.index == 0
    }

    pub fn next(self) -> Option<Self> {
        let index = self.index + 1;
        (index < self.total).then_some(Self { index, ..self })
    }
}

#[derive(Clone, Copy, Debug)]
pub(super) struct Part<'a> {
    pub position: Position,
    pub payload: &'a [u8],
}

impl<'a> Part<'a> {
    pub fn parse(datagram: &'a [u8]) -> Result<Self, Malformed> {
        let (header, payload) = datagram
            .split_first_chunk::<HEADER_LEN>()
            .ok_or(Malformed("a datagram is shorter than its header"))?;
        let index = u16::from_be_bytes([header[2], header[3]]);
        let total = u16::from_be_bytes([header[4], header[5]]);
        // memcached sends an empty part 0 of 0 when a multi-get's first key misses.
        if index >= total && !(index == 0 && payload.is_empty()) {
            return Err(Malformed("a datagram's number is beyond its message's total"));
        }
        Ok(Self { position: Position { index, total }, payload })
    }

    /// Equal for copies of a part. It covers enough bytes to take in the longest key.
    pub fn fingerprint(&self) -> u64 {
        let Position { index, total } = self.position;
        let seed = (self.payload.len() as u64) << 32 | u64::from(index) << 16 | u64::from(total);
        let mix = |bits: u64| {
            let product = u128::from(bits) * 0x9e37_79b9_7f4a_7c15;
            product as u64 ^ (product >> 64) as u64
        };
        self.payload.chunks(8).take(40).fold(mix(seed), |hash, chunk| {
            mix(hash ^ chunk.iter().fold(0, |bits, &byte| bits << 8 | u64::from(byte)))
        })
    }
}
