//! Request encoders and incremental reply parsers.
//!
//! A [`Command`] is prepared once. After that, encoding a request and parsing a reply allocate
//! nothing, and no input makes them panic.

mod command;
mod datagram;
mod echo;
mod greeting;
mod http;
mod masstree;
mod memcached;
mod observer;
mod protocol;
mod reader;
mod redis;
mod stream;
mod template;
mod writer;
mod ycsb;

pub use command::Command;
pub use datagram::{Partial, Progress, Reassembler, datagram_id};
pub use greeting::Greeting;
pub use http::{HttpMethod, HttpRequest};
pub use observer::{Digest, Observer, Value};
pub use protocol::Protocol;
pub use stream::StreamParser;

/// How a transport delimits messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// An ordered byte stream: replies come in the order of their requests.
    Stream,
    /// Datagrams: replies carry their request's id, and may be lost, doubled or reordered.
    Datagram,
}

/// What a request asks for, with the parameters that all such requests share.
#[derive(Clone, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Operation {
    /// Read one key.
    Get,
    /// Read one key in ycsb-line, where a miss is then an error.
    GetExisting,
    /// Read this many distinct keys.
    MultiGet(u16),
    /// Store a value.
    Set(Expiry),
    /// Store a value if the key is absent.
    Add(Expiry),
    /// Store a value if the key is present.
    Replace(Expiry),
    /// Remove a key.
    Delete,
    /// Add one to a counter.
    Incr,
    /// Renew a key's expiry.
    Touch(Expiry),
    /// Take one from a counter.
    Decr,
    /// Store a value with Redis's `SETEX`, which needs an expiry.
    SetEx(Expiry),
    /// List about this many keys: in Redis from cursor 0, in Masstree from the request's key.
    Scan(u32),
    /// Wait until Redis's replicas have the connection's writes.
    Wait {
        /// How many replicas to wait for.
        replicas: u32,
        /// When to give up; 0 never does.
        timeout_ms: u64,
    },
    /// A Redis command: words or quoted strings, which may hold `__key__`, `__data__` and
    /// `__value_size__`.
    Custom(String),
    /// An HTTP request.
    Http(HttpRequest),
    /// Store a value in column 0 of a Masstree row, keeping its other columns.
    Put,
    /// Make Masstree start a checkpoint.
    Checkpoint,
    /// A xylem-echo message.
    Echo {
        /// How long the server waits before it answers.
        delay_us: u64,
    },
}

impl Operation {
    /// The name used in profiles.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::GetExisting => "get-existing",
            Self::MultiGet(_) => "mget",
            Self::Set(_) => "set",
            Self::Add(_) => "add",
            Self::Replace(_) => "replace",
            Self::Delete => "delete",
            Self::Incr => "incr",
            Self::Touch(_) => "touch",
            Self::Decr => "decr",
            Self::SetEx(_) => "setex",
            Self::Scan(_) => "scan",
            Self::Wait { .. } => "wait",
            Self::Custom(_) => "custom",
            Self::Http(_) => "http",
            Self::Put => "put",
            Self::Checkpoint => "checkpoint",
            Self::Echo { .. } => "echo",
        }
    }
}

/// An item's lifetime in seconds; 0 never expires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Expiry(pub u32);

/// The longest key in any protocol.
pub const MAX_KEY_LEN: usize = 250;

/// Why a [`Command`] or a key cannot be used; displays as a cause and a remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unsupported(String);

impl Unsupported {
    fn empty_scan() -> Self {
        Self("a scan has no keys; ask for at least one".into())
    }

    fn operation(speaker: &str, operation: &Operation, offered: &str) -> Self {
        Self(format!("{speaker} has no {} operation; use {offered}", operation.name()))
    }
}

impl std::fmt::Display for Unsupported {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unsupported {}

/// The parts of a request that change from one to the next.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// Echoed where the protocol can. The low 16 bits identify a datagram's request.
    pub id: u32,
    /// The keys, each preceded by one byte that gives its length. Bytes after the keys that the
    /// command takes are ignored.
    pub keys: &'a [u8],
    /// The value; ignored by commands that send none.
    pub value: &'a [u8],
}

impl<'a> Request<'a> {
    /// A request with these fields.
    #[inline]
    pub fn new(id: u32, keys: &'a [u8], value: &'a [u8]) -> Self {
        Self { id, keys, value }
    }
}

/// A whole reply. An error has neither hits nor misses.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The server reported an error. A miss, or a refused add or replace, is none.
    pub error: bool,
    /// Keys that a read found.
    pub hits: u16,
    /// Keys that a read did not find.
    pub misses: u16,
    /// The HTTP status, or 0.
    pub status: u16,
    /// The server will end the stream after this reply.
    pub closes: bool,
}

/// Bytes that cannot be the awaited reply. A stream is out of step after this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed(&'static str);

impl Malformed {
    /// What was wrong with the bytes.
    pub fn reason(self) -> &'static str {
        self.0
    }
}

impl std::fmt::Display for Malformed {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        write!(f, "malformed reply: {}", self.0)
    }
}

impl std::error::Error for Malformed {}
