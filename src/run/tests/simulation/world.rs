//! A server and the network to it, both as unreliable as a seed makes them.

use std::collections::HashMap;

use rand::seq::IndexedRandom;
use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;

use super::books::{Books, Entry, Outcome};
use super::servers::{Answer, Application};
use super::{Event, MICROSECOND, MILLISECOND, Sent};
use crate::engine::{ConnectionError, NEVER};

pub const TIMEOUT: u64 = 30 * MILLISECOND;

/// How likely each fault is, each time that it could happen.
#[derive(Clone, Copy, Debug, Default)]
pub struct Odds {
    pub loss: f64,
    pub long_delay: f64,
    pub duplicate: f64,
    pub reset: f64,
    pub server_stall: f64,
    pub worker_stall: f64,
    pub full_ring: f64,
    pub full_stream: f64,
}

impl Odds {
    /// Each fault is absent from some runs, so that it does not always hide the others.
    fn draw(random: &mut Random) -> Self {
        let mut up_to = |most: f64| most * [0.0, 0.1, 1.0].choose(random).unwrap();
        Self {
            loss: up_to(0.1),
            long_delay: up_to(0.1),
            duplicate: up_to(0.3),
            reset: up_to(0.05),
            server_stall: up_to(0.01),
            worker_stall: up_to(0.01),
            full_ring: up_to(0.03),
            full_stream: up_to(0.1),
        }
    }
}

#[derive(Clone, Copy)]
enum Stream {
    /// Until this time it is busy with earlier replies.
    Open(u64),
    /// It answers no more, and ends at this time, if ever.
    Doomed(u64),
}

type Events = Vec<(u64, Event)>;

pub struct World {
    pub random: Random,
    pub odds: Odds,
    pub books: Books,
    application: Application,
    stalled_until: u64,
    streams: HashMap<usize, Stream>,
    /// Lost datagrams by connection and id. They turn up when that id is used again.
    mislaid: HashMap<(usize, [u8; 2]), Vec<Vec<u8>>>,
}

impl World {
    pub fn new(seed: u64, application: Application, timeout: Option<u64>) -> Self {
        let (mut random, mut books) = (Random::seed_from_u64(seed), Books::default());
        books.timeout = timeout;
        let (odds, streams, mislaid) = (Odds::draw(&mut random), HashMap::new(), HashMap::new());
        Self { random, odds, books, application, stalled_until: 0, streams, mislaid }
    }

    pub fn happens(&mut self, odds: fn(&Odds) -> f64) -> bool {
        self.random.random_bool(odds(&self.odds))
    }

    /// Often longer than the timeout.
    pub fn long_while(&mut self) -> u64 {
        self.random.random_range(MILLISECOND..2 * TIMEOUT)
    }

    pub fn serve(&mut self, sent: Sent<'_>) -> Events {
        if self.happens(|odds| odds.server_stall) {
            self.stalled_until = sent.at + self.long_while();
        }
        if sent.is_connect() {
            return self.accept(&sent);
        }
        let is_stream = self.streams.contains_key(&sent.connection);
        let request = if is_stream { sent.bytes } else { &sent.bytes[8..] };
        let Answer { operation, bytes, mut outcome } = (self.application)(sent.connection, request);
        let (events, settled) = match is_stream {
            true => self.over_stream(&sent, &bytes, &mut outcome),
            false => self.in_datagrams(&sent, &bytes),
        };
        let connection = sent.connection;
        self.books.enter(Entry { operation, connection, sent: sent.at, settled, outcome });
        events
    }

    fn arrival(&mut self, sent: &Sent<'_>) -> u64 {
        let extra = if self.happens(|odds| odds.long_delay) { self.long_while() } else { 0 };
        let usual = self.random.random_range(500 * MICROSECOND..4 * MILLISECOND);
        sent.at.max(self.stalled_until) + usual + extra
    }

    fn accept(&mut self, sent: &Sent<'_>) -> Events {
        let at = self.arrival(sent);
        self.streams.insert(sent.connection, Stream::Open(at));
        // A refusal during set-up would end the run.
        let is_refused = !self.books.cells.is_empty() && self.random.random_bool(0.2);
        vec![(
            at,
            if is_refused { Event::Closed(ConnectionError::Refused) } else { Event::Connected },
        )]
    }

    /// Every part goes its own way.
    fn in_datagrams(&mut self, sent: &Sent<'_>, reply: &[u8]) -> (Events, u64) {
        let id = [sent.bytes[0], sent.bytes[1]];
        let stale = self.mislaid.remove(&(sent.connection, id)).into_iter().flatten();
        let mut events = Vec::from_iter(stale.map(|it| (sent.at + 1, Event::Datagram(it))));
        let parts = reply.chunks(*[40, 100, 1392].choose(&mut self.random).unwrap());
        let (total, mut whole_at) = (parts.len() as u16, 0);
        for (index, part) in (0u16..).zip(parts) {
            let header = [id, index.to_be_bytes(), total.to_be_bytes(), [0; 2]];
            let datagram = [header.as_flattened(), part].concat();
            if self.happens(|odds| odds.loss) {
                self.mislaid.entry((sent.connection, id)).or_default().push(datagram);
                whole_at = NEVER;
                continue;
            }
            let copies = 1 + usize::from(self.happens(|odds| odds.duplicate));
            let times = Vec::from_iter((0..copies).map(|_| self.arrival(sent)));
            whole_at = whole_at.max(*times.iter().min().unwrap());
            events.extend(times.into_iter().map(|at| (at, Event::Datagram(datagram.clone()))));
        }
        (events, whole_at)
    }

    /// In order and in pieces, until the stream hangs or breaks, perhaps within a reply.
    fn over_stream(
        &mut self,
        sent: &Sent<'_>,
        reply: &[u8],
        outcome: &mut Outcome,
    ) -> (Events, u64) {
        let mut at = match self.streams[&sent.connection] {
            Stream::Open(busy_until) => busy_until.max(self.arrival(sent)),
            Stream::Doomed(at) => {
                *outcome = Outcome::Error;
                return (Vec::new(), at);
            }
        };
        let is_doomed = self.happens(|odds| odds.reset);
        let len = if is_doomed { self.random.random_range(0..reply.len()) } else { reply.len() };
        let mut events = Events::new();
        for piece in reply[..len].chunks(*[7, 50, 1000].choose(&mut self.random).unwrap()) {
            at += self.random.random_range(0..2) * 20 * MICROSECOND;
            events.push((at, Event::Bytes(piece.into())));
        }
        if is_doomed {
            *outcome = Outcome::Error;
            match [None, Some(ConnectionError::Reset), Some(ConnectionError::Closed)]
                .choose(&mut self.random)
                .unwrap()
            {
                Some(loss) => events.push((at, Event::Closed(*loss))),
                None => at = NEVER,
            }
        }
        let state = if is_doomed { Stream::Doomed(at) } else { Stream::Open(at) };
        self.streams.insert(sent.connection, state);
        (events, at)
    }

    pub fn is_stream(&self, connection: usize) -> bool {
        self.streams.contains_key(&connection)
    }
}
