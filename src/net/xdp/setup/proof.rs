//! Proving the path: a few round trips on each queue, just as the run will use it.

use std::fmt;
use std::ops::Range;
use std::time::Duration;

use smoltcp::wire::TcpSeqNumber;

use super::echo::{Echo, is_echo};
use crate::net::xdp::frame::Packet;
use crate::net::xdp::rings::Rings;
use crate::net::xdp::steering::Peer;

/// Lone round trips stop at the first of these limits. The time keeps a distant server's short.
const LONE_TRIPS: usize = 15;
const MAX_LONE_LOSSES: usize = 2;
const LONE_TIME: Duration = Duration::from_millis(30);
const BURST: usize = 32;
const LONG_BURST: usize = 8;
/// A round trip is much slower once it takes twice as long, and this besides.
const SLACK: Duration = Duration::from_micros(25);
const LOST: Duration = Duration::MAX;

/// The way out by one queue and back by another, or by the same.
pub struct ProofRoute<'a> {
    pub sends_on: usize,
    pub arrives_on: Range<usize>,
    pub peer: &'a Peer,
    /// Local ports whose replies take this route. There is at least one.
    pub ports: Vec<u16>,
}

/// Takes round trips over an interface's queues.
pub struct Prover<'a, R> {
    pub queues: &'a mut [R],
    /// How long a reply may take.
    pub timeout: Duration,
    pub now: &'a dyn Fn() -> Duration,
}

impl<R: Rings> Prover<'_, R> {
    /// The queue that echoes arrive on, if the server answers them.
    pub fn find_echo_queue(&mut self, echo: &Echo) -> Option<usize> {
        self.echo(0, echo, 1).last().copied()
    }

    /// `long` is a packet of the run's full size, if the server answers echoes.
    pub fn sample(&mut self, route: &ProofRoute, long: Option<&Echo>) -> Sample {
        let (mut trips, began) = (Vec::new(), (self.now)());
        let losses = |trips: &[Duration]| trips.iter().filter(|&&trip| trip == LOST).count();
        while trips.len() < LONE_TRIPS
            && losses(&trips) < MAX_LONE_LOSSES
            && (trips.len() < 3 || (self.now)() - began < LONE_TIME)
        {
            let sent = (self.now)();
            let is_answered = self.probe(route, &route.ports[..1]) > 0;
            trips.push(if is_answered { (self.now)() - sent } else { LOST });
        }
        trips.sort();
        // A TCP port can have only one SYN under way.
        let count = if route.peer.is_tcp() { BURST.min(route.ports.len()) } else { BURST };
        let ports: Vec<_> = route.ports.iter().copied().cycle().take(count).collect();
        Sample {
            queue: route.arrives_on.start.max(route.sends_on),
            round_trip: Some(trips[trips.len() / 2]).filter(|&trip| trip != LOST),
            fast_trip: trips[1.min(trips.len() - 1)],
            burst: Answers { sent: count, answered: self.probe(route, &ports) },
            long: long.map(|echo| {
                let answered = self.echo(route.sends_on, echo, LONG_BURST).len();
                (echo.len, Answers { sent: LONG_BURST, answered })
            }),
        }
    }

    /// Sends a probe from each port at once, and counts the replies.
    fn probe(&mut self, route: &ProofRoute, ports: &[u16]) -> usize {
        let (peer, sequence) = (route.peer, TcpSeqNumber(rand::random()));
        for &port in ports {
            self.queues[route.sends_on].write(|out| peer.write_probe(port, sequence, out));
        }
        let is_reply = |frame: &[u8], packet: Packet| {
            !is_echo(frame, packet) && ports.contains(&packet.destination_port)
        };
        let replies = self.collect(route.sends_on, route.arrives_on.clone(), ports.len(), is_reply);
        // The run will use these ports, so even a SYN that seems lost is taken back.
        for &port in ports.iter().filter(|_| peer.is_tcp()) {
            self.queues[route.sends_on].write(|out| peer.write_reset(port, sequence + 1, out));
        }
        self.queues[route.sends_on].transmit();
        replies.len()
    }

    /// Sends so many echoes at once, and returns the queue of each reply.
    fn echo(&mut self, sends_on: usize, echo: &Echo, count: usize) -> Vec<usize> {
        for _ in 0..count {
            self.queues[sends_on].write(|out| echo.write(out));
        }
        let is_reply = |frame: &[u8], packet| echo.is_answered_by(frame, packet);
        self.collect(sends_on, 0..self.queues.len(), count, is_reply)
    }

    /// Turns as a worker does until `count` replies have come, or for the timeout. Returns the
    /// queue of each.
    fn collect(
        &mut self,
        sends_on: usize,
        arrives_on: Range<usize>,
        count: usize,
        is_reply: impl Fn(&[u8], Packet) -> bool,
    ) -> Vec<usize> {
        let (mut replies, deadline) = (Vec::new(), (self.now)() + self.timeout);
        loop {
            // The last look comes after the deadline, in case this thread was held up.
            let is_late = (self.now)() >= deadline;
            self.queues[sends_on].transmit();
            for number in arrives_on.clone() {
                if self.queues[number].poll() {
                    self.queues[number].read(|frame| {
                        if Packet::locate(frame).is_some_and(|packet| is_reply(frame, packet)) {
                            replies.push(number);
                        }
                        true
                    });
                }
            }
            if replies.len() >= count || is_late {
                replies.truncate(count);
                return replies;
            }
            // The server may be waiting for this core.
            std::thread::yield_now();
        }
    }
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Answers {
    pub sent: usize,
    pub answered: usize,
}

