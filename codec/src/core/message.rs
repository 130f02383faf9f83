//! Requests and replies, as the caller sees them.

/// The longest key in any protocol.
pub const MAX_KEY_LEN: usize = 250;

/// Leaves room for a key and a header in a 32-bit length field.
pub(crate) const MAX_VALUE_LEN: usize = u32::MAX as usize - 1024;
/// The most that UDP carries over IPv4.
pub(crate) const MAX_DATAGRAM: usize = 65_507;

/// How a transport delimits messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Framing {
    /// An ordered byte stream: replies come in the order of their requests.
    Stream,
    /// Datagrams: replies carry their request's id, and may be lost, doubled or reordered.
    Datagram,
}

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
