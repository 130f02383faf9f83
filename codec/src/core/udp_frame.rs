//! memcached's UDP frame: request id, part number, number of parts and a reserved field, each a
//! big-endian `u16`.

pub(crate) const HEADER_LEN: usize = 8;

/// Where the part's number and the number of parts are.
pub(crate) const PART: std::ops::Range<usize> = 2..6;
/// Part 0 of 1.
const ONLY_PART: [u8; 4] = [0, 0, 0, 1];

#[inline(always)]
pub(crate) fn request_header(id: u32) -> [u8; HEADER_LEN] {
    (u64::from(id) << 48 | u64::from(u32::from_be_bytes(ONLY_PART)) << 16).to_be_bytes()
}

#[inline(always)]
pub(crate) fn id(datagram: &[u8]) -> Option<u16> {
    let &[high, low, ..] = datagram.first_chunk::<HEADER_LEN>()?;
    Some(u16::from_be_bytes([high, low]))
}

/// The payload, if the datagram is its message's only part.
#[inline(always)]
pub(crate) fn whole_message(datagram: &[u8]) -> Option<&[u8]> {
    let (header, payload) = datagram.split_first_chunk::<HEADER_LEN>()?;
    (header[PART] == ONLY_PART).then_some(payload)
}
