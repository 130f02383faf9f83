//! What memcached's dialects share.

use crate::core::{
    Expiry, Fault, Line, MAX_DATAGRAM, Messages, Operation, Properties, Shape, Summary, Unsupported,
};

/// memcached reads a longer lifetime as a Unix time.
const MAX_LIFETIME_S: u32 = 30 * 24 * 60 * 60;

const OFFERED: &str =
    "get, gets, mget, set, add, replace, cas, append, prepend, delete, incr, decr or touch";

/// Tokens count up from 1, so no item has this one.
pub const CAS_TOKEN: u64 = 1 << 62;
/// What the text and meta dialects advise about a key that they cannot carry.
pub const KEY_REMEDY: Option<&str> = Some("remove it, or use memcached-binary");

pub const fn properties(name: &'static str) -> Properties {
    Properties {
        max_datagram_request: MAX_DATAGRAM,
        max_datagram_reply: 1400,
        has_udp_frame: true,
        ..Properties::new(name)
    }
}

/// An [`Operation`] that memcached can carry out, or the probe. Lifetimes are in seconds.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    Get,
    Gets,
    MultiGet(u16),
    Store(Mode, u32),
    Delete,
    Incr,
    Decr,
    Touch(u32),
    Probe,
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Mode {
    Set,
    Add,
    Replace,
    Cas,
    Append,
    Prepend,
}

impl Task {
    /// With no operation, the probe.
    pub fn new(operation: Option<&Operation>) -> Result<Self, Unsupported> {
        let Some(operation) = operation else { return Ok(Self::Probe) };
        Ok(match *operation {
            Operation::Get | Operation::MultiGet(1) => Self::Get,
            Operation::MultiGet(keys) => Self::MultiGet(keys),
            Operation::Set(expiry) => Self::Store(Mode::Set, lifetime(expiry)?),
            Operation::Add(expiry) => Self::Store(Mode::Add, lifetime(expiry)?),
            Operation::Replace(expiry) => Self::Store(Mode::Replace, lifetime(expiry)?),
            Operation::Gets => Self::Gets,
            Operation::Cas(expiry) => Self::Store(Mode::Cas, lifetime(expiry)?),
            Operation::Append => Self::Store(Mode::Append, 0),
            Operation::Prepend => Self::Store(Mode::Prepend, 0),
            Operation::Delete => Self::Delete,
            Operation::Incr => Self::Incr,
            Operation::Touch(expiry) => Self::Touch(lifetime(expiry)?),
            Operation::Decr => Self::Decr,
            _ => return Err(Unsupported::operation("memcached", operation, OFFERED)),
        })
    }

    /// With another lifetime, if it stores with one.
    pub fn expiring(self, expiry: Option<u32>) -> Self {
        match (self, expiry) {
            (Self::Store(mode, 1..), Some(lifetime)) => Self::Store(mode, lifetime),
            _ => self,
        }
    }

    pub fn reads(self) -> u16 {
        match self {
            Self::Get | Self::Gets => 1,
            Self::MultiGet(keys) => keys,
            _ => 0,
        }
    }

    pub fn is_multi_get(self) -> bool {
        matches!(self, Self::MultiGet(_))
    }

    pub fn shape(self, multi_get: Messages) -> Shape {
        Shape {
            keys: if self == Self::Probe { 0 } else { self.reads().max(1) },
            reads: self.reads(),
            sends_value: matches!(self, Self::Store(..)),
            messages: if self.is_multi_get() { multi_get } else { Messages::One },
        }
    }
}

fn lifetime(Expiry(seconds): Expiry) -> Result<u32, Unsupported> {
    if seconds > MAX_LIFETIME_S {
        return Err(Unsupported(format!(
            "memcached would read an expiry of {seconds} s as a date; \
             use at most {MAX_LIFETIME_S} s (30 days), or 0 for none"
        )));
    }
    Ok(seconds)
}

/// The words of a text or meta line; `None` for an error line, which goes into the summary.
pub fn words<'a>(
    line: &Line<'a>,
    summary: &mut Summary,
) -> Result<Option<impl Iterator<Item = &'a [u8]> + Clone + use<'a>>, Fault> {
    let words = line.text.split(|&byte| byte == b' ').filter(|word| !word.is_empty());
    if let Some(b"ERROR" | b"CLIENT_ERROR" | b"SERVER_ERROR") = words.clone().next() {
        summary.fail(line.text);
        Ok(None)
    } else if line.intact {
        Ok(Some(words))
    } else {
        Err(Fault::Malformed("a line is too long or lacks its carriage return"))
    }
}
