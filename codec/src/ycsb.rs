//! ycsb-client's protocol: one line each way. Its replies carry no id.

use crate::command::{Codec, Shape};
use crate::observer::Watch;
use crate::reader::{Body, Fault, State, WRONG_KIND};
use crate::writer::{Fields, Writer};
use crate::{Expiry, Operation, Unsupported};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ycsb {
    Get,
    GetExisting,
    Set,
}

impl Ycsb {
    /// With no operation, the probe.
    pub fn new(operation: Option<&Operation>) -> Result<Self, Unsupported> {
        match operation {
            None | Some(Operation::Get) => Ok(Self::Get),
            Some(Operation::GetExisting) => Ok(Self::GetExisting),
            Some(Operation::Set(Expiry(0))) => Ok(Self::Set),
            Some(Operation::Set(_)) => {
                Err(Unsupported("ycsb-line has no expiry; set without one".into()))
            }
            Some(other) => Err(Unsupported::operation("ycsb-line", other, "get or set")),
        }
    }
}

/// The protocol has no escapes, and a line feed would start another request.
pub(crate) fn on_the_wire(byte: u8) -> u8 {
    if byte <= b' ' { b'x' } else { byte }
}

impl Codec for Ycsb {
    fn shape(&self) -> Shape {
        Shape::new(1, (*self != Self::Set).into(), *self == Self::Set)
    }

    fn write<'a>(
        &self,
        mut fields: Fields<'a, impl Iterator<Item = &'a [u8]>>,
        out: &mut Writer<'_>,
    ) {
        let key = fields.keys.next().unwrap_or_default();
        if *self != Self::Set {
            out.put(b"GET ").put(key);
        } else {
            out.put(b"SET ").put(key).put(b" ").value(fields.value, fields.value_len);
            for byte in out.tail(fields.value.len()) {
                *byte = on_the_wire(*byte);
            }
        }
        out.put(b"\n");
    }

    fn read_head(&self, _id: u32, state: &mut State, input: &mut &[u8]) -> Result<bool, Fault> {
        let State { head, body, tally, watch, .. } = state;
        let Some(start) = head.sized::<4>(input, |first| if first == b'E' { 4 } else { 3 }) else {
            return Ok(false);
        };
        match (self, &start) {
            (Self::Get | Self::GetExisting, b"OK \0") => {
                tally.answer(true, 1)?;
                *body = Body::rest_of_line();
                watch.expect(Watch::UNTIL_LAST_BYTE);
            }
            (Self::Get, b"ERR\n") | (Self::Set, b"OK\n\0") => {}
            (Self::GetExisting | Self::Set, b"ERR\n") => tally.fail(b"ERR"),
            _ => return Err(WRONG_KIND),
        }
        tally.last = true;
        Ok(true)
    }
}
