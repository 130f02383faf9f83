//! Rings in memory that answer every request at once, to show what one worker costs by itself.
//!
//! The worker builds, checksums and parses the same frames as on a NIC. Answering is done on its
//! core and counts against it.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use super::checksum::Sum;
use super::frame::Template;
use super::ports::{Owner, PortMap};
use super::rings::{RECEIVE_BATCH, Rings};
use super::{Xdp, handover};
use crate::net::{EndpointConfig, per_connection};
use crate::nic::Path;

const FRAME_SIZE: usize = 2048;
pub(super) const FRAMES: usize = 256;
pub(super) const FIRST_PORT: u16 = 1024;
pub(super) const CLIENT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
pub(super) const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
pub(super) const SERVER_PORT: u16 = 11211;

const PAYLOAD_AT: usize = 42;
const PORT_AT: usize = PAYLOAD_AT - 6;
const CHECKSUM_AT: usize = PAYLOAD_AT - 2;
pub const KEY_LEN: usize = 16;

/// How to answer: with a reply that is the same every time, but for the request's first two bytes
/// and its key. Where those go, the reply holds zeros.
#[derive(Clone, Copy)]
pub struct Answer {
    pub reply: &'static [u8],
    pub key_in_request: usize,
    /// Even, so that the key sums alike wherever it is.
    pub key_in_reply: usize,
    /// The request that begins a run on a stream, and its own reply.
    pub probe: (&'static [u8], &'static [u8]),
}

/// Frames that are used in turn, as a NIC's are.
pub(super) struct Ring {
    frames: Box<[[u8; FRAME_SIZE]; FRAMES]>,
    lengths: [usize; FRAMES],
    pub(super) head: usize,
    pub(super) tail: usize,
}

impl Ring {
    pub(super) fn new() -> Self {
        let frames = vec![[0; FRAME_SIZE]; FRAMES].try_into().expect("there are FRAMES");
        Self { frames, lengths: [0; FRAMES], head: 0, tail: 0 }
    }

    #[inline(always)]
    pub(super) fn push(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) {
        let at = self.tail % FRAMES;
        self.lengths[at] = fill(&mut self.frames[at]);
        self.tail += 1;
    }

    #[inline]
    pub(super) fn frame(&mut self, position: usize) -> &mut [u8] {
        &mut self.frames[position % FRAMES][..self.lengths[position % FRAMES]]
    }

    #[inline]
    pub(super) fn len(&self) -> usize {
        self.tail - self.head
    }

    #[inline(always)]
    pub(super) fn read_until(&mut self, end: usize, mut take: impl FnMut(&[u8]) -> bool) {
        self.head = (self.head..end).find(|&at| !take(self.frame(at))).unwrap_or(end);
    }
}

pub struct Mirror {
    requests: Ring,
    replies: Ring,
    batch_end: usize,
    answer: Answer,
    /// Of a reply with nothing filled in.
    blank_sum: Sum,
}

pub(super) fn path(source: Ipv4Addr) -> Path {
    Path { source: source.into(), source_mac: [2; 6], next_hop_mac: [2; 6], vlan: None, mtu: 1500 }
}

/// Each connection's local port.
pub(super) fn ports(bundles: &[EndpointConfig]) -> impl Iterator<Item = u16> {
    (FIRST_PORT..=u16::MAX).zip(per_connection(bundles)).map(|(port, _)| port)
}

/// A lone worker whose one queue is `rings`.
pub(super) fn around<R: Rings>(rings: R, bundles: &[EndpointConfig]) -> Xdp<R> {
    let (mut templates, mut owners) = (Vec::new(), PortMap::default());
    for port in ports(bundles) {
        owners.assign(port, Owner { worker: 0, connection: port - FIRST_PORT });
        templates.push(Template::new(&path(CLIENT), port, SocketAddr::from((SERVER, SERVER_PORT))));
    }
    Xdp::new(0, vec![rings], templates, Arc::new(owners), handover::mesh(1).remove(0))
}

/// One worker's back end. No target is reached, whatever the bundles name.
pub fn open(bundles: &[EndpointConfig], answer: Answer) -> Xdp<Mirror> {
    let server = Template::new(&path(SERVER), SERVER_PORT, SocketAddr::from((CLIENT, 0)));
    let (requests, mut replies) = (Ring::new(), Ring::new());
    for (frame, len) in replies.frames.iter_mut().zip(&mut replies.lengths) {
        (*len, _) = server.stamp(frame, |out| {
            out[..answer.reply.len()].copy_from_slice(answer.reply);
            answer.reply.len()
        });
    }
    let blank_sum = Sum::of(&replies.frame(0)[PAYLOAD_AT - 8..]);
    let mirror = Mirror { requests, replies, batch_end: 0, answer, blank_sum };
    around(mirror, bundles)
}

impl Mirror {
    /// Kept apart, so that a profile shows what is not xgen's own cost.
    #[inline(never)]
    fn answer_all(&mut self) {
        let key_in_request = PAYLOAD_AT + self.answer.key_in_request.min(FRAME_SIZE / 2);
        let key_in_reply = PAYLOAD_AT + self.answer.key_in_reply.min(FRAME_SIZE / 2);
        for position in self.requests.head..self.requests.tail {
            let request = &self.requests.frames[position % FRAMES];
            let reply = &mut self.replies.frames[position % FRAMES];
            let mut sum = self.blank_sum;
            for (from, to) in [(PORT_AT - 2, PORT_AT), (PAYLOAD_AT, PAYLOAD_AT)] {
                reply[to..to + 2].copy_from_slice(&request[from..from + 2]);
                sum = sum.with(u16::from_be_bytes([request[from], request[from + 1]]));
            }
            let key = &request[key_in_request..key_in_request + KEY_LEN];
            reply[key_in_reply..key_in_reply + KEY_LEN].copy_from_slice(key);
            reply[CHECKSUM_AT..PAYLOAD_AT].copy_from_slice(&sum.and(Sum::of(key)).checksum());
        }
        (self.requests.head, self.replies.tail) = (self.requests.tail, self.requests.tail);
    }
}

impl Rings for Mirror {
    #[inline(always)]
    fn has_room(&self) -> bool {
        self.requests.tail - self.replies.head < FRAMES
    }

    #[inline(always)]
    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let has_room = self.has_room();
        if has_room {
            self.requests.push(fill);
        }
        has_room
    }

    #[inline]
    fn transmit(&mut self, mut finish: impl FnMut(&mut [u8])) {
        for position in self.requests.head..self.requests.tail {
            finish(self.requests.frame(position));
        }
        if self.requests.len() > 0 {
            self.answer_all();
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
