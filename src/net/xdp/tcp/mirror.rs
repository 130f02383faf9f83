//! The mirror for TCP: just enough of a server for a wire that never loses or reorders.

use std::net::SocketAddr;

use smoltcp::wire::{TcpControl, TcpPacket, TcpRepr, TcpSeqNumber};

use super::framer::{Framer, bare};
use super::{Stack, WithTcp};
use crate::net::xdp::frame::Packet;
use crate::net::xdp::mirror::{self, Answer, CLIENT, FIRST_PORT, FRAMES, KEY_LEN, Ring, SERVER};
use crate::net::xdp::rings::{RECEIVE_BATCH, Rings};
use crate::net::{Endpoint, EndpointConfig};

/// The mirror ignores windows, so the replies to all that is in flight must fit the smallest.
pub const DEEPEST: usize = 256;
const MSS: usize = 1460;
const LONGEST_REQUEST: usize = 27;

#[derive(Clone, Copy, Default)]
struct Session {
    next: TcpSeqNumber,
    /// As much of a request as has come.
    request: [u8; LONGEST_REQUEST],
    len: u8,
}

pub struct Mirror {
    pub(super) requests: Ring,
    pub(super) replies: Ring,
    batch_end: usize,
    answer: Answer,
    framer: Framer,
    sessions: Vec<Session>,
    /// The replies to one segment.
    output: Vec<u8>,
}

/// One worker's back end. A request is taken to end two bytes after its key.
pub fn open(bundles: &[EndpointConfig], answer: Answer) -> WithTcp<Mirror> {
    let endpoint = Endpoint::Tcp(SocketAddr::from((SERVER, mirror::SERVER_PORT)));
    let redirect =
        |bundle: &EndpointConfig| EndpointConfig { endpoint: endpoint.clone(), ..bundle.clone() };
    let bundles: Vec<_> = bundles.iter().map(redirect).collect();
    let ports: Vec<_> = mirror::ports(&bundles).collect();
    let rings = Mirror {
        requests: Ring::new(),
        replies: Ring::new(),
        batch_end: 0,
        answer,
        framer: Framer::new(mirror::path(SERVER), SocketAddr::from((CLIENT, 0))),
        sessions: vec![Session::default(); ports.len()],
        output: Vec::with_capacity(DEEPEST * answer.reply.len()),
    };
    let stack = Stack::new(&bundles, &ports, |_| mirror::path(CLIENT));
    WithTcp { xdp: mirror::around(rings, &bundles), stack }
}

impl Mirror {
    /// Kept apart, so that a profile shows what is not xgen's own cost.
    #[inline(never)]
    fn answer_next(&mut self) {
        let Self { requests, replies, answer, framer, sessions, output, .. } = self;
        requests.head += 1;
        let frame = &*requests.frame(requests.head - 1);
        let packet = Packet::locate(frame).expect("xgen made the frame");
        let segment = TcpPacket::new_unchecked(packet.segment(frame));
        if segment.segment_len() == 0 {
            return;
        }
        let session = &mut sessions[usize::from(segment.src_port() - FIRST_PORT)];
        let request_len = answer.key_in_request + KEY_LEN + 2;
        let mut input = segment.payload();
        output.clear();
        if session.len == 0 && input == answer.probe.0 {
            output.extend_from_slice(answer.probe.1);
            input = &[];
        }
        while !input.is_empty() {
            let missing = &mut session.request[session.len.into()..request_len];
            let part = input.split_off(..missing.len().min(input.len())).expect("it is in range");
            missing[..part.len()].copy_from_slice(part);
            session.len += part.len() as u8;
            if usize::from(session.len) == request_len {
                let key_at = output.len() + answer.key_in_reply;
                output.extend_from_slice(answer.reply);
                output[key_at..][..KEY_LEN]
                    .copy_from_slice(&session.request[answer.key_in_request..][..KEY_LEN]);
                session.len = 0;
            }
        }
        let control = match (segment.syn(), segment.fin()) {
            (true, _) => TcpControl::Syn,
            (_, true) => TcpControl::Fin,
            _ => TcpControl::None,
        };
        if segment.syn() {
            session.len = 0;
        }
        for payload in output.chunks(MSS).chain(output.is_empty().then_some(&[][..])) {
            let reply = TcpRepr {
                ack_number: Some(segment.seq_number() + segment.segment_len()),
                max_seg_size: segment.syn().then_some(MSS as u16),
                payload,
                ..bare((segment.dst_port(), segment.src_port()), control, session.next)
            };
            session.next += reply.segment_len();
            replies.push(|out| framer.write(out, &reply));
        }
    }
}

impl Rings for Mirror {
    #[inline]
    fn has_room(&self) -> bool {
        self.requests.len() < FRAMES
    }

    #[inline]
    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let has_room = self.has_room();
        if has_room {
            self.requests.push(fill);
        }
        has_room
    }

    /// TCP's frames need no finishing.
    #[inline]
    fn transmit(&mut self, _finish: impl FnMut(&mut [u8])) {
        let most_frames = self.output.capacity().div_ceil(MSS);
        while self.requests.len() > 0 && self.replies.len() + most_frames <= FRAMES {
            self.answer_next();
        }
    }

    #[inline]
    fn poll(&mut self) -> bool {
        self.batch_end = self.replies.tail.min(self.replies.head + RECEIVE_BATCH);
        self.replies.len() > 0
    }

    #[inline]
    fn read(&mut self, take: impl FnMut(&[u8]) -> bool) {
        self.replies.read_until(self.batch_end, take);
    }
}
