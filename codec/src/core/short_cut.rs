//! What the short cuts for the commonest requests and replies are made of.
//!
//! A copy of a fixed size needs neither a call nor a branch on the length. So a short cut copies
//! whole blocks, and lets what it writes next cover the excess.

use super::message::{Reply, Request};

/// The longest key that a short cut takes.
const KEY_BLOCK: usize = 64;
/// The room that a short cut needs. It may write to all of it.
pub(crate) const ROOM: usize = 144;

/// What a reply of the usual shape says.
#[doc(hidden)]
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SimpleReply {
    /// A read found its key.
    Hit,
    /// It did not.
    Miss,
    /// A write was done.
    Done,
}

impl From<SimpleReply> for Reply {
    #[inline(always)]
    fn from(simple: SimpleReply) -> Self {
        let [hits, misses] = [SimpleReply::Hit, SimpleReply::Miss].map(|it| (simple == it).into());
        Self { hits, misses, ..Self::default() }
    }
}

/// The bytes of a simple reply that can change without changing what it says.
pub(crate) struct Variable {
    /// These can be any but a space or a control byte.
    pub word: std::ops::Range<usize>,
    pub anything: std::ops::Range<usize>,
    /// Four of the latter that must be the request's id, most significant first.
    pub id_at: Option<usize>,
}

/// A request's first key, and the bytes that happen to follow it.
#[derive(Clone, Copy)]
pub(crate) struct ShortKey<'a> {
    block: &'a [u8; KEY_BLOCK],
    pub len: usize,
}

impl<'a> ShortKey<'a> {
    #[inline(always)]
    pub fn of(request: &Request<'a>) -> Option<Self> {
        let [len, block @ ..]: &[u8; 1 + KEY_BLOCK] = request.keys.first_chunk()?;
        Some(Self { block, len: usize::from(*len) }).filter(|key| key.len <= KEY_BLOCK)
    }
}

/// A number below a hundred million, as text.
#[derive(Clone, Copy)]
pub(crate) struct Digits {
    /// The first digit is the lowest byte, and zeros follow the last.
    text: u64,
    len: usize,
}

impl Digits {
    const LIMIT: u32 = 100_000_000;

    /// Splits the number into halves, quarters and digits, each step within one word.
    #[inline(always)]
    fn new(number: u32) -> Self {
        let halves = u64::from(number / 10_000) | u64::from(number % 10_000) << 32;
        let hundreds = ((halves * 10_486) >> 20) & 0x7f_0000_007f;
        let quarters = hundreds | (halves - 100 * hundreds) << 16;
        let tens = ((quarters * 103) >> 10) & 0x000f_000f_000f_000f;
        let digits = tens | (quarters - 10 * tens) << 8;
        let zeros = (digits | 1 << 56).trailing_zeros() as usize / 8;
        Self { text: (digits | u64::from_le_bytes([b'0'; 8])) >> (8 * zeros), len: 8 - zeros }
    }

    /// Also gives the one or two digits that come before the last eight.
    #[inline(always)]
    fn split(number: u32) -> (Option<Self>, Self) {
        if number < Self::LIMIT {
            return (None, Self::new(number));
        }
        let Self { text, len } = Self::new(number % Self::LIMIT);
        let padded = text << (8 * (8 - len)) | u64::from_le_bytes([b'0'; 8]);
        (Some(Self::new(number / Self::LIMIT)), Self { text: padded, len: 8 })
    }
}

/// Appends to a request. No short cut's parts add up to more than [`ROOM`].
pub(crate) struct BlockWriter<'a> {
    out: &'a mut [u8; ROOM],
    pub len: usize,
}

impl<'a> BlockWriter<'a> {
    #[inline(always)]
    pub fn new(out: &'a mut [u8]) -> Option<Self> {
        Some(Self { out: out.first_chunk_mut()?, len: 0 })
    }

    /// Copies the block, and keeps its first `len` bytes.
    #[inline(always)]
    pub fn block<const N: usize>(self, block: &[u8; N], len: usize) -> Self {
        self.out[self.len..][..N].copy_from_slice(block);
        Self { out: self.out, len: self.len + len.min(N) }
    }

    #[inline(always)]
    pub fn put<const N: usize>(self, bytes: &[u8; N]) -> Self {
        self.block(bytes, N)
    }

    #[inline(always)]
    pub fn key(self, key: ShortKey<'_>) -> Self {
        self.block(key.block, key.len)
    }

    #[inline(always)]
    pub fn decimal(mut self, number: u32) -> Self {
        let (first, last) = Digits::split(number);
        if let Some(first) = first {
            self = self.block(&(first.text as u16).to_le_bytes(), first.len);
        }
        self.block(&last.text.to_le_bytes(), last.len)
    }
}

/// Takes exactly these digits from the start of `input`, if eight more bytes are there.
#[inline(always)]
pub(crate) fn skip_decimal(mut input: &[u8], number: u32) -> Option<&[u8]> {
    let (first, last) = Digits::split(number);
    for Digits { text, len } in first.into_iter().chain([last]) {
        let differences = u64::from_le_bytes(*input.first_chunk()?) ^ text;
        input = input.get(len..).filter(|_| differences << (64 - 8 * len) == 0)?;
    }
    Some(input)
}

/// A length of one to four digits that `end` follows, and the number of its digits.
#[inline(always)]
pub(crate) fn short_length(text: &[u8; 6], end: [u8; 2]) -> Option<(usize, usize)> {
    let digit = |at: usize| Some(usize::from(text[at].wrapping_sub(b'0'))).filter(|&it| it < 10);
    let ends_at = |at: usize| text[at..at + 2] == end;
    Some(if ends_at(2) {
        (digit(0)? * 10 + digit(1)?, 2)
    } else if ends_at(3) {
        (digit(0)? * 100 + digit(1)? * 10 + digit(2)?, 3)
    } else if ends_at(1) {
        (digit(0)?, 1)
    } else if ends_at(4) {
        (digit(0)? * 1000 + digit(1)? * 100 + digit(2)? * 10 + digit(3)?, 4)
    } else {
        return None;
    })
}

/// Whether `text` is in `input` at this place.
#[inline(always)]
pub(crate) fn has_at<const N: usize>(input: &[u8], at: usize, text: &[u8; N]) -> bool {
    input.get(at..at + N).is_some_and(|found| found == text)
}

/// Finds the first space or control byte among the first 256, eight bytes at a time.
#[inline(always)]
pub(crate) fn word_len(bytes: &[u8]) -> Option<usize> {
    const EACH_BYTE: u64 = u64::MAX / 0xff;
    #[inline(always)]
    fn find_in(bytes: &[u8]) -> Option<usize> {
        for (at, &eight) in bytes.as_chunks().0.iter().enumerate() {
            let eight = u64::from_le_bytes(eight);
            // A borrow can mark bytes after the first match, but never one before it.
            let matches = eight.wrapping_sub(EACH_BYTE * 0x21) & !eight & (EACH_BYTE * 0x80);
            if matches != 0 {
                return Some(8 * at + matches.trailing_zeros() as usize / 8);
            }
        }
        None
    }
    // A loop over a fixed size is unrolled.
    if let Some(start) = bytes.first_chunk::<32>()
        && let Some(len) = find_in(start)
    {
        return Some(len);
    }
    find_in(&bytes[..bytes.len().min(256)])
}
