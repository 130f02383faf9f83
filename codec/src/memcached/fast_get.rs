//! Short cuts for the hottest exchange: a one-key text `get` and its one-datagram reply.
//!
//! Each either gives the general code's answer or declines with `None`.

use crate::datagram::frame::{self, HEADER_LEN};
use crate::{Reply, Request};

const HIT: Reply = Reply { error: false, hits: 1, misses: 0 };
const MISS: Reply = Reply { error: false, hits: 0, misses: 1 };

/// Encodes a request whose key has 4 to 64 bytes.
#[inline]
pub(crate) fn encode(request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
    let (&key_len, keys) = request.keys.split_first()?;
    let key = keys.get(..key_len.into())?;
    let len = HEADER_LEN + b"get ".len() + key.len() + b"\r\n".len();
    let (header, rest) = out.get_mut(..len)?.split_first_chunk_mut()?;
    let (verb, rest) = rest.split_first_chunk_mut()?;
    let (room, ending) = rest.split_last_chunk_mut()?;
    match key.len() {
        16..=32 => copy_ends::<16>(key, room),
        8..16 => copy_ends::<8>(key, room),
        4..8 => copy_ends::<4>(key, room),
        33..=64 => copy_ends::<32>(key, room),
        _ => None,
    }?;
    *header = frame::request_header(request.id);
    *verb = *b"get ";
    *ending = *b"\r\n";
    Some(len)
}

/// Copies `N` to `2 * N` bytes as two moves that may overlap, which saves a call to `memcpy`.
#[inline]
fn copy_ends<const N: usize>(from: &[u8], to: &mut [u8]) -> Option<()> {
    *to.first_chunk_mut::<N>()? = *from.first_chunk()?;
    *to.last_chunk_mut::<N>()? = *from.last_chunk()?;
    Some(())
}

/// Recognises a miss, or a hit with flags 0, that fills a datagram exactly.
#[inline]
pub(crate) fn parse(datagram: &[u8]) -> Option<Reply> {
    let payload = frame::whole_message(datagram)?;
    let Some(from_key) = payload.strip_prefix(b"VALUE ") else {
        return (payload == b"END\r\n").then_some(MISS);
    };
    let key_len = word_len(from_key).filter(|&len| len > 0)?;
    let rest = from_key.get(key_len..)?.strip_prefix(b" 0 ")?.strip_suffix(b"\r\nEND\r\n")?;
    let digit = |byte: &u8| byte.is_ascii_digit().then(|| usize::from(byte - b'0'));
    let (len, value) = match rest {
        [a, b'\r', b'\n', value @ ..] => (digit(a)?, value),
        [a, b, b'\r', b'\n', value @ ..] => (digit(a)? * 10 + digit(b)?, value),
        [a, b, c, b'\r', b'\n', value @ ..] => {
            (digit(a)? * 100 + digit(b)? * 10 + digit(c)?, value)
        }
        [a, b, c, d, b'\r', b'\n', value @ ..] => {
            (digit(a)? * 1000 + digit(b)? * 100 + digit(c)? * 10 + digit(d)?, value)
        }
        _ => return None,
    };
    (value.len() == len).then_some(HIT)
}

/// Finds the first space or control byte among the first 256, eight bytes at a time.
#[inline]
fn word_len(bytes: &[u8]) -> Option<usize> {
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    for at in (0..256).step_by(8) {
        let eight = u64::from_le_bytes(*bytes.get(at..)?.first_chunk()?);
        // A borrow can mark bytes after the first match, but never one before it.
        let matches = eight.wrapping_sub(EACH_BYTE * 0x21) & !eight & (EACH_BYTE * 0x80);
        if matches != 0 {
            return Some(at + matches.trailing_zeros() as usize / 8);
        }
    }
    None
}
