//! What a client of Redis Cluster must know of commands and replies.

pub use super::lookups::is_among;
use super::sequence::{Sequence, Word};
use super::{lookups, words};
use crate::core::{Operation, decimal};

/// Commands that name no key.
const KEYLESS: &str = "ASKING AUTH CLIENT CLUSTER COMMAND CONFIG DBSIZE DISCARD ECHO EXEC FLUSHALL \
    FLUSHDB FUNCTION HELLO INFO KEYS MULTI PING PUBLISH RANDOMKEY SCAN SCRIPT SELECT TIME UNWATCH WAIT";
/// Those whose first key follows one other argument.
const AFTER_ONE: &str =
    "BITOP LMPOP MEMORY OBJECT SINTERCARD XGROUP XINFO ZDIFF ZINTER ZINTERCARD ZMPOP ZUNION";
/// Those that give a number of keys second, and then the keys.
const COUNTED: &str = "BLMPOP BZMPOP EVAL EVALSHA EVALSHA_RO EVAL_RO FCALL FCALL_RO";

/// The part of a key that is hashed: what lies in its first braces, or else all of it.
#[inline]
pub fn hash_tag(key: &[u8]) -> &[u8] {
    let tag = || {
        let rest = &key[memchr::memchr(b'{', key)? + 1..];
        Some(&rest[..memchr::memchr(b'}', rest)?]).filter(|tag| !tag.is_empty())
    };
    tag().unwrap_or(key)
}

/// Which of a command's words is its first key, if it has one.
pub fn key_position(words: &[impl AsRef<[u8]>]) -> Option<usize> {
    let is = |names| words.first().is_some_and(|name| is_among(name.as_ref(), names));
    let position = match () {
        _ if is(KEYLESS) => return None,
        _ if is(AFTER_ONE) => 2,
        _ if is(COUNTED) => (words.get(2)?.as_ref() != b"0").then_some(3)?,
        _ if is("XREAD XREADGROUP") => {
            1 + words.iter().position(|it| is_among(it.as_ref(), "STREAMS"))?
        }
        _ => 1,
    };
    (position < words.len()).then_some(position)
}

fn templates(operation: &Operation) -> &[String] {
    match operation {
        Operation::Custom(template) => std::slice::from_ref(template),
        Operation::Commands(templates) => templates,
        _ => &[],
    }
}

/// Whether a server carries out all of the operation or none, as it does a command or a
/// transaction. Only then may a redirected one be sent again.
pub fn is_atomic(operation: &Operation) -> bool {
    let is = |template: &String, name| {
        words::of(template).is_ok_and(|words| is_among(words[0].as_bytes(), name))
    };
    match templates(operation) {
        [] | [_] => true,
        [first, queued @ .., _] => {
            is(first, "MULTI") && !queued.iter().any(|it| is(it, "EXEC DISCARD"))
        }
    }
}

/// Whether the operation is a template that is known to change nothing.
pub fn only_reads(operation: &Operation) -> bool {
    let reads = |it: &String| words::of(it).is_ok_and(|it| lookups::only_reads(it[0].as_bytes()));
    matches!(templates(operation), all @ [_, ..] if all.iter().all(reads))
}

/// The argument of a template that decides its slot, such as `user:{__key__}`.
#[derive(Clone)]
pub struct KeyArgument(Word);

impl KeyArgument {
    /// Absent if the request's first key decides.
    pub fn of(operation: &Operation) -> Option<Self> {
        let templates = templates(operation);
        let position = |(at, template): (usize, &String)| {
            Some((at, key_position(&words::of(template).ok()?)?))
        };
        let (command, word) = templates.iter().enumerate().find_map(position)?;
        Some(Self(Sequence::new(templates).ok()?.word(command, word).clone()))
    }

    /// For a request with these keys. It is empty if it does not fit.
    pub fn write<'a>(&self, keys: &[u8], out: &'a mut [u8]) -> &'a [u8] {
        super::sequence::write_alone(&self.0, keys, out)
    }
}

/// An error reply which says that the command was not carried out, and may be sent again.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Refusal<'a> {
    /// `MOVED`, or `ASK` if it holds for this request alone.
    Elsewhere {
        /// Whether it is `ASK`.
        is_once: bool,
        /// Below 16,384.
        slot: u16,
        /// Empty for the host that answered.
        host: &'a [u8],
        /// The node's port.
        port: u16,
    },
    /// `TRYAGAIN`, or a node that is not ready.
    TryAgain,
    /// `CLUSTERDOWN`.
    ClusterDown,
}

impl<'a> Refusal<'a> {
    /// From the words of an error reply.
    pub fn parse(text: &'a [u8]) -> Option<Self> {
        let mut words = text.split(|&byte| byte == b' ');
        let is_once = match words.next()? {
            b"MOVED" => false,
            b"ASK" => true,
            b"TRYAGAIN" | b"LOADING" | b"MASTERDOWN" => return Some(Self::TryAgain),
            b"CLUSTERDOWN" => return Some(Self::ClusterDown),
            _ => return None,
        };
        let (slot, node) = (decimal(words.next()?).filter(|&it| it < 1 << 14)?, words.next()?);
        let colon = memchr::memrchr(b':', node)?;
        let port = decimal(&node[colon + 1..]).filter(|&it| it > 0)?;
        Some(Self::Elsewhere { is_once, slot, host: &node[..colon], port })
    }
}
