//! ycsb-client's protocol: one line each way. Its replies carry no id.

use crate::core::{
    Body, Codec, Expiry, Fault, Fields, Framing, Operation, Properties, Reader, Shape, Unsupported,
    ValueTracker, WRONG_KIND, Writer,
};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Ycsb {
    Get,
    GetExisting,
    Set,
}

/// The protocol has no escapes, and a line feed would start another request.
fn on_the_wire(byte: u8) -> u8 {
    if byte <= b' ' { b'x' } else { byte }
}

impl Codec for Ycsb {
    const PROPERTIES: Properties = Properties {
        key_remedy: Some("remove it"),
        escape: Some(on_the_wire),
        ..Properties::new("ycsb-line")
    };
    type State = ();

    fn new(operation: Option<&Operation>, _: Framing) -> Result<Self, Unsupported> {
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

    fn read_head(
        &self,
        _id: u32,
        _: &mut (),
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault> {
        let Reader { head, body, summary, value } = reader;
        let Some(start) = head.sized::<4>(input, |first| if first == b'E' { 4 } else { 3 }) else {
            return Ok(false);
        };
        match (self, &start) {
            (Self::Get | Self::GetExisting, b"OK \0") => {
                summary.answer(true, 1)?;
                *body = Body::rest_of_line();
                value.expect(ValueTracker::UNTIL_LAST_BYTE);
            }
            (Self::Get, b"ERR\n") | (Self::Set, b"OK\n\0") => {}
            (Self::GetExisting | Self::Set, b"ERR\n") => summary.fail(b"ERR"),
            _ => return Err(WRONG_KIND),
        }
        summary.last = true;
        Ok(true)
    }
}
