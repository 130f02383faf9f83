//! The meta commands. Replies echo the request's id in an `O` token.

use super::login::{self, Credentials};
use super::task::{CAS_TOKEN, KEY_REMEDY, Mode, Task, properties, words};
use crate::core::short_cut::{BlockWriter, ShortKey, has_at, short_length, skip_decimal};
use crate::core::{
    Body, Codec, Fault, Fields, Framing, KeyCopy, Login, Messages, Operation, Properties, Reader,
    Request, Shape, SimpleReply, Unsupported, WRONG_KIND, Writer, decimal,
};

#[derive(Clone, Debug)]
pub(crate) struct Meta {
    task: Task,
    /// In place of the task.
    login: Option<Credentials>,
    framing: Framing,
    /// Whether a multi-get on a stream asks for its keys back.
    names_keys: bool,
}

impl Codec for Meta {
    const PROPERTIES: Properties =
        Properties { key_remedy: KEY_REMEDY, ..properties("memcached-meta") };
    type State = ();

    fn new(operation: Option<&Operation>, framing: Framing) -> Result<Self, Unsupported> {
        Ok(Self { task: Task::new(operation)?, login: None, framing, names_keys: false })
    }

    fn greeting(login: Login<'_>, framing: Framing) -> Result<Vec<Self>, Unsupported> {
        let (login, probe) = (Credentials::of_text(login, framing)?, Self::new(None, framing)?);
        Ok(Vec::from_iter(login.is_some().then_some(Self { login, ..probe })))
    }

    fn shape(&self) -> Shape {
        self.task.shape(Messages::EveryKey)
    }

    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>) {
        if let Some(credentials) = &self.login {
            return credentials.write_text(out);
        }
        for key in fields.keys {
            match self.task.expiring(fields.expiry) {
                Task::Get => out.put(b"mg ").put(key).put(b" v"),
                Task::Gets => out.put(b"mg ").put(key).put(b" v c"),
                Task::MultiGet(_) => out.put(b"mg ").put(key).put(match self.framing {
                    Framing::Stream if self.names_keys => b" v q k",
                    Framing::Stream => b" v q",
                    // The echoed key tells two answers from one that was doubled.
                    Framing::Datagram => b" v k",
                }),
                Task::Store(mode, lifetime) => {
                    out.put(b"ms ").put(key).put(b" ").decimal(fields.value_len as u64);
                    out.put(b" T").decimal(lifetime.into());
                    match mode {
                        Mode::Set => &mut *out,
                        Mode::Add => out.put(b" ME"),
                        Mode::Replace => out.put(b" MR"),
                        Mode::Append => out.put(b" MA"),
                        Mode::Prepend => out.put(b" MP"),
                        Mode::Cas => out.put(b" C").decimal(CAS_TOKEN),
                    }
                }
                Task::Delete => out.put(b"md ").put(key),
                Task::Incr => out.put(b"ma ").put(key).put(b" v"),
                Task::Decr => out.put(b"ma ").put(key).put(b" v MD"),
                Task::Touch(lifetime) => {
                    out.put(b"mg ").put(key).put(b" T").decimal(lifetime.into())
                }
                Task::Probe => break,
            };
            out.put(b" O").decimal(fields.id.into()).put(b"\r\n");
        }
        match self.task {
            Task::Store(..) => out.value(fields.value, fields.value_len).put(b"\r\n"),
            Task::MultiGet(_) | Task::Probe => out.put(b"mn\r\n"),
            _ => out,
        };
    }

    #[inline(always)]
    fn write_simple(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
        let key = ShortKey::of(request).filter(|_| self.task == Task::Get)?;
        let line = BlockWriter::new(out)?.put(b"mg ").key(key).put(b" v O");
        Some(line.decimal(request.id).put(b"\r\n").len)
    }

    /// Recognises a hit.
    #[inline(always)]
    fn read_simple(&self, id: Option<u32>, input: &[u8]) -> Option<(SimpleReply, usize)> {
        let length = input.strip_prefix(b"VA ").filter(|_| self.task == Task::Get)?;
        let (value_len, digits) = short_length(length.first_chunk()?, *b" O")?;
        let value = skip_decimal(length.get(digits + 2..)?, id?)?.strip_prefix(b"\r\n")?;
        let len = input.len() - value.len() + value_len + 2;
        has_at(value, value_len, b"\r\n").then_some((SimpleReply::Hit, len))
    }

    fn name_keys(&mut self) {
        self.names_keys = true;
    }

    fn read_head(
        &self,
        id: u32,
        _: &mut (),
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault> {
        let Reader { head, body, summary, value } = reader;
        let Some(line) = head.line(input)? else { return Ok(false) };
        if self.login.is_some() {
            login::read_text(line.text, summary);
            return Ok(true);
        }
        summary.last = !self.task.is_multi_get();
        let Some(mut words) = words(&line, summary)? else { return Ok(true) };
        let code = words.next().unwrap_or_default();
        let mut key = None;
        if code == b"VA" {
            let len = words.next().and_then(decimal::<u32>);
            let len = len.ok_or(Fault::Malformed("a VA line has no length"))?.into();
            *body = Body::block(len);
            if value.is_on {
                value.expect(len);
                key = words.clone().find_map(|word| word.strip_prefix(b"k")).map(KeyCopy::new);
            }
        }
        let token = words.find_map(|word| word.strip_prefix(b"O"));
        if token.is_some_and(|token| decimal(token) != Some(id)) {
            return Err(Fault::Foreign);
        }
        match (self.task, code) {
            (Task::MultiGet(_) | Task::Probe, b"MN") => {
                summary.last = true;
                return Ok(true);
            }
            (Task::Get | Task::Gets | Task::MultiGet(_), b"VA" | b"EN") => {
                summary.answer(code == b"VA", self.task.reads())?;
            }
            (Task::Store(..), b"HD" | b"NS" | b"EX" | b"NF")
            | (Task::Delete, b"HD" | b"NF" | b"EX")
            | (Task::Incr | Task::Decr, b"VA" | b"NF" | b"NS" | b"EX")
            | (Task::Touch(_), b"HD" | b"EN") => {}
            _ => return Err(WRONG_KIND),
        }
        // Before 1.6.18, memcached echoes no flags when it finds or stores nothing.
        if token.is_none() && matches!(code, b"VA" | b"HD") {
            return Err(Fault::Malformed("it does not echo the request's O token"));
        }
        drop(words);
        if let Some(key) = &key {
            value.name(key, head);
        }
        Ok(true)
    }
}
