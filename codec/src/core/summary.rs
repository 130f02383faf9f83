//! What is kept of a reply while its records pass.

use super::error::Fault;
use super::message::Reply;

/// Holds a redirect to a managed cluster's node, whose name is long.
const ERROR_TEXT_CAPACITY: usize = 199;

/// What the records of a reply have said so far.
#[derive(Clone, Debug, Default)]
pub(crate) struct Summary {
    pub hits: u16,
    /// Hits that an observer has been shown.
    pub shown: u16,
    /// Keys reported as found or as missing.
    pub answered: u16,
    pub error: bool,
    /// The record being read ends the reply.
    pub last: bool,
    /// The reply runs to the end of the stream.
    pub ends_at_close: bool,
    pub closes: bool,
    pub status: u16,
    pub digest: u32,
    pub error_text: ErrorText,
}

impl Summary {
    /// Counts the answer for one of the `reads` keys that were asked for.
    pub fn answer(&mut self, hit: bool, reads: u16) -> Result<(), Fault> {
        if self.answered >= reads {
            return Err(Fault::Malformed("it answers more keys than were asked for"));
        }
        self.answered += 1;
        self.hits += u16::from(hit);
        Ok(())
    }

    pub fn fail(&mut self, words: &[u8]) {
        self.error = true;
        self.error_text.len = 0;
        self.error_text.push(words);
    }

    /// Sums up a whole reply and makes ready for the next, keeping the error text.
    pub fn finish(&mut self, reads: u16) -> Reply {
        let (hits, misses) =
            if self.error { (0, 0) } else { (self.hits, reads.saturating_sub(self.hits)) };
        let (status, closes) = (std::mem::take(&mut self.status), std::mem::take(&mut self.closes));
        let reply = Reply { error: self.error, hits, misses, status, closes };
        (self.hits, self.shown, self.answered, self.error) = (0, 0, 0, false);
        reply
    }
}

/// The start of a server's error message.
#[derive(Clone, Copy, Debug)]
pub(crate) struct ErrorText {
    bytes: [u8; ERROR_TEXT_CAPACITY],
    len: u8,
}

impl Default for ErrorText {
    fn default() -> Self {
        Self { bytes: [0; ERROR_TEXT_CAPACITY], len: 0 }
    }
}

impl ErrorText {
    pub fn as_bytes(&self) -> &[u8] {
        &self.bytes[..self.len.into()]
    }

    pub fn push(&mut self, words: &[u8]) {
        self.len += append(&mut self.bytes, self.len.into(), words) as u8;
    }
}

/// Copies what fits of `piece` to `buffer[at..]`, and says how much that was.
pub(super) fn append(buffer: &mut [u8], at: usize, piece: &[u8]) -> usize {
    let room = buffer.get_mut(at..).unwrap_or_default();
    let len = room.len().min(piece.len());
    room[..len].copy_from_slice(&piece[..len]);
    len
}