impl std::iter::Sum for Answers {
    fn sum<I: Iterator<Item = Self>>(all: I) -> Self {
        let add =
            |a: Self, b: Self| Self { sent: a.sent + b.sent, answered: a.answered + b.answered };
        all.fold(Self { sent: 0, answered: 0 }, add)
    }
}

impl fmt::Display for Answers {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "{} of {}", self.answered, self.sent)
    }
}

/// How one route did.
#[derive(Clone, Copy, Debug)]
pub struct Sample {
    pub queue: usize,
    /// The median of the lone round trips. `None` if most were lost.
    pub round_trip: Option<Duration>,
    /// The second fastest. A quirk delays every trip, and a busy machine only some.
    fast_trip: Duration,
    pub burst: Answers,
    /// With the length of the packets.
    pub long: Option<(usize, Answers)>,
}

/// How a route does worse than it did before.
#[derive(Debug, PartialEq, Eq)]
pub enum Flaw {
    Loss(String),
    Delay(String),
}

impl Sample {
    /// Loss and delay that were there before are the network's or the server's, and no flaw.
    pub fn flaw_against(&self, before: &Self) -> Option<Flaw> {
        let queue = self.queue;
        if before.round_trip.is_some() && self.round_trip.is_none() {
            return Some(Flaw::Loss(format!("a lone probe on queue {queue} got no reply in time")));
        }
        if 4 * self.burst.answered < 3 * before.burst.answered {
            let burst = self.burst;
            return Some(Flaw::Loss(format!("only {burst} probes on queue {queue} got a reply")));
        }
        if let Some(len) = self.lost_length().filter(|_| before.lost_length().is_none()) {
            return Some(Flaw::Loss(format!("packets of {len} bytes were lost")));
        }
        let (now, before) =
            self.round_trip.and(before.round_trip).map(|_| (self.fast_trip, before.fast_trip))?;
        (now > 2 * before + SLACK).then(|| {
            let [now, before] = [now, before].map(|trip| trip.as_micros());
            Flaw::Delay(format!("a round trip on queue {queue} took {now} µs, up from {before} µs"))
        })
    }

    /// The length of the long packets, if none came back.
    pub fn lost_length(&self) -> Option<usize> {
        self.long.filter(|(_, long)| long.answered == 0).map(|(len, _)| len)
    }
}
