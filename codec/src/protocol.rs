//! The protocols, and what each can carry.

use crate::command::MAX_VALUE_LEN;
use crate::{Framing, MAX_KEY_LEN, Unsupported, echo};

/// The most that UDP carries over IPv4.
const MAX_DATAGRAM: usize = 65_507;

/// A wire protocol.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Protocol {
    /// memcached's classic text protocol.
    MemcachedText,
    /// memcached's binary protocol.
    MemcachedBinary,
    /// memcached's meta commands.
    MemcachedMeta,
    /// RESP2, or RESP3 after a [`Greeting`](crate::Greeting) that asks for it.
    Redis,
    /// HTTP/1.1.
    Http,
    /// Masstree's MessagePack arrays.
    Masstree,
    /// Sixteen bytes that come back unchanged.
    XylemEcho,
    /// ycsb-client's `GET` and `SET` lines.
    YcsbLine,
}

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Protocol] = &[
        Self::MemcachedText,
        Self::MemcachedBinary,
        Self::MemcachedMeta,
        Self::Redis,
        Self::Http,
        Self::Masstree,
        Self::XylemEcho,
        Self::YcsbLine,
    ];

    /// The name used in profiles.
    pub fn name(self) -> &'static str {
        match self {
            Self::MemcachedText => "memcached-ascii",
            Self::MemcachedBinary => "memcached-binary",
            Self::MemcachedMeta => "memcached-meta",
            Self::Redis => "redis",
            Self::Http => "http",
            Self::Masstree => "masstree",
            Self::XylemEcho => "xylem-echo",
            Self::YcsbLine => "ycsb-line",
        }
    }

    /// Whether [`Operation::Set`](crate::Operation::Set) can store a key, as a preload needs.
    pub fn can_store(self) -> bool {
        !matches!(self, Self::Http | Self::XylemEcho)
    }

    /// The most bytes that a server puts in one datagram of a reply; 0 if it sends none.
    pub fn longest_reply_datagram(self) -> usize {
        match self {
            Self::MemcachedText | Self::MemcachedBinary | Self::MemcachedMeta => 1400,
            Self::Masstree => MAX_DATAGRAM,
            Self::XylemEcho => echo::MESSAGE_LEN,
            Self::Redis | Self::Http | Self::YcsbLine => 0,
        }
    }

    /// The most bytes that a request may have; 0 if the protocol lacks the framing. A network or
    /// a server's settings may allow fewer.
    pub fn longest_request(self, framing: Framing) -> usize {
        match (self, framing) {
            (Self::XylemEcho, _) => echo::MESSAGE_LEN,
            (Self::Redis | Self::Http | Self::YcsbLine, Framing::Datagram) => 0,
            (Self::Masstree, Framing::Datagram) => 4096,
            (_, Framing::Datagram) => MAX_DATAGRAM,
            (Self::Redis, Framing::Stream) => 512 << 20,
            (_, Framing::Stream) => MAX_VALUE_LEN,
        }
    }

    /// Checks that the protocol has this framing.
    pub(crate) fn check_framing(self, framing: Framing) -> Result<(), Unsupported> {
        if self.longest_request(framing) == 0 {
            let name = self.name();
            return Err(Unsupported(format!("{name} does not run over udp; use tcp or unix")));
        }
        Ok(())
    }

    /// Checks that the protocol can carry this key.
    pub fn check_key(self, key: &[u8]) -> Result<(), Unsupported> {
        if key.is_empty() || key.len() > MAX_KEY_LEN {
            return Err(Unsupported(format!(
                "cannot send a key of {} bytes; use 1 to {MAX_KEY_LEN}",
                key.len()
            )));
        }
        let remedy = match self {
            Self::MemcachedText | Self::MemcachedMeta => "remove it, or use memcached-binary",
            Self::YcsbLine => "remove it",
            _ => return Ok(()),
        };
        if key.iter().any(|&byte| byte == b' ' || byte.is_ascii_control()) {
            return Err(Unsupported(format!(
                "the key \"{}\" has a space or a control character; {remedy}",
                key.escape_ascii()
            )));
        }
        Ok(())
    }
}
