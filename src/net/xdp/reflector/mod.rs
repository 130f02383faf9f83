//! A server in memory that answers every request at once, to show what one worker costs by itself.
//!
//! It stands where the kernel and the NIC would, behind a real [`Xsk`]. So the worker builds, queues,
//! checksums and parses the same frames as on a NIC. Answering is done on the worker's core and
//! counts against it; in a profile, that is [`Reflector::answer_sent`] and all that it calls.
//!
//! It stores nothing. A get misses if its key begins with `miss`, and otherwise hits.

mod check;
mod headers;
pub(super) mod link;
mod replies;
mod request;
pub(super) mod tcp;
mod udp;

use std::io;
use std::net::SocketAddr;

use anyhow::{Result, bail, ensure};

use super::Xdp;
use super::rings::RECEIVE_BATCH;
use super::tcp::WithTcp;
use super::xsk::memory::{self, KernelEnds};
use super::xsk::{Driver, Layout, Xsk};
use crate::net::{Endpoint, EndpointConfig, MIN_WINDOW, per_connection};
use check::Checker;
use link::{FIRST_PORT, MTU, lone_worker, with_tcp};
pub use replies::MAX_VALUE_LEN;
pub(super) use replies::Replies;

const MAX_CONNECTIONS: usize = (u16::MAX - FIRST_PORT) as usize + 1;
/// A worker has a frame for each request in flight, within these bounds.
const RECEIVE_FRAMES: std::ops::RangeInclusive<usize> = 256..=8192;
const MAX_TRANSMIT_FRAMES: u32 = 1024;
/// With this variable set, a reply is read long after it was written, and so from outside the
/// core's own caches, as a NIC's would be. There are then 64 MiB of frames.
const COLD_VARIABLE: &str = "XGEN_MIRROR_COLD";
const COLD_FRAMES: u32 = 32 << 10;

pub struct Reflector {
    ends: KernelEnds,
    replies: Replies,
    udp: udp::Server,
    tcp: tcp::Server,
    checker: Checker,
    /// Since the worker last found no reply.
    has_answered: bool,
}

/// Refuses connections that the reflector cannot serve.
pub fn check_connections(endpoints: &[EndpointConfig]) -> Result<()> {
    ensure!(
        per_connection(endpoints).count() <= MAX_CONNECTIONS,
        "it has ports for {MAX_CONNECTIONS} connections on each thread; use fewer"
    );
    for config in endpoints {
        match config.endpoint {
            Endpoint::Tcp(SocketAddr::V4(_)) => {}
            Endpoint::Udp(SocketAddr::V4(_)) => ensure!(
                headers::IP_AND_UDP + config.max_request_len <= MTU,
                "a request of {} bytes does not fit its MTU of {MTU}; use smaller values, or tcp",
                config.max_request_len
            ),
            ref other => bail!("it serves udp and tcp over IPv4; replace {other} with 127.0.0.1:1"),
        }
    }
    Ok(())
}

/// The most requests that a TCP connection may have in flight. The reflector ignores windows, so
/// all of their replies must fit the smallest.
pub fn max_tcp_depth(key_len: usize, value_len: usize) -> usize {
    MIN_WINDOW / (key_len + value_len + replies::MAX_OVERHEAD)
}

/// One worker's back end, if all of its connections are UDP. Hits carry `value_len` bytes.
pub fn open(endpoints: &[EndpointConfig], value_len: usize) -> Xdp<Xsk<Reflector>> {
    let in_flight: usize = per_connection(endpoints).map(|config| config.depth).sum();
    let frames = in_flight.clamp(*RECEIVE_FRAMES.start(), *RECEIVE_FRAMES.end());
    let is_cold = std::env::var_os(COLD_VARIABLE).is_some();
    let receive_frames = if is_cold { COLD_FRAMES } else { frames.next_power_of_two() as u32 };
    let transmit_frames = receive_frames.min(MAX_TRANSMIT_FRAMES);
    let layout = Layout { frame_size: 2048, receive_frames, transmit_frames };
    let xsk = memory::open(layout, |mut ends| {
        if is_cold {
            ends.hold(in_flight.min(frames).saturating_sub(RECEIVE_BATCH) as u32);
        }
        let replies = Replies::new(value_len);
        let (udp, tcp) = (udp::Server::new(&replies), tcp::Server::new(endpoints));
        Reflector { ends, replies, udp, tcp, checker: Checker::default(), has_answered: false }
    });
    lone_worker(xsk, endpoints)
}

/// As [`open`], for a worker that has TCP connections.
pub fn open_with_tcp(endpoints: &[EndpointConfig], value_len: usize) -> WithTcp<Xsk<Reflector>> {
    with_tcp(open(endpoints, value_len), endpoints)
}

impl Reflector {
    /// Answers the frames on the tx ring, for as long as there are frames for the replies.
    /// `scripts/bench instructions` finds this function by its name.
    #[inline(never)]
    fn answer_sent(&mut self) {
        let Self { ends, replies, udp, tcp, checker, has_answered } = self;
        *has_answered = true;
        while let Some(frame) = ends.next_sent() {
            if headers::is_udp(frame) {
                if udp.answer_batch(ends, replies, checker) == 0 {
                    return;
                }
                continue;
            }
            // A segment stays on the ring until all of its replies are out, so that the worker
            // calls again if they have to wait.
            if !tcp.has_output() {
                checker.check(frame);
                tcp.receive(frame, replies);
            }
            while tcp.has_output() {
                if !ends.deliver(|out| tcp.transmit(out)) {
                    return;
                }
            }
            ends.complete_next();
        }
    }
}

impl Driver for Reflector {
    #[inline]
    fn send(&mut self) -> nix::Result<()> {
        self.answer_sent();
        Ok(())
    }

    /// A worker that sends nothing more gets the replies that were held back.
    fn receive(&mut self) {
        if !std::mem::take(&mut self.has_answered) {
            self.ends.release_held();
        }
    }

    fn wake(&mut self) {}

    fn set_busy_poll(&mut self, _is_on: bool) -> io::Result<()> {
        Err(io::ErrorKind::Unsupported.into())
    }
}

impl Drop for Reflector {
    fn drop(&mut self) {
        log::debug!("the reflector saw {}, {}", self.replies.counts, self.checker);
    }
}
