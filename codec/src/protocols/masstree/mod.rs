//! Masstree: `[seq, command, ...]` is answered by `[seq, command + 1, ...]`.
//!
//! A get that misses is answered with its own key where the value would be. So that no key has to
//! be remembered, a get's `seq` carries the key's length and digest above the request's id.

mod pack;

use crate::core::{
    Body, Codec, Expiry, Fault, Fields, Framing, Login, MAX_DATAGRAM, Operation, Properties,
    Reader, Shape, Unsupported, WRONG_KIND, Writer, digest,
};
use pack::{Token, put_string, put_unsigned};

const OFFERED: &str = "get, set, put, delete, scan or checkpoint";
/// `{"core": -1, "maxkeylen": 255}`: any worker may take the connection.
const HANDSHAKE_OPTIONS: &[u8] = b"\x82\xa4core\xff\xa9maxkeylen\xcc\xff";
const ID_BITS: u32 = 24;
const ID_MASK: u64 = (1 << ID_BITS) - 1;

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Masstree {
    Get,
    /// So many rows, and a bit for each column if not all are wanted.
    Scan(u32, u64),
    /// To so many columns.
    Put(u16),
    Replace,
    Remove,
    Checkpoint,
    Handshake,
}

/// How far a reply has been read.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct ReplyState {
    /// Elements in the reply's array; 0 before it has started.
    len: u32,
    started: u32,
    /// Values that the last element still owes.
    nested: u64,
    seq: u64,
    /// The reply's only value is as long as the key.
    may_be_key: bool,
}

/// What a get's `seq` has above the id. It always takes eight bytes, and fits an `i64`.
fn key_mark(len: u8, digest: u32) -> u64 {
    1 << 62 | u64::from(digest >> 2) << 32 | u64::from(len) << ID_BITS
}

impl Masstree {
    /// The command's number, and how many elements its request has.
    fn layout(self) -> (u8, u32) {
        match self {
            Self::Get => (2, 3),
            Self::Scan(_, columns) => (4, 4 + columns.count_ones()),
            Self::Put(columns) => (6, 3 + 2 * u32::from(columns)),
            Self::Replace => (8, 4),
            Self::Remove => (10, 3),
            Self::Checkpoint => (12, 2),
            Self::Handshake => (14, 3),
        }
    }

    /// Judges the start of one element of the reply's array.
    fn read_element(
        self,
        id: u32,
        token: Token,
        state: &mut ReplyState,
        reader: &mut Reader,
    ) -> Result<(), Fault> {
        let Reader { body, summary, value, .. } = reader;
        if let (2, Self::Get, Token::Bytes(len)) = (state.started, self, token) {
            value.expect(len.into());
        }
        let has_result =
            state.len > 2 || matches!(self, Self::Scan(..) | Self::Checkpoint | Self::Get);
        match (state.started, self, token) {
            (0, _, Token::Unsigned(seq)) if (seq ^ u64::from(id)) & ID_MASK != 0 => {
                return Err(Fault::Foreign);
            }
            (0, Self::Get, Token::Unsigned(seq)) if seq >> 62 != 1 => {
                return Err(Fault::Malformed(
                    "it does not echo all of the request's sequence number",
                ));
            }
            (0, _, Token::Unsigned(seq)) => state.seq = seq,
            (1, _, Token::Unsigned(code))
                if code == u64::from(self.layout().0) + 1 && has_result => {}
            (1, _, Token::Negative) => {
                summary.fail(b"the server does not know the command");
                summary.closes = true;
            }
            (0 | 1, ..) => return Err(WRONG_KIND),
            (2, Self::Get, Token::Bytes(len))
                if state.len == 3 && u64::from(len) == state.seq >> ID_BITS & 0xff =>
            {
                (*body, summary.digest, state.may_be_key) = (Body::digested(len), 0, true);
            }
            (2, Self::Put(_) | Self::Replace, Token::Negative) => {
                summary.fail(b"the server did not store the value")
            }
            (2, Self::Handshake, Token::Bool(false)) => summary.fail(b"handshake refused: "),
            (3, Self::Handshake, Token::Bytes(len)) if summary.error => {
                *body = Body::error_text(len)
            }
            _ => {}
        }
        state.started += 1;
        Ok(())
    }
}

impl Codec for Masstree {
    const PROPERTIES: Properties = Properties {
        max_datagram_request: 4096,
        max_datagram_reply: MAX_DATAGRAM,
        ..Properties::new("masstree")
    };
    type State = ReplyState;

