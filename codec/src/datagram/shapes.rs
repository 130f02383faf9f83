//! Recognising a datagram by its likeness to one that was parsed before.
//!
//! A command's replies of one length mostly differ only in their id, key and value. Comparing the
//! other bytes takes a few vector instructions, where parsing takes many branches.

use crate::command::Command;
use crate::core::short_cut::Variable;
use crate::core::{SimpleReply, udp_frame};

const BLOCK: usize = 32;
const TAIL: usize = 8;
/// Keys without padding give a few lengths, which are next to each other.
const LENGTHS: usize = 8;

/// Each byte may be from `lowest` to `lowest + span`.
#[derive(Clone, Copy, Debug, Default)]
struct Block {
    lowest: [u8; BLOCK],
    span: [u8; BLOCK],
}

/// What a datagram must have at its start and its end. Any other byte is a value's.
#[derive(Clone, Copy, Debug)]
#[repr(C, align(256))]
struct Shape {
    blocks: [Block; 2],
    len: usize,
    /// Where the second block starts. In a short datagram it overlaps the first.
    second_at: usize,
    tail: u64,
    tail_mask: u64,
    /// Where the request's whole id is echoed, or 0.
    id_at: usize,
    reply: SimpleReply,
}

impl Shape {
    fn new(datagram: &[u8], variable: Variable, reply: SimpleReply) -> Option<Self> {
        let len = datagram.len();
        let second_at = len.checked_sub(BLOCK)?.min(BLOCK);
        let range_at = |at: usize| match at.checked_sub(udp_frame::HEADER_LEN) {
            None if !udp_frame::PART.contains(&at) => (0, u8::MAX),
            Some(at) if variable.anything.contains(&at) => (0, u8::MAX),
            Some(at) if variable.word.contains(&at) => (b' ' + 1, u8::MAX - b' ' - 1),
            _ => (datagram[at], 0),
        };
        let mut unseen = second_at + BLOCK..len - TAIL;
        let tail = std::array::from_fn(|at| range_at(len - TAIL + at));
        let is_seen_whole = unseen.all(|at| range_at(at).1 == u8::MAX)
            && tail.iter().all(|(_, span)| matches!(*span, 0 | u8::MAX));
        let block = |start: usize| Block {
            lowest: std::array::from_fn(|at| range_at(start + at).0),
            span: std::array::from_fn(|at| range_at(start + at).1),
        };
        is_seen_whole.then(|| Self {
            blocks: [0, second_at].map(block),
            len,
            second_at,
            tail: u64::from_le_bytes(tail.map(|(lowest, _)| lowest)),
            tail_mask: u64::from_le_bytes(tail.map(|(_, span)| !span)),
            id_at: variable.id_at.map_or(0, |at| udp_frame::HEADER_LEN + at),
            reply,
        })
    }

    #[inline(always)]
    fn read(&self, id: u32, datagram: &[u8]) -> Option<SimpleReply> {
        if datagram.len() != self.len {
            return None;
        }
        let first: &[u8; BLOCK] = datagram.first_chunk()?;
        let second: &[u8; BLOCK] = datagram.get(self.second_at % (2 * BLOCK)..)?.first_chunk()?;
        let mut excess = 0;
        for at in 0..BLOCK {
            let beyond = |bytes: &[u8; BLOCK], Block { lowest, span }: &Block| {
                bytes[at].wrapping_sub(lowest[at]).saturating_sub(span[at])
            };
            excess |= beyond(first, &self.blocks[0]) | beyond(second, &self.blocks[1]);
        }
        let is_alike = excess == 0
            && u64::from_le_bytes(*datagram.last_chunk()?) & self.tail_mask == self.tail
            && (self.id_at == 0 || *first.get(self.id_at..)?.first_chunk()? == id.to_be_bytes());
        is_alike.then_some(self.reply)
    }
}

/// The shapes of one command's recent replies.
#[doc(hidden)]
#[derive(Clone, Debug)]
pub struct ReplyShapes {
    by_len: [Shape; LENGTHS],
    parsed_count: u32,
}

impl Default for ReplyShapes {
    fn default() -> Self {
        let (blocks, len, second_at, tail, tail_mask, id_at) = Default::default();
        let none =
            Shape { blocks, len, second_at, tail, tail_mask, id_at, reply: SimpleReply::Done };
        Self { by_len: [none; _], parsed_count: 0 }
    }
}

impl ReplyShapes {
    /// Learning a shape costs as much as many parses, and replies may have too many lengths.
    const LEARNS_ONE_IN: u32 = 256;

    /// What a datagram says, if it is a whole reply of the usual shape to request `id`. The command
    /// must be the same in every call.
    #[inline(always)]
    pub fn read(&mut self, command: &Command, id: u32, datagram: &[u8]) -> Option<SimpleReply> {
        match self.by_len[datagram.len() % LENGTHS].read(id, datagram) {
            Some(reply) => Some(reply),
            None => self.parse(command, id, datagram),
        }
    }

    #[inline(never)]
    fn parse(&mut self, command: &Command, id: u32, datagram: &[u8]) -> Option<SimpleReply> {
        let reply = command.read_datagram(Some(id), datagram)?;
        if self.parsed_count.is_multiple_of(Self::LEARNS_ONE_IN)
            && let Some(variable) = command.variable_bytes(&datagram[udp_frame::HEADER_LEN..])
            && let Some(shape) = Shape::new(datagram, variable, reply)
        {
            self.by_len[datagram.len() % LENGTHS] = shape;
        }
        self.parsed_count = self.parsed_count.wrapping_add(1);
        Some(reply)
    }
}
