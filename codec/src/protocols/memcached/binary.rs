//! The binary protocol. Replies echo the request's id in the opaque field.

use super::login::{self, Credentials};
use super::task::{CAS_TOKEN, Mode, Task, properties};
use crate::core::short_cut::{BlockWriter, ShortKey, Variable};
use crate::core::{
    Body, Codec, Fault, Fields, Framing, Login, Messages, Operation, Properties, Reader, Request,
    Shape, SimpleReply, Unsupported, WRONG_KIND, Writer,
};

const HEADER_LEN: usize = 24;
const REQUEST_MAGIC: u8 = 0x80;
const REPLY_MAGIC: u8 = 0x81;

const GET: u8 = 0x00;
const SET: u8 = 0x01;
const ADD: u8 = 0x02;
const REPLACE: u8 = 0x03;
const DELETE: u8 = 0x04;
const INCREMENT: u8 = 0x05;
const DECREMENT: u8 = 0x06;
const NOOP: u8 = 0x0a;
const GET_WITH_KEY: u8 = 0x0c;
const GET_WITH_KEY_QUIETLY: u8 = 0x0d;
const APPEND: u8 = 0x0e;
const PREPEND: u8 = 0x0f;
const TOUCH: u8 = 0x1c;
const SASL_AUTH: u8 = 0x21;

const SUCCESS: u16 = 0;
const NOT_FOUND: u16 = 1;
const EXISTS: u16 = 2;
const NOT_STORED: u16 = 5;
const AUTH_ERROR: u16 = 0x20;

/// A step of 1, an initial value of 0, and the expiry that forbids creating the counter.
const COUNTER_EXTRAS: &[u8; 20] = b"\0\0\0\0\0\0\0\x01\0\0\0\0\0\0\0\0\xff\xff\xff\xff";

#[derive(Clone, Debug)]
pub(crate) struct Binary {
    task: Task,
    /// In place of the task.
    login: Option<Credentials>,
    framing: Framing,
}

impl Binary {
    fn opcode(&self) -> u8 {
        match self.task {
            Task::Get | Task::Gets => GET,
            Task::MultiGet(_) if self.framing == Framing::Stream => GET_WITH_KEY_QUIETLY,
            // The echoed key tells two answers from one that was doubled.
            Task::MultiGet(_) => GET_WITH_KEY,
            Task::Store(Mode::Set | Mode::Cas, _) => SET,
            Task::Store(Mode::Append, _) => APPEND,
            Task::Store(Mode::Prepend, _) => PREPEND,
            Task::Store(Mode::Add, _) => ADD,
            Task::Store(Mode::Replace, _) => REPLACE,
            Task::Delete => DELETE,
            Task::Incr => INCREMENT,
            Task::Decr => DECREMENT,
            Task::Touch(_) => TOUCH,
            Task::Probe if self.login.is_some() => SASL_AUTH,
            Task::Probe => NOOP,
        }
    }
}

#[inline(always)]
fn header(opcode: u8, id: u32, extras: usize, key: usize, value: usize) -> [u8; HEADER_LEN] {
    let mut header = [0; HEADER_LEN];
    header[0] = REQUEST_MAGIC;
    header[1] = opcode;
    header[2..4].copy_from_slice(&(key as u16).to_be_bytes());
    header[4] = extras as u8;
    header[8..12].copy_from_slice(&(value.saturating_add(extras + key) as u32).to_be_bytes());
    header[12..16].copy_from_slice(&id.to_be_bytes());
    header
}

impl Codec for Binary {
    const PROPERTIES: Properties = properties("memcached-binary");
    type State = ();

    fn new(operation: Option<&Operation>, framing: Framing) -> Result<Self, Unsupported> {
        Ok(Self { task: Task::new(operation)?, login: None, framing })
    }

    fn greeting(login: Login<'_>, framing: Framing) -> Result<Vec<Self>, Unsupported> {
        let (login, probe) = (
            Credentials::of(login, framing, |user, password| format!("\0{user}\0{password}"))?,
            Self::new(None, framing)?,
        );
        Ok(Vec::from_iter(login.is_some().then_some(Self { login, ..probe })))
    }