    fn new(operation: Option<&Operation>, _: Framing) -> Result<Self, Unsupported> {
        let Some(operation) = operation else { return Ok(Self::Get) };
        match *operation {
            Operation::Get => Ok(Self::Get),
            Operation::Set(Expiry(0)) => Ok(Self::Replace),
            Operation::Set(_) => Err(Unsupported("masstree has no expiry; set without one".into())),
            Operation::Put => Ok(Self::Put(1)),
            Operation::PutColumns(columns) => Ok(Self::Put(columns.max(1))),
            Operation::Delete => Ok(Self::Remove),
            Operation::Scan(0) | Operation::ScanColumns { count: 0, .. } => {
                Err(Unsupported::empty_scan())
            }
            Operation::Scan(count) => Ok(Self::Scan(count, 0)),
            Operation::ScanColumns { count, ref columns } => columns
                .iter()
                .try_fold(0, |bits, &column| Some(bits | 1u64.checked_shl(column.into())?))
                .map(|bits| Self::Scan(count, bits))
                .ok_or_else(|| {
                    Unsupported("a scan names a column above 63; name lower ones".into())
                }),
            Operation::Checkpoint => Ok(Self::Checkpoint),
            _ => Err(Unsupported::operation("masstree", operation, OFFERED)),
        }
    }

    fn shape(&self) -> Shape {
        let takes_key = !matches!(self, Self::Checkpoint | Self::Handshake);
        Shape::new(
            takes_key.into(),
            (*self == Self::Get).into(),
            matches!(self, Self::Put(_) | Self::Replace),
        )
    }

    fn write<'a>(
        &self,
        mut fields: Fields<'a, impl Iterator<Item = &'a [u8]>>,
        out: &mut Writer<'_>,
    ) {
        let (code, elements) = self.layout();
        let key = fields.keys.next();
        let mark = key
            .filter(|_| *self == Self::Get)
            .map_or(0, |key| key_mark(key.len() as u8, digest(0, key)));
        match elements {
            ..16 => out.put(&[0x90 | elements as u8]),
            _ => out.put(&[0xdd]).put(&elements.to_be_bytes()),
        };
        put_unsigned(out, mark | u64::from(fields.id) & ID_MASK);
        out.put(&[code]);
        if let Some(key) = key {
            put_string(out, key, key.len());
        }
        match *self {
            Self::Scan(count, columns) => {
                put_unsigned(out, count.into());
                (0..64)
                    .filter(|column| columns >> column & 1 == 1)
                    .for_each(|it| put_unsigned(out, it));
            }
            Self::Put(columns) => {
                for column in 0..columns {
                    put_unsigned(out, column.into());
                    put_string(out, fields.value, fields.value_len);
                }
            }
            Self::Replace => put_string(out, fields.value, fields.value_len),
            Self::Handshake => _ = out.put(HANDSHAKE_OPTIONS),
            Self::Get | Self::Remove | Self::Checkpoint => {}
        }
    }

    fn read_head(
        &self,
        id: u32,
        state: &mut ReplyState,
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault> {
        let Reader { head, body, summary, .. } = reader;
        if state.len > 0 && state.started == state.len && state.nested == 0 {
            let ReplyState { seq, may_be_key, .. } = std::mem::take(state);
            if *self == Self::Get {
                let mark = key_mark((seq >> ID_BITS) as u8, summary.digest);
                summary.answer(!(may_be_key && mark == seq & !ID_MASK), 1)?;
            }
            summary.last = true;
            return Ok(true);
        }
        let Some(token) = Token::read(head, input)? else { return Ok(false) };
        if state.len == 0 {
            let Token::Array(len @ 2..) = token else { return Err(WRONG_KIND) };
            state.len = len;
            return Ok(true);
        }
        let inside = match token {
            Token::Array(len) => len.into(),
            Token::Map(pairs) => u64::from(pairs) * 2,
            Token::Bytes(len) => {
                *body = Body::raw(len.into());
                0
            }
            _ => 0,
        };
        let is_element = state.nested == 0;
        state.nested = state.nested.saturating_sub(1).saturating_add(inside);
        if is_element {
            self.read_element(id, token, state, reader)?;
        }
        Ok(true)
    }

    fn greeting(login: Login<'_>, framing: Framing) -> Result<Vec<Self>, Unsupported> {
        login.refuse(Self::PROPERTIES.name)?;
        Ok(Vec::from_iter((framing == Framing::Stream).then_some(Self::Handshake)))
    }

    fn datagram_id(mut datagram: &[u8]) -> Option<u16> {
        match (Token::take(&mut datagram)?, Token::take(&mut datagram)?) {
            (Token::Array(_), Token::Unsigned(seq)) => Some(seq as u16),
            _ => None,
        }
    }
}
