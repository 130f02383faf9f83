use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::RngSeed;
use xgen_codec::Operation::{Add, Decr, Delete, Get, Incr, MultiGet, Replace, Set, Touch};
use xgen_codec::{
    Command, Expiry, Framing, Operation, Partial, Progress, Protocol, Reassembler, Reply, Request,
    StreamParser,
};

use super::store::{Mode, Store};
use super::*;

const DIALECTS: &[Protocol] =
    &[Protocol::MemcachedText, Protocol::MemcachedBinary, Protocol::MemcachedMeta];

fn stat(store: &Store, name: &str) -> u64 {
    store.stats().find(|stat| stat.0 == name).unwrap().1.parse().unwrap()
}

fn encode(command: &Command, keys: &[u8], value: &[u8]) -> Vec<u8> {
    let keys: Vec<u8> = keys.iter().flat_map(|&key| [1, key]).collect();
    let mut request = vec![0; command.max_len(1, value.len())];
    let len = command.encode(&Request::new(9, &keys, value), &mut request).unwrap();
    request.truncate(len);
    request
}

fn call(server: &mut Memcached, framing: Framing, command: &Command, request: &[u8]) -> Reply {
    if framing == Framing::Datagram {
        let (mut reassembler, mut partial) = (Reassembler::new(1), Partial::default());
        let mut last = Progress::Pending;
        server.answer_datagram(request, |part| {
            assert!(part.len() <= 1400 && last == Progress::Pending);
            last = reassembler.receive(&mut partial, command, 9, part);
        });
        let Progress::Complete(reply) = last else { panic!("{last:?}") };
        return reply;
    }
    let output = talk(server, request);
    StreamParser::default().parse(command, 9, &mut &output[..]).unwrap().unwrap()
}

fn talk(server: &mut Memcached, mut input: &[u8]) -> Vec<u8> {
    let mut output = Vec::new();
    while let Step::Consumed(len) = server.answer(input, &mut output) {
        assert_ne!(len, 0);
        input = input.get(len..).unwrap_or_default();
    }
    output
}

/// An operation, its one-byte keys, its value, and the error flag, hits and misses of its reply.
type Turn = (Operation, &'static [u8], &'static [u8], (bool, u16, u16));

const DONE: (bool, u16, u16) = (false, 0, 0);
const SCRIPT: [Turn; 17] = [
    (Set(Expiry(100)), b"a", &[b'v'; 3000], DONE),
    (Add(Expiry(0)), b"a", b"refused", DONE),
    (Add(Expiry(0)), b"n", b"1", DONE),
    (Replace(Expiry(0)), b"n", b"41", DONE),
    (Replace(Expiry(0)), b"x", b"refused", DONE),
    (Incr, b"n", b"", DONE),
    (Incr, b"n", b"", DONE),
    (Decr, b"n", b"", DONE),
    (Decr, b"x", b"", DONE),
    (Incr, b"x", b"", DONE),
    (Incr, b"a", b"", (true, 0, 0)),
    (Touch(Expiry(100)), b"n", b"", DONE),
    (Get, b"a", b"", (false, 1, 0)),
    (MultiGet(4), b"xany", b"", (false, 2, 2)),
    (Delete, b"a", b"", DONE),
    (Delete, b"a", b"", DONE),
    (Get, b"a", b"", (false, 0, 1)),
];

#[test]
fn every_operation_in_every_dialect() {
    for &protocol in DIALECTS {
        for framing in [Framing::Stream, Framing::Datagram] {
            let mut server = Memcached::new(1 << 20);
            let probe = Command::probe(protocol, framing).unwrap();
            assert!(!call(&mut server, framing, &probe, &encode(&probe, b"a", b"")).error);
            for (operation, keys, value, expected) in SCRIPT {
                let command = Command::new(protocol, framing, &operation).unwrap();
                let reply = call(&mut server, framing, &command, &encode(&command, keys, value));
                assert_eq!((reply.error, reply.hits, reply.misses), expected, "{command:?}");
            }
            let names = ["get_hits", "get_misses", "cmd_set", "touch_hits", "curr_items"];
            assert_eq!(names.map(|name| stat(&server.store, name)), [3, 3, 5, 1, 1]);
            assert_eq!(talk(&mut server, b"get n\r\n"), b"VALUE n 0 2\r\n42\r\nEND\r\n");
        }
    }
}

#[test]
fn bad_requests_get_errors_and_keep_the_stream_in_step() {
    let input =
        "bogus\r\nset a x 0 1\r\nv\r\nms a 1 Z\r\nv\r\nset a 5 0 1 noreply\r\nv\r\nget a\r\n";
    let expected = "ERROR\r\nCLIENT_ERROR bad command line format\r\n\
                    CLIENT_ERROR invalid flag\r\nVALUE a 5 1\r\nv\r\nEND\r\n";
    assert_eq!(talk(&mut Memcached::new(1000), input.as_bytes()), expected.as_bytes());
}

#[test]
fn items_expire_after_a_lifetime_or_at_a_date() {
    let mut store = Store::new(10_000);
    let start = 1_000_000_000;
    store.now = Duration::from_secs(start as u64);
    for (key, expiry) in [(b"a", -1), (b"b", 10), (b"c", start + 20), (b"d", 10), (b"e", 0)] {
        store.put(Mode::Set, key, 0, expiry, b"v");
    }
    store.touch(b"d", 30);
    for expected in ["bcde", "cde", "de", "e"] {
        let live: String =
            "abcde".chars().filter(|&key| store.get(&[key as u8]).is_some()).collect();
        assert_eq!(live, expected);
        store.now += Duration::from_secs(10);
    }
}

#[test]
fn the_least_recently_used_item_makes_room() {
    let mut store = Store::new(2500);
    for key in [b"a", b"b", b"c"] {
        store.put(Mode::Set, key, 0, 0, &[0; 1000]);
        assert!(store.get(b"a").is_some());
    }
    assert!(store.get(b"b").is_none());
    assert_eq!([stat(&store, "curr_items"), stat(&store, "evictions")], [2, 1]);
}

proptest! {
    #![proptest_config(ProptestConfig {
        cases: 2000,
        rng_seed: RngSeed::Fixed(1),
        failure_persistence: None,
        ..ProptestConfig::default()
    })]

    #[test]
    fn damaged_requests_leave_the_server_answering(
        protocol in prop::sample::select(DIALECTS),
        (operation, keys, value, _) in prop::sample::select(&SCRIPT[..]),
        edits in prop::collection::vec(any::<(prop::sample::Index, u8)>(), 1..4),
    ) {
        let command = Command::new(protocol, Framing::Stream, &operation).unwrap();
        let mut request = encode(&command, keys, value);
        for (at, byte) in edits {
            *at.get_mut(&mut request) = byte;
        }
        let mut server = Memcached::new(10_000);
        talk(&mut server, &request);
        server.answer_datagram(&[&[0, 9, 0, 0, 0, 1, 0, 0], &request[..]].concat(), |_| {});
        prop_assert_eq!(talk(&mut server, b"mn\r\n"), b"MN\r\n");
    }
}
