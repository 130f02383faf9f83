//! The replies, written once before the run.

use std::fmt;

use super::request::{Outcome, Protocol, Request};

/// With the longest key, a hit still fits one datagram.
pub const MAX_VALUE_LEN: usize = 1024;
/// What a reply holds besides a key and a value.
pub const MAX_OVERHEAD: usize = 32;

/// The text around what a reply repeats of its request.
pub struct Reply {
    pub before: Vec<u8>,
    pub after: Vec<u8>,
}

/// How many requests have been answered.
#[derive(Default)]
pub struct Counts {
    by_outcome: [u64; 4],
    unknown: u64,
}

impl Counts {
    #[inline(always)]
    pub fn add(&mut self, outcome: Outcome, count: u64) {
        self.by_outcome[outcome as usize] += count;
    }

    #[inline(always)]
    pub fn total(&self) -> u64 {
        self.by_outcome.iter().sum::<u64>() + self.unknown
    }
}

impl fmt::Display for Counts {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { by_outcome: [hits, misses, sets, probes], unknown } = self;
        write!(f, "hits={hits}, misses={misses}, sets={sets}, probes={probes}, unknown={unknown}")
    }
}

pub struct Replies {
    table: [[Reply; 4]; 4],
    pub counts: Counts,
}

impl Replies {
    /// Hits carry `value_len` bytes.
    pub fn new(value_len: usize) -> Self {
        assert!(value_len <= MAX_VALUE_LEN);
        let value = "v".repeat(value_len);
        let outcomes = [Outcome::Hit, Outcome::Miss, Outcome::Set, Outcome::Probe];
        let table = [Protocol::Text, Protocol::Meta, Protocol::Binary, Protocol::Redis]
            .map(|protocol| outcomes.map(|outcome| reply(protocol, outcome, &value)));
        Self { table, counts: Counts::default() }
    }

    #[inline(always)]
    pub fn get(&self, protocol: Protocol, outcome: Outcome) -> &Reply {
        &self.table[protocol as usize][outcome as usize]
    }

    /// Counts a request, and gives its reply in parts. One that was not understood gets an error.
    #[inline(always)]
    pub fn answer<'a>(&'a mut self, request: Option<Request<'a>>) -> [&'a [u8]; 3] {
        let Some(Request { protocol, outcome, echo }) = request else {
            self.counts.unknown += 1;
            return [b"ERROR\r\n", &[], &[]];
        };
        self.counts.add(outcome, 1);
        let reply = self.get(protocol, outcome);
        [&reply.before, echo, &reply.after]
    }
}

fn reply(protocol: Protocol, outcome: Outcome, value: &str) -> Reply {
    use Outcome::{Hit, Miss, Probe, Set};
    use Protocol::{Binary, Meta, Redis, Text};
    let around = |before: &str, after: &str| Reply { before: before.into(), after: after.into() };
    let len = value.len();
    match (protocol, outcome) {
        (Text, Hit) => around("VALUE ", &format!(" 0 {len}\r\n{value}\r\nEND\r\n")),
        (Text, Miss) => around("END\r\n", ""),
        (Text, Set) => around("STORED\r\n", ""),
        (Text, Probe) => around("VERSION reflector\r\n", ""),
        (Meta, Hit) => around(&format!("VA {len} "), &format!("\r\n{value}\r\n")),
        (Meta, Miss) => around("EN ", "\r\n"),
        (Meta, Set) => around("HD ", "\r\n"),
        (Meta, Probe) => around("MN\r\n", ""),
        (Binary, Hit) => binary(0x00, 0, &[0; 4], value),
        (Binary, Miss) => binary(0x00, 1, &[], "Not found"),
        (Binary, Set) => binary(0x01, 0, &[], ""),
        (Binary, Probe) => binary(0x0a, 0, &[], ""),
        (Redis, Hit) => around(&format!("${len}\r\n{value}\r\n"), ""),
        (Redis, Miss) => around("$-1\r\n", ""),
        (Redis, Set) => around("+OK\r\n", ""),
        (Redis, Probe) => around("+PONG\r\n", ""),
    }
}

/// The request's opaque field goes between the body's length and the CAS.
fn binary(opcode: u8, status: u8, extras: &[u8], value: &str) -> Reply {
    let start = [0x81, opcode, 0, 0, extras.len() as u8, 0, 0, status];
    let body_len = (extras.len() + value.len()) as u32;
    Reply {
        before: [&start[..], &body_len.to_be_bytes()].concat(),
        after: [&[0; 8], extras, value.as_bytes()].concat(),
    }
}
