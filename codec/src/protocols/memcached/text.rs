//! The classic text protocol. Its replies carry no id.

use super::login::{self, Credentials};
use super::task::{CAS_TOKEN, KEY_REMEDY, Mode, Task, properties, words};
use crate::core::short_cut::{BlockWriter, ShortKey, Variable, has_at, short_length, word_len};
use crate::core::{
    Body, Codec, Fault, Fields, Framing, KeyCopy, Login, Messages, Operation, Properties, Reader,
    Request, Shape, SimpleReply, Unsupported, WRONG_KIND, Writer, decimal,
};

#[derive(Clone, Debug)]
pub(crate) struct Text {
    task: Task,
    /// In place of the task.
    login: Option<Credentials>,
}

impl Codec for Text {
    const PROPERTIES: Properties =
        Properties { key_remedy: KEY_REMEDY, ..properties("memcached-ascii") };
    type State = ();

    fn new(operation: Option<&Operation>, _: Framing) -> Result<Self, Unsupported> {
        Ok(Self { task: Task::new(operation)?, login: None })
    }

    fn greeting(login: Login<'_>, framing: Framing) -> Result<Vec<Self>, Unsupported> {
        let (login, probe) = (Credentials::of_text(login, framing)?, Self::new(None, framing)?);
        Ok(Vec::from_iter(login.is_some().then_some(Self { login, ..probe })))
    }

    fn shape(&self) -> Shape {
        self.task.shape(Messages::HitsOnly)
    }

    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>) {
        if let Some(credentials) = &self.login {
            return credentials.write_text(out);
        }
        out.put(match self.task {
            Task::Get | Task::MultiGet(_) => b"get",
            Task::Store(Mode::Set, _) => b"set",
            Task::Store(Mode::Add, _) => b"add",
            Task::Store(Mode::Replace, _) => b"replace",
            Task::Gets => b"gets",
            Task::Store(Mode::Cas, _) => b"cas",
            Task::Store(Mode::Append, _) => b"append",
            Task::Store(Mode::Prepend, _) => b"prepend",
            Task::Delete => b"delete",
            Task::Incr => b"incr",
            Task::Decr => b"decr",
            Task::Touch(_) => b"touch",
            Task::Probe => b"version",
        });
        for key in fields.keys {
            out.put(b" ").put(key);
        }
        match self.task.expiring(fields.expiry) {
            Task::Store(mode, lifetime) => {
                out.put(b" 0 ").decimal(lifetime.into()).put(b" ").decimal(fields.value_len as u64);
                if mode == Mode::Cas {
                    out.put(b" ").decimal(CAS_TOKEN);
                }
                out.put(b"\r\n").value(fields.value, fields.value_len)
            }
            Task::Incr | Task::Decr => out.put(b" 1"),
            Task::Touch(lifetime) => out.put(b" ").decimal(lifetime.into()),
            _ => out,
        }
        .put(b"\r\n");
    }

    #[inline(always)]
    fn write_simple(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
        match self.task {
            Task::Get => {
                let (key, line) = (ShortKey::of(request)?, BlockWriter::new(out)?);
                Some(line.put(b"get ").key(key).put(b"\r\n").len)
            }
            Task::Store(Mode::Set, lifetime) => write_set(*request, lifetime, out),
            _ => None,
        }
    }

    #[inline(always)]
    fn read_simple(&self, _id: Option<u32>, input: &[u8]) -> Option<(SimpleReply, usize)> {
        match self.task {
            Task::Get => read_get(input),
            Task::Store(..) => input.starts_with(b"STORED\r\n").then_some((SimpleReply::Done, 8)),
            _ => None,
        }
    }

    fn variable_bytes(&self, reply: &[u8]) -> Option<Variable> {
        let key_at = b"VALUE ".len();
        let word = key_at..key_at + word_len(reply.strip_prefix(b"VALUE ")?)?;
        let value_at = reply.iter().position(|&byte| byte == b'\n')? + 1;
        Some(Variable { word, anything: value_at..reply.len() - b"\r\nEND\r\n".len(), id_at: None })
    }

    fn read_head(
        &self,
        _id: u32,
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
        summary.last = true;
        let Some(mut words) = words(&line, summary)? else { return Ok(true) };
        match (self.task, words.next()) {
            (Task::Get | Task::Gets | Task::MultiGet(_), Some(b"VALUE")) => {
                let key = words.next().filter(|_| value.is_on).map(KeyCopy::new);
                let len = value_len(words).ok_or(Fault::Malformed("a VALUE line is garbled"))?;
                summary.answer(true, self.task.reads())?;
                summary.last = false;
                *body = Body::block(len.into());
                value.expect(len.into());
                if let Some(key) = &key {
                    value.name(key, head);
                }
            }
            (Task::Probe, Some(b"VERSION")) => {}
            (task, Some(word)) if ends_reply(task, word) && words.next().is_none() => {}
            _ => return Err(WRONG_KIND),
        }
        Ok(true)
    }
}

#[inline(never)]
fn write_set(request: Request<'_>, lifetime: u32, out: &mut [u8]) -> Option<usize> {
    let line = BlockWriter::new(out)?.put(b"set ").key(ShortKey::of(&request)?).put(b" 0 ");
    let value_len = u32::try_from(request.value.len()).ok().filter(|&len| len < 1 << 30)?;
    let line_len = line.decimal(lifetime).put(b" ").decimal(value_len).put(b"\r\n").len;
    let len = line_len + request.value.len() + 2;
    let (value, ending) = out.get_mut(line_len..len)?.split_last_chunk_mut()?;
    value.copy_from_slice(request.value);
    *ending = *b"\r\n";
    Some(len)
}

/// Recognises a miss, or a hit with flags 0.
#[inline(always)]
fn read_get(input: &[u8]) -> Option<(SimpleReply, usize)> {
    let Some(from_key) = input.strip_prefix(b"VALUE ") else {
        return input.starts_with(b"END\r\n").then_some((SimpleReply::Miss, 5));
    };
    let key_len = word_len(from_key).filter(|&len| len > 0)?;
    let after_key: &[u8; 9] = from_key.get(key_len..)?.first_chunk()?;
    let length = after_key.strip_prefix(b" 0 ")?.first_chunk()?;
    let (value_len, digits) = short_length(length, *b"\r\n")?;
    let value_end = b"VALUE  0 \r\n".len() + key_len + digits + value_len;
    has_at(input, value_end, b"\r\nEND\r\n").then_some((SimpleReply::Hit, value_end + 7))
}

/// From `FLAGS LENGTH`.
fn value_len<'a>(mut words: impl Iterator<Item = &'a [u8]>) -> Option<u32> {
    decimal::<u32>(words.next()?)?;
    decimal(words.next()?)
}

fn ends_reply(task: Task, word: &[u8]) -> bool {
    match (task, word) {
        (Task::Get | Task::Gets | Task::MultiGet(_), b"END")
        | (Task::Store(..), b"STORED" | b"NOT_STORED" | b"EXISTS" | b"NOT_FOUND")
        | (Task::Delete, b"DELETED" | b"NOT_FOUND")
        | (Task::Touch(_), b"TOUCHED" | b"NOT_FOUND")
        | (Task::Incr | Task::Decr, b"NOT_FOUND") => true,
        (Task::Incr | Task::Decr, number) => decimal::<u64>(number).is_some(),
        _ => false,
    }
}
