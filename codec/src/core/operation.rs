//! What a request can ask for.

use super::http_request::HttpRequest;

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
    /// As [`Self::Put`], with the value in each of the first so many columns.
    PutColumns(u16),
    /// As [`Self::Scan`] in Masstree, for only some columns of each row.
    ScanColumns {
        /// How many rows.
        count: u32,
        /// The columns' numbers, each below 64.
        columns: Vec<u8>,
    },
    /// Redis commands that are sent together, and whose replies count as one. Each is written as
    /// for [`Self::Custom`], and may also hold `__key2__` to `__key9__` and `__rand_int__`, which
    /// take further keys of the request. Their reads count as hits and misses.
    Commands(Vec<String>),
    /// Read one key with its token for [`Self::Cas`].
    Gets,
    /// Store a value if its token is unchanged. The token that is sent is one that no item has.
    Cas(Expiry),
    /// Add to the end of a value.
    Append,
    /// Add to the start of a value.
    Prepend,
}

impl Operation {
    /// The name used in profiles.
    pub fn name(&self) -> &'static str {
        match self {
            Self::Get => "get",
            Self::Gets => "gets",
            Self::Cas(_) => "cas",
            Self::Append => "append",
            Self::Prepend => "prepend",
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
            Self::Scan(_) | Self::ScanColumns { .. } => "scan",
            Self::Wait { .. } => "wait",
            Self::Custom(_) => "custom",
            Self::Commands(_) => "command",
            Self::Http(_) => "http",
            Self::Put | Self::PutColumns(_) => "put",
            Self::Checkpoint => "checkpoint",
            Self::Echo { .. } => "echo",
        }
    }
}

/// An item's lifetime in seconds; 0 never expires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Expiry(pub u32);
