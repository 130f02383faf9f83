//! What the targets share.

#![cfg(fuzzing)]

pub mod files;
pub mod results;
pub mod traces;
pub mod users;

use xgen_codec::cluster::Refusal;
use xgen_codec::{
    Command, Digest, Expiry, Framing, Greeting, HttpMethod, HttpRequest, Malformed, Observer,
    Operation, Protocol, Reply, StreamParser, Value,
};

/// The id of the request that is answered.
pub const ID: u32 = 1;

/// An input: a letter for the protocol, a letter for the command, four lengths, and the bytes.
pub struct Case<'a> {
    pub protocol: Protocol,
    pub command: Command,
    pub lengths: [u8; 4],
    pub bytes: &'a [u8],
}

impl<'a> Case<'a> {
    pub fn new(input: &'a [u8], framing: Framing) -> Option<Self> {
        let (&[protocol, command, lengths @ ..], bytes) = input.split_first_chunk::<6>()?;
        let protocol = *Protocol::ALL.get(usize::from(protocol.wrapping_sub(b'a')))?;
        Some(Self { protocol, command: prepare(protocol, framing, command)?, lengths, bytes })
    }

    /// The bytes, cut at each of the lengths in turn.
    pub fn pieces(&self) -> Vec<&'a [u8]> {
        let mut rest = self.bytes;
        let lengths = self.lengths.iter().cycle().map(|&len| usize::from(len.max(1)));
        let take = |len: usize| rest.split_off(..len.min(rest.len()));
        lengths.map_while(take).take_while(|piece| !piece.is_empty()).collect()
    }
}

fn prepare(protocol: Protocol, framing: Framing, letter: u8) -> Option<Command> {
    let http = |method| Operation::Http(HttpRequest::new(method, "host", "/"));
    let operation = match letter {
        b'g' => Operation::Get,
        b'x' => Operation::GetExisting,
        b'm' => Operation::MultiGet(3),
        b'M' => Operation::MultiGet(u16::MAX),
        b's' => Operation::Set(Expiry(0)),
        b'a' => Operation::Add(Expiry(0)),
        b'r' => Operation::Replace(Expiry(0)),
        b'd' => Operation::Delete,
        b'+' => Operation::Incr,
        b'-' => Operation::Decr,
        b't' => Operation::Touch(Expiry(1)),
        b'S' => Operation::SetEx(Expiry(1)),
        b'l' => Operation::Scan(3),
        b'w' => Operation::Wait { replicas: 1, timeout_ms: 1 },
        b'c' => Operation::Custom("PING".into()),
        b'C' => Operation::Commands(
            ["GET __key__", "MULTI", "MGET __key2__ __key3__", "EXEC"].map(String::from).into(),
        ),
        b'G' => http(HttpMethod::Get),
        b'H' => http(HttpMethod::Head),
        b'p' => Operation::Put,
        b'k' => Operation::Checkpoint,
        b'e' => Operation::Echo { delay_us: 0 },
        b'?' => return Command::probe(protocol, framing).ok(),
        b'0'..=b'2' => return greeting(protocol, framing, (letter - b'0').into()),
        _ => return None,
    };
    Command::new(protocol, framing, &operation).ok()
}

fn greeting(protocol: Protocol, framing: Framing, step: usize) -> Option<Command> {
    let mut greeting = Greeting::default();
    if protocol == Protocol::Redis {
        (greeting.resp3, greeting.password, greeting.database) = (true, Some("secret".into()), 1);
    } else if protocol.name().starts_with("memcached") {
        (greeting.user, greeting.password) = (Some("ann".into()), Some("secret".into()));
    }
    greeting.commands(protocol, framing).ok()?.into_iter().nth(step)
}

/// All that an observer was shown.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Shown {
    pub head: Vec<u8>,
    pub bytes: Vec<u8>,
    pub values: Vec<(Option<Vec<u8>>, u16, Digest)>,
}

impl Observer for Shown {
    fn on_head(&mut self, bytes: &[u8]) {
        self.head.extend(bytes);
    }

