//! What parsers read with.
//!
//! A reply is a series of records, each a head (a line or a fixed header) and perhaps a body.
//! Heads are buffered only when input ends inside one; bodies never are.

use super::error::Fault;
use super::summary::{Summary, append};

/// Holds the longest head: a `VALUE` line with a 250-byte key and three numbers.
const HEAD_CAPACITY: usize = 304;
/// An error line may outgrow the buffer, but a peer that never ends a line is not a server.
const MAX_LINE_LEN: usize = 4096;

/// Gathers a record's head.
#[derive(Clone, Debug)]
pub(crate) struct Head {
    bytes: [u8; HEAD_CAPACITY],
    /// Bytes seen, which may be more than were kept.
    len: u32,
}

impl Default for Head {
    fn default() -> Self {
        Self { bytes: [0; HEAD_CAPACITY], len: 0 }
    }
}

/// A line without its ending.
pub(crate) struct Line<'a> {
    pub text: &'a [u8],
    /// It ended in CR LF and was not cut to fit the buffer.
    pub intact: bool,
    /// `text` is only its start.
    pub is_cut: bool,
}

impl Head {
    /// How many bytes of an unfinished head have come.
    pub fn seen(&self) -> usize {
        self.len as usize
    }

    /// As much of an unfinished head as fits the buffer.
    pub fn start(&self) -> &[u8] {
        &self.bytes[..self.seen().min(HEAD_CAPACITY)]
    }

    /// The next line, or `None` once `input` is used up.
    pub fn line<'a, 'i: 'a>(&'a mut self, input: &mut &'i [u8]) -> Result<Option<Line<'a>>, Fault> {
        self.line_within(MAX_LINE_LEN, input)
    }

    /// As [`Self::line`], for lines of up to `limit` bytes.
    #[inline]
    pub fn line_within<'a, 'i: 'a>(
        &'a mut self,
        limit: usize,
        input: &mut &'i [u8],
    ) -> Result<Option<Line<'a>>, Fault> {
        let end = memchr::memchr(b'\n', input);
        let (piece, rest) = input.split_at(end.unwrap_or(input.len()));
        let len = self.len as usize + piece.len();
        if len > limit {
            return Err(Fault::Malformed("a line does not end"));
        }
        let Some((_, rest)) = rest.split_first() else {
            self.keep(piece);
            *input = rest;
            return Ok(None);
        };
        *input = rest;
        let source = if self.len == 0 { piece } else { self.keep(piece).finish() };
        let text = &source[..len.min(HEAD_CAPACITY)];
        let is_cut = len > HEAD_CAPACITY;
        Ok(Some(match text.strip_suffix(b"\r") {
            Some(text) if !is_cut => Line { text, intact: true, is_cut },
            _ => Line { text, intact: false, is_cut },
        }))
    }

    /// The next `N` bytes, or `None` once `input` is used up.
    pub fn fixed<const N: usize>(&mut self, input: &mut &[u8]) -> Option<[u8; N]> {
        self.sized(input, |_| N)
    }

    /// As many bytes as `size` says for the first of them, padded to `N` with zeros.
    #[inline]
    pub fn sized<const N: usize>(
        &mut self,
        input: &mut &[u8],
        size: impl Fn(u8) -> usize,
    ) -> Option<[u8; N]> {
        let size = size(if self.len == 0 { *input.first()? } else { self.bytes[0] });
        let wanted = size.saturating_sub(self.len as usize);
        let (piece, rest) = input.split_at(wanted.min(input.len()));
        *input = rest;
        if piece.len() < wanted {
            self.keep(piece);
            return None;
        }
        let source = if self.len == 0 { piece } else { self.keep(piece).finish() };
        let mut whole = [0; N];
        whole[..size].copy_from_slice(&source[..size]);
        Some(whole)
    }

    /// Keeps what fits of `piece` until the next head, and says how much that was.
    pub fn lend(&mut self, at: u16, piece: &[u8]) -> u16 {
        append(&mut self.bytes, at.into(), piece) as u16
    }

    pub fn lent(&self, len: u16) -> &[u8] {
        &self.bytes[..len.into()]
    }

    fn keep(&mut self, piece: &[u8]) -> &mut Self {
        append(&mut self.bytes, self.len as usize, piece);
        self.len += piece.len() as u32;
        self
    }

    fn finish(&mut self) -> &[u8] {
        self.len = 0;
        &self.bytes
    }
}

