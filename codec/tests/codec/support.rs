//! Builders and drivers that the tests share.

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};
use xgen_codec::{
    Command, Expiry, Framing, Malformed, Operation, Partial, Progress, Protocol, Reassembler,
    Reply, Request, StreamParser,
};

pub const TEXT: Protocol = Protocol::MemcachedText;
pub const BINARY: Protocol = Protocol::MemcachedBinary;
pub const META: Protocol = Protocol::MemcachedMeta;
pub const MEMCACHED: &[Protocol] = &[TEXT, BINARY, META];

/// 65,543 is wider than a datagram's id, whose 16 bits read 7.
pub const ID: u32 = 0x0001_0007;

pub const OPERATIONS: [Operation; 8] = [
    Operation::Get,
    Operation::MultiGet(2),
    Operation::Set(Expiry(30)),
    Operation::Add(Expiry(0)),
    Operation::Replace(Expiry(30)),
    Operation::Delete,
    Operation::Incr,
    Operation::Touch(Expiry(30)),
];

pub fn seeded(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

pub fn found(hits: u16, misses: u16) -> Reply {
    let mut reply = Reply::default();
    (reply.hits, reply.misses) = (hits, misses);
    reply
}

pub fn done() -> Reply {
    found(0, 0)
}

pub fn failed() -> Reply {
    let mut reply = Reply::default();
    reply.error = true;
    reply
}

pub fn on_stream(protocol: Protocol, operation: &Operation) -> Command {
    Command::new(protocol, Framing::Stream, operation).unwrap()
}

pub fn on_datagrams(protocol: Protocol, operation: &Operation) -> Command {
    Command::new(protocol, Framing::Datagram, operation).unwrap()
}

pub fn key_list(keys: &[impl AsRef<[u8]>]) -> Vec<u8> {
    keys.iter().flat_map(|key| [&[key.as_ref().len() as u8], key.as_ref()].concat()).collect()
}

pub fn encode(command: &Command, id: u32, keys: &[impl AsRef<[u8]>], value: &[u8]) -> Vec<u8> {
    let mut out = vec![0; command.max_len(250, value.len())];
    let len = command.encode(&Request::new(id, &key_list(keys), value), &mut out).unwrap();
    out.truncate(len);
    out
}

pub fn binary_reply(opcode: u8, status: u8, id: u32, key: &[u8], value: &[u8]) -> Vec<u8> {
    let start = [0x81, opcode, 0, key.len() as u8, 0, 0, 0, status];
    let body_len = (key.len() + value.len()) as u32;
    [&start[..], &body_len.to_be_bytes(), &id.to_be_bytes(), &[0; 8], key, value].concat()
}

pub fn frame(index: usize, total: usize, payload: &[u8]) -> Vec<u8> {
    let header = [ID as u16, index as u16, total as u16, 0].map(u16::to_be_bytes);
    [header.as_flattened(), payload].concat()
}

/// A message in parts of `size` bytes; an empty one is part 0 of 0, as memcached sends it.
pub fn parts(message: &[u8], size: usize) -> Vec<Vec<u8>> {
    if message.is_empty() {
        return vec![frame(0, 0, b"")];
    }
    let total = message.len().div_ceil(size);
    message.chunks(size).enumerate().map(|(index, part)| frame(index, total, part)).collect()
}

/// The outcome of reading pieces as a stream, and how many bytes were consumed by a whole reply.
pub fn parse_pieces<'a>(
    command: &Command,
    pieces: impl IntoIterator<Item = &'a [u8]>,
) -> Result<Option<(Reply, usize)>, Malformed> {
    let mut parser = StreamParser::default();
    let mut offered = 0;
    for mut piece in pieces {
        offered += piece.len();
        if let Some(reply) = parser.parse(command, ID, &mut piece)? {
            return Ok(Some((reply, offered - piece.len())));
        }
        assert!(piece.is_empty());
    }
    Ok(None)
}

/// What each datagram did, up to the one that settles the request.
pub fn deliver(
    reassembler: &mut Reassembler,
    command: &Command,
    datagrams: impl IntoIterator<Item = impl AsRef<[u8]>>,
) -> Vec<Progress> {
    let mut partial = Partial::default();
    let mut steps = Vec::new();
    for datagram in datagrams {
        steps.push(reassembler.receive(&mut partial, command, ID, datagram.as_ref()));
        if let Some(Progress::Complete(_) | Progress::Malformed(_)) = steps.last() {
            return steps;
        }
    }
    reassembler.release(&mut partial);
    steps
}

/// A reply's bytes, the command that they answer, and what they mean.
pub type Sample = (Command, Vec<u8>, Reply);

/// Checks each sample cut in two at every byte, and byte by byte, with itself following.
pub fn assert_samples(samples: &[Sample]) {
    for (command, bytes, reply) in samples {
        let (expected, shown) = (Ok(Some((*reply, bytes.len()))), bytes.escape_ascii());
        let twice = bytes.repeat(2);
        for at in 0..=bytes.len() {
            let (front, back) = twice.split_at(at);
            assert_eq!(parse_pieces(command, [front, back]), expected, "{shown} at {at}");
        }
        assert_eq!(parse_pieces(command, twice.chunks(1)), expected, "{shown}");
    }
    let stream: Vec<u8> = samples.iter().flat_map(|(_, bytes, _)| bytes.clone()).collect();
    let (mut parser, mut input) = (StreamParser::default(), &stream[..]);
    for (command, _, reply) in samples {
        assert_eq!(parser.parse(command, ID, &mut input), Ok(Some(*reply)));
    }
}

pub fn assert_malformed(command: &Command, bytes: &[u8]) {
    let whole = parse_pieces(command, [bytes]);
    assert!(whole.is_err(), "{} gave {whole:?}", bytes.escape_ascii());
    assert_eq!(parse_pieces(command, bytes.chunks(1)), whole);
}

pub fn error_text(command: &Command, id: u32, bytes: &[u8]) -> String {
    let mut parser = StreamParser::default();
    let reply = bytes.chunks(1).find_map(|mut byte| parser.parse(command, id, &mut byte).unwrap());
    assert!(reply.unwrap().error);
    parser.error_text().escape_ascii().to_string()
}

pub fn refusal(protocol: Protocol, operation: &Operation) -> String {
    Command::new(protocol, Framing::Stream, operation).unwrap_err().to_string()
}

/// A sample with some bytes changed, put in or taken out, or plain noise.
pub fn mutated(samples: Vec<Sample>) -> impl Strategy<Value = (Command, Vec<u8>)> {
    let byte = prop_oneof![any::<u8>(), prop::sample::select(&b"0199f-*$%|>!:; \r\n"[..])];
    let edits = prop::collection::vec((any::<prop::sample::Index>(), 0..3, byte), 0..5);
    let noise = prop::option::weighted(0.2, prop::collection::vec(any::<u8>(), 0..400));
    (prop::sample::select(samples), edits, noise).prop_map(
        |((command, mut bytes, _), edits, noise)| {
            for (at, kind, byte) in edits {
                let at = at.index(bytes.len());
                match kind {
                    0 => bytes.insert(at, byte),
                    1 if bytes.len() > 1 => _ = bytes.remove(at),
                    _ => bytes[at] = byte,
                }
            }
            (command, noise.unwrap_or(bytes))
        },
    )
}
