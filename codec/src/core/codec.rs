//! What a protocol implements.

use std::fmt::Debug;

use super::error::{Fault, Unsupported};
use super::message::{Framing, Request};
use super::operation::Operation;
use super::reader::{Body, Head};
use super::short_cut::{SimpleReply, Variable};
use super::summary::Summary;
use super::value::ValueTracker;
use super::writer::{Fields, Writer};

/// One prepared operation of a protocol.
pub(crate) trait Codec: Sized {
    const PROPERTIES: Properties;

    /// What the protocol remembers of an unfinished reply, besides what the [`Reader`] holds.
    type State: Clone + Debug + Default;

    /// With no operation, the probe.
    fn new(operation: Option<&Operation>, framing: Framing) -> Result<Self, Unsupported>;

    fn shape(&self) -> Shape;

    /// Writes a request, without any datagram header.
    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>);

    /// Reads one record's head, adds it to the summary and announces its body. False if `input`
    /// ran out.
    fn read_head(
        &self,
        id: u32,
        state: &mut Self::State,
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault>;

    /// As [`Self::read_head`], for a reply that has an observer.
    fn read_head_observed(
        &self,
        id: u32,
        state: &mut Self::State,
        reader: &mut Reader,
        input: &mut &[u8],
        _listener: HttpListener<'_>,
    ) -> Result<bool, Fault> {
        self.read_head(id, state, reader, input)
    }

    /// A short cut for [`Self::write`]: gives the same bytes and their length, or declines. It
    /// may leave bytes of no meaning after them.
    #[inline(always)]
    fn write_simple(&self, _request: &Request<'_>, _out: &mut [u8]) -> Option<usize> {
        None
    }

    /// A short cut for a reply of the usual shape that lies whole at the start of `input`: gives
    /// what the general parser would and the reply's length, or declines. It declines every error.
    #[inline(always)]
    fn read_simple(&self, _id: Option<u32>, _input: &[u8]) -> Option<(SimpleReply, usize)> {
        None
    }

    /// For a reply that [`Self::read_simple`] took whole. With it, others like it need no parsing.
    fn variable_bytes(&self, _reply: &[u8]) -> Option<Variable> {
        None
    }

    /// The commands with which a new connection starts.
    fn greeting(login: Login<'_>, _framing: Framing) -> Result<Vec<Self>, Unsupported> {
        login.refuse(Self::PROPERTIES.name).map(|()| Vec::new())
    }

    /// Makes replies say which key each value is for, if they would not.
    fn name_keys(&mut self) {}

    /// The low 16 bits of the id in a datagram that has no frame.
    fn datagram_id(_datagram: &[u8]) -> Option<u16> {
        None
    }

    /// Consumes what a server may send unasked, and stops at the first byte that is anything else.
    fn skip_unsolicited(
        _: &mut Self::State,
        _: &mut Reader,
        _input: &mut &[u8],
    ) -> Result<(), Fault> {
        Ok(())
    }
}

/// What holds for all of a protocol's commands.
#[derive(Clone, Copy)]
pub(crate) struct Properties {
    /// As in profiles.
    pub name: &'static str,
    pub can_store: bool,
    pub max_stream_request: usize,
    /// These two are 0 if the protocol does not run over datagrams.
    pub max_datagram_request: usize,
    pub max_datagram_reply: usize,
    /// Its datagrams travel in memcached's UDP frame.
    pub has_udp_frame: bool,
    /// What to do about a key with a space or a control character, if it cannot carry one.
    pub key_remedy: Option<&'static str>,
    /// What becomes of each byte of a value, if it cannot carry them all.
    pub escape: Option<fn(u8) -> u8>,
}

impl Properties {
    /// A protocol that stores any key and value, and runs only on streams.
    pub const fn new(name: &'static str) -> Self {
        Self {
            name,
            can_store: true,
            max_stream_request: super::message::MAX_VALUE_LEN,
            max_datagram_request: 0,
            max_datagram_reply: 0,
            has_udp_frame: false,
            key_remedy: None,
            escape: None,
        }
    }
}

/// What code outside a protocol's module must know about a command.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Shape {
    /// Keys in a request.
    pub keys: u16,
    /// Keys that end as a hit or a miss.
    pub reads: u16,
    pub sends_value: bool,
    pub messages: Messages,
}

impl Shape {
    /// The shape of a command whose reply is one message.
    pub fn new(keys: u16, reads: u16, sends_value: bool) -> Self {
        Self { keys, reads, sends_value, messages: Messages::One }
    }
}

/// How a reply may be spread over datagram messages.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Messages {
    One,
    /// Several, which answer every key.
    EveryKey,
    /// Several, which leave out the misses.
    HitsOnly,
}

/// The fields of a [`Greeting`](crate::Greeting).
#[derive(Clone, Copy, Default, PartialEq, Eq)]
pub(crate) struct Login<'a> {
    pub resp3: bool,
    pub user: Option<&'a str>,
    pub password: Option<&'a str>,
    pub database: u32,
}

impl Login<'_> {
    /// For a protocol that takes none of them.
    pub fn refuse(self, protocol: &str) -> Result<(), Unsupported> {
        if self == Self::default() {
            return Ok(());
        }
        Err(Unsupported(format!(
            "{protocol} has no user, password, database or RESP version; remove them, or use redis"
        )))
    }
}

/// What every protocol remembers of an unfinished reply.
#[derive(Clone, Debug, Default)]
pub(crate) struct Reader {
    pub head: Head,
    pub body: Body,
    pub summary: Summary,
    pub value: ValueTracker,
}

impl Reader {
    pub fn is_between_records(&self) -> bool {
        self.head.seen() == 0 && self.body.remaining() == 0
    }
}

/// What the HTTP parser reports before the body, as in [`Observer`](crate::Observer)'s methods.
pub(crate) enum HttpEvent<'a> {
    Head(&'a [u8]),
    Status(u16),
    Header { name: &'a [u8], piece: &'a [u8], is_last: bool },
}

pub(crate) type HttpListener<'a> = &'a mut dyn FnMut(HttpEvent<'_>);