/// What is left of a record after its head.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Body {
    remaining: u64,
    kind: BodyKind,
}

#[derive(Clone, Copy, Debug, Default)]
enum BodyKind {
    #[default]
    Raw,
    Block,
    ErrorText,
    ErrorBlock,
    Digested,
    RestOfLine,
}

impl Body {
    pub fn remaining(&self) -> u64 {
        self.remaining
    }

    /// Bytes of no interest.
    pub fn raw(len: u64) -> Self {
        Self { remaining: len, kind: BodyKind::Raw }
    }

    /// A value, then CR LF.
    pub fn block(len: u64) -> Self {
        Self { remaining: len.saturating_add(2), kind: BodyKind::Block }
    }

    /// The words of an error.
    pub fn error_text(len: u32) -> Self {
        Self { remaining: len.into(), kind: BodyKind::ErrorText }
    }

    /// The words of an error, then CR LF.
    pub fn error_block(len: u32) -> Self {
        Self { kind: BodyKind::ErrorBlock, ..Self::block(len.into()) }
    }

    /// A value that is to be summed up in [`Summary::digest`].
    pub fn digested(len: u32) -> Self {
        Self { remaining: len.into(), kind: BodyKind::Digested }
    }

    /// A value that ends with a line feed.
    pub fn rest_of_line() -> Self {
        Self { remaining: u64::MAX, kind: BodyKind::RestOfLine }
    }

    /// Passes over the body, and says whether its end was reached. The bytes of every value and
    /// body in every protocol come through here.
    #[inline]
    pub fn skip(&mut self, input: &mut &[u8], summary: &mut Summary) -> Result<bool, Fault> {
        if self.remaining == 0 {
            return Ok(true);
        }
        if let BodyKind::RestOfLine = self.kind
            && let Some(end) = memchr::memchr(b'\n', input)
        {
            self.remaining = end as u64 + 1;
        }
        let (piece, rest) = input.split_at(self.remaining.min(input.len() as u64) as usize);
        *input = rest;
        self.remaining -= piece.len() as u64;
        match self.kind {
            BodyKind::Raw | BodyKind::RestOfLine => {}
            BodyKind::Digested => summary.digest = digest(summary.digest, piece),
            BodyKind::ErrorText => summary.error_text.push(piece),
            BodyKind::Block | BodyKind::ErrorBlock => {
                let ending = &b"\r\n"[..2 - self.remaining.min(2) as usize];
                if piece.iter().rev().zip(ending.iter().rev()).any(|(got, due)| got != due) {
                    return Err(Fault::Malformed("a value is not as long as announced"));
                }
                if let BodyKind::ErrorBlock = self.kind {
                    summary.error_text.push(&piece[..piece.len().saturating_sub(ending.len())]);
                }
            }
        }
        Ok(self.remaining == 0)
    }
}

/// Carries a hash on over more bytes.
pub(crate) fn digest(so_far: u32, bytes: &[u8]) -> u32 {
    bytes.iter().fold(so_far, |hash, &byte| {
        (hash ^ u32::from(byte)).wrapping_mul(0x9e37_79b1).rotate_left(15)
    })
}

/// An unsigned decimal number, with no sign or space.
pub(crate) fn decimal<T: TryFrom<u64>>(word: &[u8]) -> Option<T> {
    let number = word.iter().try_fold(0_u64, |number, byte| {
        number.checked_mul(10)?.checked_add(char::from(*byte).to_digit(10)?.into())
    })?;
    if word.is_empty() { None } else { number.try_into().ok() }
}