    fn shape(&self) -> Shape {
        self.task.shape(Messages::EveryKey)
    }

    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>) {
        if let Some(credentials) = &self.login {
            out.put(&header(SASL_AUTH, fields.id, 0, b"PLAIN".len(), credentials.0.len()));
            out.put(b"PLAIN").put(&credentials.0);
            return;
        }
        let extras: &[u8] = match self.task.expiring(fields.expiry) {
            Task::Store(Mode::Append | Mode::Prepend, _) => &[],
            // The upper half is the item's flags.
            Task::Store(_, lifetime) => &u64::from(lifetime).to_be_bytes(),
            Task::Touch(lifetime) => &lifetime.to_be_bytes(),
            Task::Incr | Task::Decr => COUNTER_EXTRAS,
            _ => &[],
        };
        for key in fields.keys {
            let mut head =
                header(self.opcode(), fields.id, extras.len(), key.len(), fields.value_len);
            if let Task::Store(Mode::Cas, _) = self.task {
                head[16..].copy_from_slice(&CAS_TOKEN.to_be_bytes());
            }
            out.put(&head).put(extras).put(key).value(fields.value, fields.value_len);
        }
        if let Task::MultiGet(_) | Task::Probe = self.task {
            out.put(&header(NOOP, fields.id, 0, 0, 0));
        }
    }

    #[inline(always)]
    fn write_simple(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
        let key = ShortKey::of(request).filter(|_| self.task == Task::Get)?;
        Some(BlockWriter::new(out)?.put(&header(GET, request.id, 0, key.len, 0)).key(key).len)
    }

    #[inline(always)]
    fn read_simple(&self, id: Option<u32>, input: &[u8]) -> Option<(SimpleReply, usize)> {
        const HIT: [u8; 8] = [REPLY_MAGIC, GET, 0, 0, 4, 0, 0, SUCCESS as u8];
        const MISS: [u8; 8] = [REPLY_MAGIC, GET, 0, 0, 0, 0, 0, NOT_FOUND as u8];
        const STORED: [u8; 8] = [REPLY_MAGIC, SET, 0, 0, 0, 0, 0, SUCCESS as u8];
        let (header, body) = input.split_first_chunk::<HEADER_LEN>()?;
        let word = |at: usize| header[at..].first_chunk().copied().map(u32::from_be_bytes);
        let (start, body_len) = (*header.first_chunk()?, word(8)? as usize);
        let reply = match self.task {
            Task::Get if start == HIT && body_len >= 4 => SimpleReply::Hit,
            Task::Get if start == MISS => SimpleReply::Miss,
            Task::Store(Mode::Set, _) if start == STORED => SimpleReply::Done,
            _ => return None,
        };
        (word(12) == id && body_len <= body.len()).then(|| (reply, HEADER_LEN + body_len))
    }

    fn variable_bytes(&self, reply: &[u8]) -> Option<Variable> {
        Some(Variable { word: 0..0, anything: 12..reply.len(), id_at: Some(12) })
    }

    fn read_head(
        &self,
        id: u32,
        _: &mut (),
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault> {
        // Checked at once, because a text server's error is shorter than a header.
        if reader.is_between_records() && input.first().is_some_and(|&magic| magic != REPLY_MAGIC) {
            return Err(Fault::Malformed("it is not in the binary protocol"));
        }
        let Reader { head, body, summary, value } = reader;
        let Some(header) = head.fixed::<HEADER_LEN>(input) else { return Ok(false) };
        let half = |at: usize| u16::from_be_bytes([header[at], header[at + 1]]);
        let word = |at: usize| u32::from(half(at)) << 16 | u32::from(half(at + 2));
        let (opcode, key_len, extras_len) = (header[1], half(2), header[4]);
        let (status, body_len, opaque) = (half(6), word(8), word(12));

        if opaque != id {
            return Err(Fault::Foreign);
        }
        if opcode != self.opcode() && !(opcode == NOOP && self.task.is_multi_get()) {
            return Err(WRONG_KIND);
        }
        if u32::from(key_len) + u32::from(extras_len) > body_len {
            return Err(Fault::Malformed("a body is shorter than its key and extras"));
        }
        summary.last = opcode == NOOP || !self.task.is_multi_get();
        *body = Body::raw(body_len.into());
        match (opcode, status) {
            (GET | GET_WITH_KEY | GET_WITH_KEY_QUIETLY, SUCCESS | NOT_FOUND) => {
                summary.answer(status == SUCCESS, self.task.reads())?;
                if status == SUCCESS {
                    let len = body_len - u32::from(key_len) - u32::from(extras_len);
                    value.expect_after(extras_len, key_len, len.into());
                }
            }
            (_, SUCCESS)
            | (
                SET | ADD | REPLACE | APPEND | PREPEND | DELETE | INCREMENT | DECREMENT | TOUCH,
                NOT_FOUND | EXISTS | NOT_STORED,
            ) => {}
            (SASL_AUTH, AUTH_ERROR) => summary.fail(login::REFUSED),
            (SASL_AUTH, _) => summary.fail(b"the server refused AUTH; check that it wants SASL"),
            _ => {
                let mut words = [0; 16];
                let mut writer = Writer::new(&mut words);
                let len = writer.put(b"status ").decimal(status.into()).put(b": ").needed();
                summary.fail(&words[..len]);
                *body = Body::error_text(body_len);
            }
        }
        Ok(true)
    }
}
