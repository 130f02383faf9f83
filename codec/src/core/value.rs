//! Following the values in a reply that has an observer.

use super::message::MAX_KEY_LEN;
use super::reader::Head;

/// A length and a 64-bit hash, which do not depend on how the bytes were split.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub(crate) struct RunningHash {
    pub len: u64,
    hash: u64,
    /// The bytes after the last whole word.
    tail: u64,
}

impl RunningHash {
    pub fn push(&mut self, bytes: &[u8]) {
        let (lead, rest) = bytes.split_at(bytes.len().min(self.len.wrapping_neg() as usize % 8));
        lead.iter().for_each(|&byte| self.push_byte(byte));
        let (words, rest) = rest.as_chunks();
        words.iter().for_each(|&word| self.mix(u64::from_le_bytes(word)));
        self.len += 8 * words.len() as u64;
        rest.iter().for_each(|&byte| self.push_byte(byte));
    }

    pub fn push_byte(&mut self, byte: u8) {
        self.tail |= u64::from(byte) << (self.len % 8 * 8);
        self.len += 1;
        if self.len.is_multiple_of(8) {
            let word = std::mem::take(&mut self.tail);
            self.mix(word);
        }
    }

    /// A bijection, so that a change within one word always shows.
    fn mix(&mut self, word: u64) {
        self.hash = (self.hash ^ word).wrapping_mul(0x9e37_79b9_7f4a_7c15).rotate_left(29);
    }
}

/// The value being read. Its key is kept in the [`Head`], which is idle during a body.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ValueTracker {
    /// False unless the reply has an observer.
    pub is_on: bool,
    /// What the body has yet to bring, in this order.
    extras_left: u8,
    key_left: u16,
    value_left: u64,
    key_len: u16,
    pub hash: RunningHash,
}

impl ValueTracker {
    /// The length of a value that runs up to the body's last byte.
    pub const UNTIL_LAST_BYTE: u64 = u64::MAX;

    /// The coming body starts with a value.
    #[inline]
    pub fn expect(&mut self, len: u64) {
        self.expect_after(0, 0, len);
    }

    #[inline]
    pub fn expect_after(&mut self, extras_left: u8, key_left: u16, value_left: u64) {
        if self.is_on {
            *self = Self { is_on: true, extras_left, key_left, value_left, ..Self::default() };
        }
    }

    /// Names the value that is expected.
    pub fn name(&mut self, key: &KeyCopy, head: &mut Head) {
        self.key_len = head.lend(0, &key.bytes[..key.len]);
    }

    /// The value's key, if the reply has named it.
    pub fn key<'a>(&self, head: &'a Head) -> Option<&'a [u8]> {
        Some(head.lent(self.key_len)).filter(|key| !key.is_empty())
    }

    /// Takes the next piece of a body, and returns the bytes in it that belong to the value.
    pub fn take<'a>(&mut self, mut piece: &'a [u8], is_last: bool, head: &mut Head) -> &'a [u8] {
        if is_last && self.value_left > u64::from(u32::MAX) {
            self.value_left = (piece.len() as u64).saturating_sub(1);
        }
        let mut take = |most: u64| {
            let taken;
            (taken, piece) = piece.split_at(most.min(piece.len() as u64) as usize);
            taken
        };
        self.extras_left -= take(self.extras_left.into()).len() as u8;
        let key = take(self.key_left.into());
        self.key_left -= key.len() as u16;
        self.key_len += head.lend(self.key_len, key);
        let bytes = take(self.value_left);
        self.value_left -= bytes.len() as u64;
        self.hash.push(bytes);
        bytes
    }
}

/// A key copied out of its line, since the line may lie in the [`Head`] that is to hold the key.
pub(crate) struct KeyCopy {
    bytes: [u8; MAX_KEY_LEN],
    len: usize,
}

impl KeyCopy {
    pub fn new(key: &[u8]) -> Self {
        let mut name = Self { bytes: [0; MAX_KEY_LEN], len: key.len().min(MAX_KEY_LEN) };
        name.bytes[..name.len].copy_from_slice(&key[..name.len]);
        name
    }
}
