//! Encoding a trace's requests, and counting what their reads find.

use xgen_codec::{Command, Request};

use crate::stats::Counters;
use crate::workload::Values;
use crate::workload::trace::Tag;

/// A value up to this long is a number, since a trace may go on to increment it.
const NUMBER: &[u8] = b"100000000000000000";

/// As [`Encoding`](crate::workload::trace::Encoding), for the requests that need more than a key.
pub enum Traced {
    Read,
    Write,
    Redis,
    /// With all that follows the path.
    Http(Box<[u8]>),
}

impl Traced {
    /// `text` is the request's. The buffer is long enough.
    pub fn encode(
        &self,
        (command, values): (&Command, Option<&Values>),
        (tag, len): (u64, usize),
        (id, text): (u32, &[u8]),
        out: &mut [u8],
    ) -> Option<usize> {
        let after_key = &text[1 + usize::from(text[0])..];
        let ending: &[u8] = match self {
            Self::Read => return command.encode(&Request::new(id, text, &[]), out),
            Self::Write => {
                let value = NUMBER.get(..len).or_else(|| Some(values?.of(tag, len)))?;
                let ttl = u32::from_le_bytes(*after_key.first_chunk()?);
                return command.encode_with_expiry(&Request::new(id, text, value), ttl, out);
            }
            Self::Redis => &[],
            Self::Http(ending) => ending,
        };
        out[..len].copy_from_slice(&after_key[..len]);
        out[len..][..ending.len()].copy_from_slice(ending);
        Some(len + ending.len())
    }
}

/// A read with this tag has been answered.
#[inline(always)]
pub fn count_read(tag: u64, is_hit: bool, counters: &mut Counters) {
    let (size, was_hit) = (u64::from(Tag(tag).size()), Tag(tag).was_hit());
    *(if is_hit { &mut counters.hit_bytes } else { &mut counters.miss_bytes }) += size;
    counters.trace_hits += u64::from(was_hit == Some(true));
    counters.trace_misses += u64::from(was_hit == Some(false));
}
