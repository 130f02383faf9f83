//! Prepared commands, and the one place where protocols are registered.

use crate::datagram::frame;
use crate::echo::Echo;
use crate::http::Http;
use crate::masstree::Masstree;
use crate::memcached::{Task, binary::Binary, meta::Meta, text::Text};
use crate::observer::{Observer, Onlooker, report_http};
use crate::reader::{Fault, HttpEvent, HttpListener, State};
use crate::redis::Redis;
use crate::writer::{Fields, Keys, Writer};
use crate::ycsb::Ycsb;
use crate::{Framing, Operation, Protocol, Request, Unsupported};

/// Leaves room for a key and a header in a 32-bit length field.
pub(crate) const MAX_VALUE_LEN: usize = u32::MAX as usize - 1024;

/// What a protocol module implements for one prepared operation.
pub(crate) trait Codec {
    fn shape(&self) -> Shape;

    /// Writes a request, without any datagram header.
    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>);

    /// Reads one record's head, tallies it and announces its body. False if `input` ran out.
    fn read_head(&self, id: u32, state: &mut State, input: &mut &[u8]) -> Result<bool, Fault>;

    /// As [`Self::read_head`], for a reply that has an observer.
    fn read_head_observed(
        &self,
        id: u32,
        state: &mut State,
        input: &mut &[u8],
        _listener: HttpListener<'_>,
    ) -> Result<bool, Fault> {
        self.read_head(id, state, input)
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

#[derive(Clone, Debug)]
pub(crate) enum AnyCodec {
    Text(Text),
    Binary(Binary),
    Meta(Meta),
    Redis(Redis),
    Http(Http),
    Masstree(Masstree),
    Echo(Echo),
    Ycsb(Ycsb),
}

macro_rules! dispatch {
    ($any:expr, $codec:ident => $call:expr) => {
        match $any {
            AnyCodec::Text($codec) => $call,
            AnyCodec::Binary($codec) => $call,
            AnyCodec::Meta($codec) => $call,
            AnyCodec::Redis($codec) => $call,
            AnyCodec::Http($codec) => $call,
            AnyCodec::Masstree($codec) => $call,
            AnyCodec::Echo($codec) => $call,
            AnyCodec::Ycsb($codec) => $call,
        }
    };
}

/// One operation in one protocol, ready to encode.
#[derive(Clone, Debug)]
pub struct Command {
    codec: AnyCodec,
    /// Messages travel in memcached's UDP frame.
    pub(crate) has_frame: bool,
    pub(crate) shape: Shape,
    /// A one-key text `get` in a datagram, which has paths of its own.
    pub(crate) fast_get: bool,
}

impl Command {
    /// Prepares the command, or says what the protocol offers instead.
    pub fn new(
        protocol: Protocol,
        framing: Framing,
        operation: &Operation,
    ) -> Result<Self, Unsupported> {
        Self::prepare(protocol, framing, Some(operation))
    }

    /// The command with which to check that a server answers. It takes one key, changes nothing
    /// and, where the protocol allows, moves none of the server's operation counters. HTTP has none.
    pub fn probe(protocol: Protocol, framing: Framing) -> Result<Self, Unsupported> {
        Self::prepare(protocol, framing, None)
    }

    fn prepare(
        protocol: Protocol,
        framing: Framing,
        operation: Option<&Operation>,
    ) -> Result<Self, Unsupported> {
        protocol.check_framing(framing)?;
        if operation == Some(&Operation::MultiGet(0)) {
            return Err(Unsupported("a multi-get has no keys; ask for at least one".into()));
        }
        let codec = match protocol {
            Protocol::MemcachedText => AnyCodec::Text(Text(Task::new(operation)?)),
            Protocol::MemcachedBinary => AnyCodec::Binary(Binary(Task::new(operation)?, framing)),
            Protocol::MemcachedMeta => AnyCodec::Meta(Meta(Task::new(operation)?, framing, false)),
            Protocol::Redis => AnyCodec::Redis(Redis::new(operation)?),
            Protocol::Http => AnyCodec::Http(Http::new(operation)?),
            Protocol::Masstree => AnyCodec::Masstree(Masstree::new(operation)?),
            Protocol::XylemEcho => AnyCodec::Echo(Echo::new(operation)?),
            Protocol::YcsbLine => AnyCodec::Ycsb(Ycsb::new(operation)?),
        };
        Ok(Self::of(codec, framing))
    }

    pub(crate) fn of(codec: AnyCodec, framing: Framing) -> Self {
        let has_frame = framing == Framing::Datagram
            && matches!(codec, AnyCodec::Text(_) | AnyCodec::Binary(_) | AnyCodec::Meta(_));
        let shape = dispatch!(&codec, codec => codec.shape());
        let fast_get = has_frame && matches!(codec, AnyCodec::Text(Text(Task::Get)));
        Self { codec, has_frame, shape, fast_get }
    }

    /// Makes sure that an [`Observer`] can tell which key each value is for. Only a meta multi-get
    /// on a stream has to ask for that.
    #[must_use]
    pub fn naming_keys(mut self) -> Self {
        if let AnyCodec::Meta(Meta(.., names_keys)) = &mut self.codec {
            *names_keys = true;
        }
        self
    }

    /// How many keys a request takes.
    #[inline]
    pub fn key_count(&self) -> usize {
        self.shape.keys.max(1).into()
    }

    /// Whether a request carries a value.
    #[inline]
    pub fn sends_value(&self) -> bool {
        self.shape.sends_value
    }

    /// The length of the longest request with keys and a value of these lengths.
    pub fn max_len(&self, key_len: usize, value_len: usize) -> usize {
        let key_count = usize::from(self.shape.keys);
        let value_len = if self.sends_value() { value_len } else { 0 };
        // No byte takes more room than this one once it is escaped.
        let key = &[0xff; 255][..key_len.min(255)];
        let keys = std::iter::repeat_n(key, key_count);
        self.write(Fields { id: u32::MAX, keys, value: &[], value_len }, &mut [])
    }

    /// Writes a request, with its datagram header if any. `None` if `out` is too short, or the
    /// request has too few keys.
    #[inline]
    pub fn encode(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
        if self.fast_get
            && let Some(len) = crate::memcached::fast_get::encode(request, out)
        {
            return Some(len);
        }
        self.encode_any(request.id, request.keys, request.value, out)
    }

    // Takes the fields apart, so that the fast path need not store a `Request`.
    #[inline(never)]
    fn encode_any(&self, id: u32, keys: &[u8], value: &[u8], out: &mut [u8]) -> Option<usize> {
        let key_count = usize::from(self.shape.keys);
        let keys = Keys(keys).take(key_count);
        let value = if self.sends_value() { value } else { &[] };
        if keys.clone().count() < key_count || value.len() > MAX_VALUE_LEN {
            return None;
        }
        let len = self.write(Fields { id, keys, value, value_len: value.len() }, out);
        (len <= out.len()).then_some(len)
    }

    fn write<'a>(
        &self,
        fields: Fields<'a, impl Iterator<Item = &'a [u8]>>,
        out: &mut [u8],
    ) -> usize {
        let mut writer = Writer::new(out);
        if self.has_frame {
            writer.put(&frame::request_header(fields.id));
        }
        dispatch!(&self.codec, codec => codec.write(fields, &mut writer));
        writer.needed()
    }

    /// Reads records until one ends the reply (true) or `input` is used up (false).
    #[inline]
    pub(crate) fn read(
        &self,
        id: u32,
        state: &mut State,
        input: &mut &[u8],
        onlooker: &mut Onlooker<'_>,
    ) -> Result<bool, Fault> {
        match onlooker {
            None => self.read_records(id, state, input, None),
            Some(observer) => self.read_observed(id, state, input, *observer),
        }
    }

    #[inline(never)]
    fn read_observed(
        &self,
        id: u32,
        state: &mut State,
        input: &mut &[u8],
        observer: &mut dyn Observer,
    ) -> Result<bool, Fault> {
        state.watch.is_on = true;
        let outcome = self.read_records(id, state, input, Some(observer));
        state.watch.is_on = false;
        outcome
    }

    /// Inlined, so that the copy with no observer has no trace of one.
    #[inline(always)]
    fn read_records(
        &self,
        id: u32,
        state: &mut State,
        input: &mut &[u8],
        mut observer: Onlooker<'_>,
    ) -> Result<bool, Fault> {
        loop {
            let before = *input;
            let has_ended = state.body.skip(input, &mut state.tally)?;
            if let Some(observer) = &mut observer {
                state.show(&before[..before.len() - input.len()], has_ended, *observer);
            }
            if !has_ended || std::mem::take(&mut state.tally.last) {
                return Ok(has_ended);
            }
            let is_whole = match &mut observer {
                None => dispatch!(&self.codec, codec => codec.read_head(id, state, input)),
                Some(observer) => {
                    let listener = &mut |event: HttpEvent<'_>| report_http(event, *observer);
                    dispatch!(&self.codec, codec => codec.read_head_observed(id, state, input, listener))
                }
            }?;
            if !is_whole {
                return Ok(false);
            }
        }
    }
}
