//! Redis. A request is an array of bulk strings, and its reply carries no id.

pub mod cluster;
mod lookups;
mod reply;
mod sequence;
mod words;

use crate::core::short_cut::{BlockWriter, ShortKey};
use crate::core::{
    Codec, Expiry, Fault, Fields, Filling, Framing, Login, Operation, Properties, Reader, Request,
    Shape, SimpleReply, Template, Unsupported, Writer,
};
use Argument::{Keys, Value, Word};
use reply::{Expected, ReplyState};
use sequence::Sequence;
use words::announce;

const OFFERED: &str = "get, mget, set, setex, add, replace, append, delete, incr, decr, touch, scan, wait, command or custom";

enum Argument<'a> {
    Word(&'a str),
    /// This many arguments.
    Keys(u16),
    Value,
    Seconds(u32),
    Filled(Template),
}

#[derive(Clone)]
enum Part {
    /// Neighbouring words, ready to send.
    Encoded(Vec<u8>),
    Keys,
    Value,
    Seconds(u32),
    Filled(Template),
}

#[derive(Clone)]
pub(crate) struct Redis {
    parts: Vec<Part>,
    shape: Shape,
    expected: Expected,
    /// In place of the parts.
    sequence: Option<Box<Sequence>>,
}

/// The parts may hold a password.
impl std::fmt::Debug for Redis {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("Redis").field("expected", &self.expected).finish_non_exhaustive()
    }
}

impl Redis {
    fn set(Expiry(seconds): Expiry, condition: Option<&str>) -> Self {
        let mut arguments = vec![Word("SET"), Keys(1), Value];
        if seconds != 0 {
            arguments.extend([Word("EX"), Argument::Seconds(seconds)]);
        }
        arguments.extend(condition.map(Word));
        Self::of(Expected::Status, arguments)
    }

    fn custom(template: &str) -> Result<Self, Unsupported> {
        let words = words::of(template)?;
        let arguments = words.into_iter().map(|word| match Template::new(word) {
            template if template.takes_key() || template.takes_value() => {
                Argument::Filled(template)
            }
            _ => Word(word),
        });
        Ok(Self::of(Expected::Anything, arguments))
    }

    fn of<'a>(expected: Expected, arguments: impl IntoIterator<Item = Argument<'a>>) -> Self {
        let arguments: Vec<_> = arguments.into_iter().collect();
        let width =
            |argument: &Argument<'_>| if let Keys(keys) = *argument { keys.into() } else { 1 };
        let count: usize = arguments.iter().map(width).sum();
        let mut parts = vec![Part::Encoded(format!("*{count}\r\n").into())];
        let mut shape = Shape::new(0, expected.reads(), false);
        for argument in arguments {
            let part = match argument {
                Word(word) => Part::Encoded(format!("${}\r\n{word}\r\n", word.len()).into()),
                Keys(keys) => {
                    shape.keys = keys;
                    Part::Keys
                }
                Value => {
                    shape.sends_value = true;
                    Part::Value
                }
                Argument::Seconds(seconds) => Part::Seconds(seconds),
                Argument::Filled(template) => {
                    shape.keys |= u16::from(template.takes_key());
                    shape.sends_value |= template.takes_value();
                    Part::Filled(template)
                }
            };
            match (parts.last_mut(), part) {
                (Some(Part::Encoded(before)), Part::Encoded(more)) => before.extend(more),
                (_, part) => parts.push(part),
            }
        }
        Self { parts, shape, expected, sequence: None }
    }
}

impl Codec for Redis {
    const PROPERTIES: Properties =
        Properties { max_stream_request: 512 << 20, ..Properties::new("redis") };
    type State = ReplyState;

