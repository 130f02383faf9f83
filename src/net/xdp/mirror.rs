//! Rings in memory that answer every request at once, to show what one worker costs by itself.
//!
//! The worker builds, checksums and parses the same frames as on a NIC. Answering is done on its
//! core and counts against it.

use std::net::{Ipv4Addr, SocketAddr};
use std::sync::Arc;

use super::frame::{self, Packet, Template};
use super::ports::{Owner, PortMap};
use super::rings::{RECEIVE_BATCH, Rings};
use super::{Xdp, handover};
use crate::net::{Bundle, per_connection};
use crate::nic::Path;

const FRAME_SIZE: usize = 2048;
const FRAMES: usize = 256;
const FIRST_PORT: u16 = 1024;
const CLIENT: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 1);
const SERVER: Ipv4Addr = Ipv4Addr::new(192, 0, 2, 2);
const SERVER_PORT: u16 = 11211;

/// Writes the reply to a request's payload, and returns its length.
pub trait Answer: FnMut(&[u8], &mut [u8]) -> usize + Send {}
impl<T: FnMut(&[u8], &mut [u8]) -> usize + Send> Answer for T {}

/// Frames that are used in turn, as a NIC's are.
struct Ring {
    frames: Box<[[u8; FRAME_SIZE]; FRAMES]>,
    lengths: [usize; FRAMES],
    head: usize,
    tail: usize,
}

impl Ring {
    fn new() -> Self {
        let frames = vec![[0; FRAME_SIZE]; FRAMES].try_into().expect("there are FRAMES");
        Self { frames, lengths: [0; FRAMES], head: 0, tail: 0 }
    }

    #[inline]
    fn push(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) {
        self.lengths[self.tail % FRAMES] = fill(&mut self.frames[self.tail % FRAMES]);
        self.tail += 1;
    }

    #[inline]
    fn frame(&mut self, position: usize) -> &mut [u8] {
        &mut self.frames[position % FRAMES][..self.lengths[position % FRAMES]]
    }

    #[inline]
    fn len(&self) -> usize {
        self.tail - self.head
    }
}

pub struct Mirror<A> {
    requests: Ring,
    replies: Ring,
    batch_end: usize,
    /// The server's side of each connection.
    templates: Vec<Template>,
    answer: A,
}

/// One worker's back end. No target is reached, whatever the bundles name.
pub fn open<A: Answer>(bundles: &[Bundle], answer: A) -> Xdp<Mirror<A>> {
    let path = |source: Ipv4Addr| Path {
        source: source.into(),
        source_mac: [2; 6],
        next_hop_mac: [2; 6],
        vlan: None,
        mtu: 1500,
    };
    let (mut ours, mut theirs, mut ports) = (Vec::new(), Vec::new(), PortMap::default());
    for (port, _) in (FIRST_PORT..=u16::MAX).zip(per_connection(bundles)) {
        ports.assign(port, Owner { worker: 0, connection: port - FIRST_PORT });
        ours.push(Template::new(&path(CLIENT), port, SocketAddr::from((SERVER, SERVER_PORT))));
        theirs.push(Template::new(&path(SERVER), SERVER_PORT, SocketAddr::from((CLIENT, port))));
    }
    let (requests, replies) = (Ring::new(), Ring::new());
    let mirror = Mirror { requests, replies, batch_end: 0, templates: theirs, answer };
    Xdp::new(0, vec![mirror], ours, Arc::new(ports), handover::mesh(1).remove(0))
}

impl<A: Answer> Mirror<A> {
    /// Kept apart, so that a profile shows what is not xgen's own cost.
    #[inline(never)]
    fn answer_all(&mut self) {
        let first_reply = self.replies.tail;
        for position in self.requests.head..self.requests.tail {
            let request = self.requests.frame(position);
            let segment = Packet::locate(request).expect("a stamped frame").segment(request);
            let port = u16::from_be_bytes([segment[0], segment[1]]);
            let template = &self.templates[usize::from(port - FIRST_PORT)];
            self.replies
                .push(|reply| template.stamp(reply, |out| (self.answer)(&segment[8..], out)).0);
        }
        self.requests.head = self.requests.tail;
        for position in first_reply..self.replies.tail {
            frame::finish(self.replies.frame(position));
        }
    }
}

impl<A: Answer> Rings for Mirror<A> {
    #[inline]
    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let has_room = self.requests.len() + self.replies.len() < FRAMES;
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
    fn read(&mut self, mut take: impl FnMut(&[u8]) -> bool) {
        while self.replies.head < self.batch_end && take(self.replies.frame(self.replies.head)) {
            self.replies.head += 1;
        }
    }
}
