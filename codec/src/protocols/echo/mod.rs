//! xylem-echo: an id and a delay in microseconds, each a little-endian `u64`, sent back unchanged.

use crate::core::{
    Codec, Fault, Fields, Framing, Operation, Properties, Reader, Shape, Unsupported, Writer,
};

const MESSAGE_LEN: usize = 16;

#[derive(Clone, Debug)]
pub(crate) struct Echo {
    delay_us: u64,
}

impl Codec for Echo {
    const PROPERTIES: Properties = Properties {
        can_store: false,
        max_stream_request: MESSAGE_LEN,
        max_datagram_request: MESSAGE_LEN,
        max_datagram_reply: MESSAGE_LEN,
        ..Properties::new("xylem-echo")
    };
    type State = ();

    fn new(operation: Option<&Operation>, _: Framing) -> Result<Self, Unsupported> {
        match operation {
            None => Ok(Self { delay_us: 0 }),
            Some(&Operation::Echo { delay_us }) => Ok(Self { delay_us }),
            Some(other) => Err(Unsupported::operation("xylem-echo", other, "echo")),
        }
    }

    fn shape(&self) -> Shape {
        Shape::new(0, 0, false)
    }

    fn write<'a>(&self, fields: Fields<'a, impl Iterator<Item = &'a [u8]>>, out: &mut Writer<'_>) {
        out.put(&u64::from(fields.id).to_le_bytes()).put(&self.delay_us.to_le_bytes());
    }

    fn read_head(
        &self,
        id: u32,
        _: &mut (),
        reader: &mut Reader,
        input: &mut &[u8],
    ) -> Result<bool, Fault> {
        let Some(message) = reader.head.fixed::<MESSAGE_LEN>(input) else { return Ok(false) };
        if message[..8] != u64::from(id).to_le_bytes() {
            return Err(Fault::Foreign);
        }
        if message[8..] != self.delay_us.to_le_bytes() {
            return Err(Fault::Malformed("it does not echo the request's delay"));
        }
        reader.summary.last = true;
        Ok(true)
    }

    fn datagram_id(datagram: &[u8]) -> Option<u16> {
        datagram.first_chunk().copied().map(u16::from_le_bytes)
    }
}
