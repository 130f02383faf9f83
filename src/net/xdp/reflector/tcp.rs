//! Just enough of a TCP server for a wire that never loses or reorders a reply.

use smoltcp::wire::{TcpPacket, TcpSeqNumber};

use super::headers::{self, Head, SEGMENT_AT, field, set_field};
use super::link::FIRST_PORT;
use super::replies::Replies;
use super::request::{self, Error};
use crate::net::{Endpoint, EndpointConfig, MIN_WINDOW, per_connection};

const MSS: usize = 1460;
const MSS_OPTION: [u8; 4] = [2, 4, (MSS >> 8) as u8, MSS as u8];
const HEADER_LEN: usize = 20;
const CHECKSUM_AT: usize = SEGMENT_AT + 16;
const FIN: u8 = 0x01;
const SYN: u8 = 0x02;
const ACK: u8 = 0x10;

#[derive(Default)]
struct Connection {
    /// The sequence number of the client's SYN.
    first: Option<TcpSeqNumber>,
    receive_next: TcpSeqNumber,
    send_next: TcpSeqNumber,
    /// The start of a request whose end has not come.
    partial: Vec<u8>,
}

/// The answer to the latest segment.
struct Output {
    is_due: bool,
    request: Head,
    connection: usize,
    flags: u8,
    bytes: Vec<u8>,
    sent: usize,
}

pub struct Server {
    connections: Vec<Connection>,
    output: Output,
}

impl Server {
    pub fn new(endpoints: &[EndpointConfig]) -> Self {
        let connection = |config: &EndpointConfig| match config.endpoint {
            Endpoint::Tcp(_) => {
                let in_segment = MSS.min(config.depth * config.max_request_len);
                let partial = Vec::with_capacity(config.max_request_len + in_segment);
                Connection { partial, ..Connection::default() }
            }
            _ => Connection::default(),
        };
        let bytes = Vec::with_capacity(MIN_WINDOW);
        Self {
            connections: per_connection(endpoints).map(connection).collect(),
            output: Output {
                is_due: false,
                request: [0; _],
                connection: 0,
                flags: 0,
                bytes,
                sent: 0,
            },
        }
    }

    /// Whether [`Self::transmit`] has a frame to write. Until it has none, nothing may be received.
    #[inline]
    pub fn has_output(&self) -> bool {
        self.output.is_due
    }

    #[inline(never)]
    pub fn receive(&mut self, frame: &[u8], replies: &mut Replies) {
        let segment = TcpPacket::new_unchecked(&frame[SEGMENT_AT..headers::packet_end(frame)]);
        let index = usize::from(segment.src_port() - FIRST_PORT);
        let (connection, output) = (&mut self.connections[index], &mut self.output);
        let start = segment.seq_number();
        if segment.syn() && connection.first.replace(start) != Some(start) {
            connection.receive_next = start;
            connection.partial.clear();
        }
        // A worker that was kept off its core sends again what has been answered already.
        let end = start + segment.segment_len();
        if start > connection.receive_next || end <= connection.receive_next {
            return;
        }
        let payload = &segment.payload()[connection.receive_next - start..];
        connection.receive_next = end;

        (output.is_due, output.request, output.connection) = (true, field(frame, 0), index);
        output.flags = ACK | (u8::from(segment.syn()) * SYN) | (u8::from(segment.fin()) * FIN);
        output.bytes.clear();
        output.sent = 0;
        let partial = &mut connection.partial;
        if partial.is_empty() {
            let used = answer_all(payload, replies, &mut output.bytes);
            partial.extend_from_slice(&payload[used..]);
        } else {
            partial.extend_from_slice(payload);
            let used = answer_all(partial, replies, &mut output.bytes);
            partial.drain(..used);
        }
    }

    /// Writes the next frame of the answer, and returns its length.
    #[inline(never)]
    pub fn transmit(&mut self, frame: &mut [u8]) -> usize {
        let output = &mut self.output;
        let connection = &mut self.connections[output.connection];
        let payload = &output.bytes[output.sent..output.bytes.len().min(output.sent + MSS)];
        output.sent += payload.len();
        output.is_due = output.sent < output.bytes.len();
        let flags = if output.is_due { ACK } else { output.flags };
        // A SYN has an option and no data.
        let (header_len, rest) = match flags & SYN {
            0 => (HEADER_LEN, payload),
            _ => (HEADER_LEN + MSS_OPTION.len(), &MSS_OPTION[..]),
        };
        let (header, room) = frame[SEGMENT_AT..].split_at_mut(HEADER_LEN);
        set_field(header, 4, connection.send_next.0.to_be_bytes());
        set_field(header, 8, connection.receive_next.0.to_be_bytes());
        // The header's length, the flags, the largest window, no checksum yet and no urgent data.
        set_field(header, 12, [(header_len as u8 / 4) << 4, flags, 0xff, 0xff, 0, 0, 0, 0]);
        room[..rest.len()].copy_from_slice(rest);
        connection.send_next += payload.len() + usize::from(flags & (SYN | FIN) != 0);
        headers::complete(&output.request, frame, SEGMENT_AT + HEADER_LEN + rest.len(), CHECKSUM_AT)
    }
}

/// Appends the replies to the whole requests in `input`, and returns how many bytes those took.
fn answer_all(input: &[u8], replies: &mut Replies, output: &mut Vec<u8>) -> usize {
    let mut used = 0;
    while used < input.len() {
        let mut rest = &input[used..];
        let parsed = request::parse(&mut rest);
        used = match parsed {
            Ok(_) => input.len() - rest.len(),
            Err(Error::Incomplete) => break,
            Err(Error::Unknown) => input.len(),
        };
        replies.answer(parsed.ok()).iter().for_each(|part| output.extend_from_slice(part));
    }
    used
}
