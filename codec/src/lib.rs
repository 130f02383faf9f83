//! Request encoders and incremental reply parsers.
//!
//! A [`Command`] is prepared once. After that, encoding a request and parsing a reply allocate
//! nothing, and no input makes them panic.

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
}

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
}

/// An item's lifetime in seconds; 0 never expires.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub struct Expiry(pub u32);

/// The longest key in any protocol.
pub const MAX_KEY_LEN: usize = 250;

/// Why a [`Command`] or a key cannot be used; displays as a cause and a remedy.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Unsupported(String);

impl std::fmt::Display for Unsupported {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Unsupported {}

impl Protocol {
    /// Every protocol.
    pub const ALL: &[Protocol] = &[Self::MemcachedText, Self::MemcachedBinary, Self::MemcachedMeta];

    /// The name used in profiles.
    pub fn name(self) -> &'static str {
        match self {
            Self::MemcachedText => "memcached-ascii",
            Self::MemcachedBinary => "memcached-binary",
            Self::MemcachedMeta => "memcached-meta",
        }
    }

    /// Checks that the protocol can carry this key.
    pub fn check_key(self, _key: &[u8]) -> Result<(), Unsupported> {
        unimplemented!()
    }
}

/// The parts of a request that change from one to the next.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Request<'a> {
    /// Echoed where the protocol can. The low 16 bits identify a datagram's request.
    pub id: u32,
    /// The keys, each preceded by one byte that gives its length.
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

/// A whole reply.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub struct Reply {
    /// The server reported an error. A miss, or a refused add or replace, is none.
    pub error: bool,
    /// Keys that a read found.
    pub hits: u16,
    /// Keys that a read did not find.
    pub misses: u16,
}

/// Bytes that cannot be the awaited reply. A stream is out of step after this.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Malformed(&'static str);

/// One operation in one protocol, ready to encode.
#[derive(Clone, Debug)]
pub struct Command {}

impl Command {
    /// Prepares the command, or says what the protocol offers instead.
    pub fn new(_: Protocol, _: Framing, _: &Operation) -> Result<Self, Unsupported> {
        unimplemented!()
    }

    /// The command with which to check that a server answers. It takes one key, changes nothing
    /// and, where the protocol allows, moves none of the server's operation counters.
    pub fn probe(_: Protocol, _: Framing) -> Result<Self, Unsupported> {
        unimplemented!()
    }

    /// How many keys a request takes.
    pub fn key_count(&self) -> usize {
        unimplemented!()
    }

    /// Whether a request carries a value.
    pub fn sends_value(&self) -> bool {
        unimplemented!()
    }

    /// The length of the longest request with keys and a value of these lengths.
    pub fn max_len(&self, _key_len: usize, _value_len: usize) -> usize {
        unimplemented!()
    }

    /// Writes a request, with its datagram header if any. `None` if `out` is too short.
    pub fn encode(&self, _: &Request<'_>, _out: &mut [u8]) -> Option<usize> {
        unimplemented!()
    }
}

/// Reads one stream's replies, however its bytes are split, in constant memory.
#[derive(Clone, Debug, Default)]
pub struct StreamParser {}

impl StreamParser {
    /// Consumes `input` up to the end of the reply to request `id`, or all of it.
    pub fn parse(
        &mut self,
        _: &Command,
        _id: u32,
        _input: &mut &[u8],
    ) -> Result<Option<Reply>, Malformed> {
        unimplemented!()
    }

    /// The start of the server's words in the last error reply.
    pub fn error_text(&self) -> &[u8] {
        unimplemented!()
    }
}

/// The low 16 bits of the id of the request that a datagram answers.
pub fn datagram_id(_: Protocol, _datagram: &[u8]) -> Option<u16> {
    unimplemented!()
}

/// A request's place in a [`Reassembler`]; the default holds nothing.
#[derive(Debug, Default)]
pub struct Partial(u16);

/// What one datagram did for its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Progress {
    /// The reply is whole, and its [`Partial`] is released.
    Complete(Reply),
    /// More datagrams are needed.
    Pending,
    /// This datagram was seen before.
    Duplicate,
    /// The datagram answers another request with the same low 16 bits.
    Foreign,
    /// The datagram cannot be part of the reply; its [`Partial`] is released.
    Malformed(Malformed),
    /// There was no room to hold the datagram, so it was dropped.
    Overflow,
}

/// Joins the datagrams of replies, in memory that is allocated once.
#[derive(Debug)]
pub struct Reassembler {}

impl Reassembler {
    /// Room for this many unfinished replies at once.
    pub fn new(_replies: usize) -> Self {
        unimplemented!()
    }

    /// Takes a datagram whose [`datagram_id`] names request `id`.
    pub fn receive(
        &mut self,
        _: &mut Partial,
        _: &Command,
        _id: u32,
        _datagram: &[u8],
    ) -> Progress {
        unimplemented!()
    }

    /// Forgets an unfinished reply.
    pub fn release(&mut self, _: &mut Partial) {
        unimplemented!()
    }

    /// The start of the server's words in the last error reply.
    pub fn error_text(&self) -> &[u8] {
        unimplemented!()
    }
}