    fn on_bytes(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    fn on_value(&mut self, value: &Value<'_>) {
        self.values.push((value.key.map(Vec::from), value.place, value.digest));
    }
}

/// A whole reply in a stream.
#[derive(Debug, PartialEq)]
pub struct Answer {
    pub reply: Reply,
    /// Where in the stream it ends.
    pub end: usize,
    pub error_text: Vec<u8>,
    pub shown: Shown,
}

/// Reads replies to one command until the stream ends or is out of step.
pub fn read_stream(
    command: &Command,
    pieces: &[&[u8]],
    observed: bool,
) -> Vec<Result<Answer, Malformed>> {
    let (mut parser, mut shown) = (StreamParser::default(), Shown::default());
    let answer = |reply: Reply, end, parser: &StreamParser, shown: &mut Shown| {
        check_reply(command, reply);
        let error_text = if reply.error { parser.error_text().into() } else { Vec::new() };
        Ok(Answer { reply, end, error_text, shown: std::mem::take(shown) })
    };
    let (mut answers, mut offered) = (Vec::new(), 0);
    for mut piece in pieces.iter().copied() {
        offered += piece.len();
        while !piece.is_empty() {
            let before = piece.len();
            let observer = observed.then_some(&mut shown as &mut dyn Observer);
            match parser.parse_observed(command, ID, &mut piece, observer) {
                Ok(Some(reply)) => {
                    assert!(piece.len() < before, "a reply was made of no bytes");
                    answers.push(answer(reply, offered - piece.len(), &parser, &mut shown));
                }
                Ok(None) => assert!(piece.is_empty(), "bytes were left without a reply"),
                Err(malformed) => {
                    answers.push(Err(malformed));
                    return answers;
                }
            }
        }
    }
    if let Some(reply) = parser.finish(command) {
        answers.push(answer(reply, offered, &parser, &mut shown));
    }
    answers
}

/// Whatever a cluster's node says, the slots that are taken from it exist.
pub fn check_cluster_replies(bytes: &[u8], answers: &[Result<Answer, Malformed>]) {
    const SLOTS: usize = 1 << 14;
    for answer in answers.iter().flatten() {
        if let Some(Refusal::Elsewhere { slot, .. }) = Refusal::parse(&answer.error_text) {
            assert!(usize::from(slot) < SLOTS);
        }
    }
    let mut end = 0;
    for range in xgen::fuzzing::parse_slot_map(bytes, "seed").into_iter().flatten() {
        assert!(end <= range.slots.start && range.slots.end <= SLOTS);
        check_printable(&range.primary.to_string());
        end = range.slots.end;
    }
}

/// A reply accounts for no more keys than were asked for, and an error for none.
pub fn check_reply(command: &Command, reply: Reply) {
    let keys = usize::from(reply.hits) + usize::from(reply.misses);
    assert!(keys <= if reply.error { 0 } else { command.key_count() }, "{reply:?}");
}

/// The parts of an input, which has `~~` between them.
pub fn split(mut bytes: &[u8]) -> impl Iterator<Item = &[u8]> {
    std::iter::from_fn(move || {
        let end = bytes.windows(2).position(|pair| pair == b"~~");
        let part = bytes.split_off(..end.unwrap_or(bytes.len()))?;
        _ = bytes.split_off(..2);
        (end.is_some() || !part.is_empty()).then_some(part)
    })
}

/// The first `@LONG` stands for more text than the fuzzer would ever write.
pub fn lengthened(bytes: &[u8]) -> Vec<u8> {
    match bytes.windows(5).position(|word| word == b"@LONG") {
        Some(at) => [&bytes[..at], &[b'x'; 70_000], &bytes[at + 5..]].concat(),
        None => bytes.into(),
    }
}

/// Nothing in it can steer a terminal.
pub fn check_printable(text: &str) {
    let line = text.split('\n').find(|line| line.contains(char::is_control));
    assert_eq!(line, None, "a control character is printed");
}
