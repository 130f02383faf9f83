//! The meta commands. Replies echo the request's id in an `O` token.

use super::{Mode, Task, words};
use crate::Framing;
use crate::command::{Codec, Messages, Shape};
use crate::observer::Name;
use crate::reader::{Body, Fault, State, WRONG_KIND, decimal};
use crate::writer::{Fields, Writer};

/// With whether a multi-get on a stream asks for its keys back.
#[derive(Clone, Debug)]
pub(crate) struct Meta(pub Task, pub Framing, pub bool);

impl Codec for Meta {
    fn shape(&self) -> Shape {
        self.0.shape(Messages::EveryKey)
    }

    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>) {
        for key in fields.keys {
            match self.0 {
                Task::Get => out.put(b"mg ").put(key).put(b" v"),
                Task::MultiGet(_) => out.put(b"mg ").put(key).put(match self.1 {
                    Framing::Stream if self.2 => b" v q k",
                    Framing::Stream => b" v q",
                    // The echoed key tells two answers from one that was doubled.
                    Framing::Datagram => b" v k",
                }),
                Task::Store(mode, lifetime) => {
                    out.put(b"ms ").put(key).put(b" ").decimal(fields.value_len as u64);
                    out.put(b" T").decimal(lifetime.into()).put(match mode {
                        Mode::Set => b"",
                        Mode::Add => b" ME",
                        Mode::Replace => b" MR",
                    })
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
        match self.0 {
            Task::Store(..) => out.value(fields.value, fields.value_len).put(b"\r\n"),
            Task::MultiGet(_) | Task::Probe => out.put(b"mn\r\n"),
            _ => out,
        };
    }

    fn read_head(&self, id: u32, state: &mut State, input: &mut &[u8]) -> Result<bool, Fault> {
        let State { head, body, tally, watch, .. } = state;
        let Some(line) = head.line(input)? else { return Ok(false) };
        tally.last = !self.0.is_multi_get();
        let Some(mut words) = words(&line, tally)? else { return Ok(true) };
        let code = words.next().unwrap_or_default();
        let mut key = None;
        if code == b"VA" {
            let len = words.next().and_then(decimal::<u32>);
            let len = len.ok_or(Fault::Malformed("a VA line has no length"))?.into();
            *body = Body::block(len);
            if watch.is_on {
                watch.expect(len);
                key = words.clone().find_map(|word| word.strip_prefix(b"k")).map(Name::new);
            }
        }
        let token = words.find_map(|word| word.strip_prefix(b"O"));
        if token.is_some_and(|token| decimal(token) != Some(id)) {
            return Err(Fault::Foreign);
        }
        match (self.0, code) {
            (Task::MultiGet(_) | Task::Probe, b"MN") => {
                tally.last = true;
                return Ok(true);
            }
            (Task::Get | Task::MultiGet(_), b"VA" | b"EN") => {
                tally.answer(code == b"VA", self.0.reads())?;
            }
            (Task::Store(..), b"HD" | b"NS" | b"EX" | b"NF")
            | (Task::Delete, b"HD" | b"NF" | b"EX")
            | (Task::Incr | Task::Decr, b"VA" | b"NF" | b"NS" | b"EX")
            | (Task::Touch(_), b"HD" | b"EN") => {}
            _ => return Err(WRONG_KIND),
        }
        token.ok_or(Fault::Malformed("it does not echo the request's O token"))?;
        drop(words);
        if let Some(key) = &key {
            watch.name(key, head);
        }
        Ok(true)
    }
}
