//! The classic text protocol. Its replies carry no id.

use super::{Mode, Task, words};
use crate::command::{Codec, Messages, Shape};
use crate::observer::Name;
use crate::reader::{Body, Fault, State, WRONG_KIND, decimal};
use crate::writer::{Fields, Writer};

#[derive(Clone, Debug)]
pub(crate) struct Text(pub Task);

impl Codec for Text {
    fn shape(&self) -> Shape {
        self.0.shape(Messages::HitsOnly)
    }

    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>) {
        out.put(match self.0 {
            Task::Get | Task::MultiGet(_) => b"get",
            Task::Store(Mode::Set, _) => b"set",
            Task::Store(Mode::Add, _) => b"add",
            Task::Store(Mode::Replace, _) => b"replace",
            Task::Delete => b"delete",
            Task::Incr => b"incr",
            Task::Decr => b"decr",
            Task::Touch(_) => b"touch",
            Task::Probe => b"version",
        });
        for key in fields.keys {
            out.put(b" ").put(key);
        }
        match self.0 {
            Task::Store(_, lifetime) => {
                out.put(b" 0 ").decimal(lifetime.into()).put(b" ");
                out.decimal(fields.value_len as u64)
                    .put(b"\r\n")
                    .value(fields.value, fields.value_len)
            }
            Task::Incr | Task::Decr => out.put(b" 1"),
            Task::Touch(lifetime) => out.put(b" ").decimal(lifetime.into()),
            _ => out,
        }
        .put(b"\r\n");
    }

    fn read_head(&self, _id: u32, state: &mut State, input: &mut &[u8]) -> Result<bool, Fault> {
        let State { head, body, tally, watch, .. } = state;
        let Some(line) = head.line(input)? else { return Ok(false) };
        tally.last = true;
        let Some(mut words) = words(&line, tally)? else { return Ok(true) };
        match (self.0, words.next()) {
            (Task::Get | Task::MultiGet(_), Some(b"VALUE")) => {
                let key = words.next().filter(|_| watch.is_on).map(Name::new);
                let len = value_len(words).ok_or(Fault::Malformed("a VALUE line is garbled"))?;
                tally.answer(true, self.0.reads())?;
                tally.last = false;
                *body = Body::block(len.into());
                watch.expect(len.into());
                if let Some(key) = &key {
                    watch.name(key, head);
                }
            }
            (Task::Probe, Some(b"VERSION")) => {}
            (task, Some(word)) if ends_reply(task, word) && words.next().is_none() => {}
            _ => return Err(WRONG_KIND),
        }
        Ok(true)
    }
}

/// From `FLAGS LENGTH`.
fn value_len<'a>(mut words: impl Iterator<Item = &'a [u8]>) -> Option<u32> {
    decimal::<u32>(words.next()?)?;
    decimal(words.next()?)
}

fn ends_reply(task: Task, word: &[u8]) -> bool {
    match (task, word) {
        (Task::Get | Task::MultiGet(_), b"END")
        | (Task::Store(..), b"STORED" | b"NOT_STORED" | b"EXISTS" | b"NOT_FOUND")
        | (Task::Delete, b"DELETED" | b"NOT_FOUND")
        | (Task::Touch(_), b"TOUCHED" | b"NOT_FOUND")
        | (Task::Incr | Task::Decr, b"NOT_FOUND") => true,
        (Task::Incr | Task::Decr, number) => decimal::<u64>(number).is_some(),
        _ => false,
    }
}