    fn new(operation: Option<&Operation>, _: Framing) -> Result<Self, Unsupported> {
        let Some(operation) = operation else {
            return Ok(Self::of(Expected::Status, [Word("PING")]));
        };
        let on_key = |name| Self::of(Expected::Integer, [Word(name), Keys(1)]);
        Ok(match *operation {
            Operation::Get => Self::of(Expected::Value, [Word("GET"), Keys(1)]),
            Operation::MultiGet(keys) => {
                Self::of(Expected::Values(keys), [Word("MGET"), Keys(keys)])
            }
            Operation::Set(expiry) => Self::set(expiry, None),
            Operation::Add(expiry) => Self::set(expiry, Some("NX")),
            Operation::Replace(expiry) => Self::set(expiry, Some("XX")),
            Operation::SetEx(Expiry(0)) => {
                return Err(Unsupported("setex needs an expiry; give one, or use set".into()));
            }
            Operation::SetEx(Expiry(seconds)) => Self::of(
                Expected::Status,
                [Word("SETEX"), Keys(1), Word(&seconds.to_string()), Value],
            ),
            Operation::Append => Self::of(Expected::Integer, [Word("APPEND"), Keys(1), Value]),
            Operation::Delete => on_key("DEL"),
            Operation::Incr => on_key("INCR"),
            Operation::Decr => on_key("DECR"),
            // EXPIRE with 0 would delete the key.
            Operation::Touch(Expiry(0)) => on_key("PERSIST"),
            Operation::Touch(Expiry(seconds)) => {
                Self::of(Expected::Integer, [Word("EXPIRE"), Keys(1), Word(&seconds.to_string())])
            }
            Operation::Scan(0) => return Err(Unsupported::empty_scan()),
            Operation::Scan(count) => {
                Self::of(Expected::Array, ["SCAN", "0", "COUNT", &count.to_string()].map(Word))
            }
            Operation::Wait { replicas, timeout_ms } => Self::of(
                Expected::Integer,
                ["WAIT", &replicas.to_string(), &timeout_ms.to_string()].map(Word),
            ),
            Operation::Custom(ref template) => Self::custom(template)?,
            Operation::Commands(ref templates) => {
                let sequence = Box::new(Sequence::new(templates)?);
                let (shape, expected) = (sequence.shape(), Expected::Anything);
                Self { parts: Vec::new(), shape, expected, sequence: Some(sequence) }
            }
            _ => return Err(Unsupported::operation("redis", operation, OFFERED)),
        })
    }

    fn shape(&self) -> Shape {
        self.shape
    }

    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>) {
        if let Some(sequence) = &self.sequence {
            return sequence.write(fields, out);
        }
        let Fields { keys, value, value_len, expiry, .. } = fields;
        let mut keys = keys.peekable();
        for part in &self.parts {
            match part {
                Part::Encoded(bytes) => _ = out.put(bytes),
                Part::Keys => {
                    for key in &mut keys {
                        announce(out, key.len()).put(key).put(b"\r\n");
                    }
                }
                Part::Value => _ = announce(out, value_len).value(value, value_len).put(b"\r\n"),
                Part::Seconds(own) => {
                    let seconds = expiry.unwrap_or(*own);
                    let digits = seconds.checked_ilog10().unwrap_or(0) as usize + 1;
                    announce(out, digits).decimal(seconds.into()).put(b"\r\n");
                }
                Part::Filled(template) => {
                    let key = keys.peek().copied().unwrap_or_default();
                    let filling = Filling { key, value, value_len };
                    template.write(filling, announce(out, template.len(filling)));
                    out.put(b"\r\n");
                }
            }
        }
    }

    #[inline(always)]
    fn write_simple(&self, request: &Request<'_>, out: &mut [u8]) -> Option<usize> {
        // Only a get expects one value.
        let key = ShortKey::of(request).filter(|_| self.expected == Expected::Value)?;
        let start = BlockWriter::new(out)?.put(b"*2\r\n$3\r\nGET\r\n$").decimal(key.len as u32);
        Some(start.put(b"\r\n").key(key).put(b"\r\n").len)
    }

    #[inline(always)]
    fn read_simple(&self, _id: Option<u32>, input: &[u8]) -> Option<(SimpleReply, usize)> {
        reply::read_simple(self.expected, input)
    }

    #[inline]
    fn read_head(
        &self,
        _id: u32,
        state: &mut ReplyState,
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault> {
        match &self.sequence {
            None => reply::read_head(self.expected, state, reader, input),
            Some(sequence) => reply::read_steps(sequence.steps(), state, reader, input),
        }
    }

    /// AUTH comes first, because a server that wants it refuses the others.
    fn greeting(login: Login<'_>, _: Framing) -> Result<Vec<Self>, Unsupported> {
        let mut commands = Vec::new();
        if let Some(password) = login.password {
            let words = [Some("AUTH"), login.user, Some(password)];
            commands.push(Self::of(Expected::Login, words.into_iter().flatten().map(Word)));
        } else if login.user.is_some() {
            return Err(Unsupported("a Redis user needs a password; give one too".into()));
        }
        if login.resp3 {
            commands.push(Self::of(Expected::Anything, ["HELLO", "3"].map(Word)));
        }
        if login.database != 0 {
            commands.push(Self::of(
                Expected::Status,
                ["SELECT", &login.database.to_string()].map(Word),
            ));
        }
        Ok(commands)
    }

    fn skip_unsolicited(
        state: &mut ReplyState,
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<(), Fault> {
        reply::skip_pushes(state, reader, input)
    }
}
