//! Short cuts for the hottest exchanges. Each gives the general code's answer, or declines.

use crate::core::{Reply, Request};

/// Encodes a request whose key has 4 to 64 bytes.
#[inline(always)]
pub fn write_text_get(request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
    let (&key_len, keys) = request.keys.split_first()?;
    let key = keys.get(..key_len.into())?;
    let len = b"get ".len() + key.len() + b"\r\n".len();
    let (verb, rest) = out.get_mut(..len)?.split_first_chunk_mut()?;
    let (room, ending) = rest.split_last_chunk_mut()?;
    match key.len() {
        16..=32 => copy_ends::<16>(key, room),
        8..16 => copy_ends::<8>(key, room),
        4..8 => copy_ends::<4>(key, room),
        33..=64 => copy_ends::<32>(key, room),
        _ => None,
    }?;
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

/// Recognises a miss, or a hit with flags 0.
#[inline(always)]
pub fn read_text_get(input: &[u8]) -> Option<(Reply, usize)> {
    let Some(from_key) = input.strip_prefix(b"VALUE ") else {
        return input.starts_with(b"END\r\n").then_some((Reply::MISS, 5));
    };
    let key_len = word_len(from_key).filter(|&len| len > 0)?;
    let rest = from_key.get(key_len..)?;
    let head: &[u8; 9] = rest.first_chunk()?;
    let digit = |at: usize| Some(usize::from(head[at].wrapping_sub(b'0'))).filter(|&it| it < 10);
    let ends_at = |at: usize| head[at..at + 2] == *b"\r\n";
    // The digits of the length, and the value.
    let variable_len = if ends_at(5) {
        2 + digit(3)? * 10 + digit(4)?
    } else if ends_at(6) {
        3 + digit(3)? * 100 + digit(4)? * 10 + digit(5)?
    } else if ends_at(4) {
        1 + digit(3)?
    } else if ends_at(7) {
        4 + digit(3)? * 1000 + digit(4)? * 100 + digit(5)? * 10 + digit(6)?
    } else {
        return None;
    };
    let len = variable_len + b" 0 \r\n\r\nEND\r\n".len();
    let is_whole = head.starts_with(b" 0 ") && rest.get(..len)?.ends_with(b"\r\nEND\r\n");
    is_whole.then_some((Reply::HIT, b"VALUE ".len() + key_len + len))
}

/// Finds the first space or control byte among the first 256, eight bytes at a time.
#[inline(always)]
fn word_len(bytes: &[u8]) -> Option<usize> {
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    let mut at = 0;
    for &eight in bytes[..bytes.len().min(256)].as_chunks().0 {
        let eight = u64::from_le_bytes(eight);
        // A borrow can mark bytes after the first match, but never one before it.
        let matches = eight.wrapping_sub(EACH_BYTE * 0x21) & !eight & (EACH_BYTE * 0x80);
        if matches != 0 {
            return Some(at + matches.trailing_zeros() as usize / 8);
        }
        at += 8;
    }
    None
}
