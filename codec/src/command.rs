//! Prepared commands: writing their requests, and reading their replies.

use crate::core::{
    Fault, Fields, Framing, HttpEvent, Keys, MAX_VALUE_LEN, Operation, Reader, Request, Shape,
    SimpleReply, Unsupported, Writer, short_cut, udp_frame,
};
use crate::observer::{MaybeObserver, Observer, report_http, show_body};
use crate::protocols::{AnyCodec, Protocol, States};

/// All that is remembered of an unfinished reply.
#[derive(Clone, Debug, Default)]
pub(crate) struct State {
    pub reader: Reader,
    pub protocols: States,
}

/// One operation in one protocol, ready to encode.
#[derive(Clone, Debug)]
pub struct Command {
    codec: AnyCodec,
    /// Messages travel in memcached's UDP frame.
    pub(crate) has_frame: bool,
    pub(crate) shape: Shape,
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
        Ok(Self::of(AnyCodec::new(protocol, operation, framing)?, protocol, framing))
    }

    pub(crate) fn of(codec: AnyCodec, protocol: Protocol, framing: Framing) -> Self {
        let has_frame = framing == Framing::Datagram && protocol.properties().has_udp_frame;
        Self { shape: codec.shape(), codec, has_frame }
    }

    /// Makes sure that an [`Observer`] can tell which key each value is for. Only a meta multi-get
    /// on a stream has to ask for that.
    #[must_use]
    pub fn naming_keys(mut self) -> Self {
        self.codec.name_keys();
        self
    }

    /// How many keys a request takes.
    #[inline]
    pub fn key_count(&self) -> usize {
        self.shape.keys.max(1).into()
    }

    /// Whether a request carries a key. One that does not still takes one.
    #[doc(hidden)]
    pub fn sends_key(&self) -> bool {
        self.shape.keys > 0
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
        self.write(Fields { id: u32::MAX, keys, value: &[], value_len, expiry: None }, &mut [])
    }

    /// Writes a request, with its datagram header if any. `None` if `out` is too short, or the
    /// request has too few keys.
    pub fn encode(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
        self.encode_any(request, None, out)
    }

    /// As [`Self::encode`], with a shorter expiry than the command's own. One that has none keeps none.
    #[doc(hidden)]
    pub fn encode_with_expiry(
        &self,
        request: &Request<'_>,
        seconds: u32,
        out: &mut [u8],
    ) -> Option<usize> {
        self.encode_any(request, Some(seconds), out)
    }

    #[inline]
    fn encode_any(
        &self,
        request: &Request<'_>,
        expiry: Option<u32>,
        out: &mut [u8],
    ) -> Option<usize> {
        let key_count = usize::from(self.shape.keys);
        let keys = Keys(request.keys).take(key_count);
        let value = if self.sends_value() { request.value } else { &[] };
        if keys.clone().count() < key_count || value.len() > MAX_VALUE_LEN {
            return None;
        }
        let len =
            self.write(Fields { id: request.id, keys, value, value_len: value.len(), expiry }, out);
        (len <= out.len()).then_some(len)
    }

    /// What [`Self::encode_simple`] may need beyond the keys, and beyond the request.
    #[doc(hidden)]
    pub const SLACK: usize = udp_frame::HEADER_LEN + short_cut::ROOM;

    /// A short cut for [`Self::encode`], which declines all but the commonest requests. It may
    /// overwrite bytes after the request.
    #[doc(hidden)]
    #[inline(always)]
    pub fn encode_simple(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
        let header_len = if self.has_frame { udp_frame::HEADER_LEN } else { 0 };
        // Without a frame, the request covers the header.
        *out.first_chunk_mut::<{ Self::SLACK }>()?.first_chunk_mut()? =
            udp_frame::request_header(request.id);
        Some(header_len + self.codec.write_simple(request, &mut out[header_len..])?)
    }

    fn write<'a>(
        &self,
        fields: Fields<'a, impl Iterator<Item = &'a [u8]>>,
        out: &mut [u8],
    ) -> usize {
        let mut writer = Writer::new(out);
        if self.has_frame {
            writer.put(&udp_frame::request_header(fields.id));
        }
        self.codec.write(fields, &mut writer);
        writer.needed()
    }

    /// See [`Codec::read_simple`](crate::core::Codec::read_simple). Without an id, it declines the
    /// replies that echo one.
    #[inline(always)]
    pub(crate) fn read_simple(
        &self,
        id: Option<u32>,
        input: &[u8],
    ) -> Option<(SimpleReply, usize)> {
        self.codec.read_simple(id, input)
    }

    /// What a datagram says, if it is a whole reply of the usual shape.
    #[inline(always)]
    pub(crate) fn read_datagram(&self, id: Option<u32>, datagram: &[u8]) -> Option<SimpleReply> {
        if !self.has_frame {
            return None;
        }
        let payload = udp_frame::whole_message(datagram)?;
        let (reply, len) = self.read_simple(id, payload)?;
        (len == payload.len()).then_some(reply)
    }

    pub(crate) fn variable_bytes(&self, reply: &[u8]) -> Option<short_cut::Variable> {
        self.codec.variable_bytes(reply)
    }

    /// Reads records until one ends the reply (true) or `input` is used up (false).
    #[inline]
    pub(crate) fn read(
        &self,
        id: u32,
        state: &mut State,
        input: &mut &[u8],
        observer: &mut MaybeObserver<'_>,
    ) -> Result<bool, Fault> {
        match observer {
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
        state.reader.value.is_on = true;
        let outcome = self.read_records(id, state, input, Some(observer));
        state.reader.value.is_on = false;
        outcome
    }

    /// Inlined, so that the copy with no observer has no trace of one.
    #[inline(always)]
    fn read_records(
        &self,
        id: u32,
        state: &mut State,
        input: &mut &[u8],
        mut observer: MaybeObserver<'_>,
    ) -> Result<bool, Fault> {
        let State { reader, protocols } = state;
        loop {
            let before = *input;
            let has_ended = reader.body.skip(input, &mut reader.summary)?;
            if let Some(observer) = &mut observer {
                show_body(reader, &before[..before.len() - input.len()], has_ended, *observer);
            }
            if !has_ended || std::mem::take(&mut reader.summary.last) {
                return Ok(has_ended);
            }
            let is_whole = match &mut observer {
                None => self.codec.read_head(id, (protocols, reader), input, None),
                Some(observer) => {
                    let listener = &mut |event: HttpEvent<'_>| report_http(event, *observer);
                    self.codec.read_head(id, (protocols, reader), input, Some(listener))
                }
            }?;
            if !is_whole {
                return Ok(false);
            }
        }
    }
}
