//! What replies mean, however they are split.

use crate::support::*;
use proptest::prelude::*;
use xgen_codec::Operation::{Add, Delete, Get, Incr, MultiGet, Set, Touch};
use xgen_codec::{Expiry, Operation, Progress, Protocol, Reassembler, Reply, StreamParser};

const NEVER: Expiry = Expiry(0);

/// A reply and its meaning; `None` for malformed.
type Case = (Protocol, Operation, Vec<u8>, Option<Reply>);

fn cases() -> Vec<Case> {
    let longest = format!("VALUE {} 4294967295 1 {}\r\nx\r\nEND\r\n", "k".repeat(250), u64::MAX);
    let long_error = format!("SERVER_ERROR {}\r\n", "e".repeat(400));
    let endless = "x".repeat(4100);
    let lines = [
        (TEXT, Get, "END\r\n", Some(found(0, 1))),
        (TEXT, Get, "VALUE a 0 0\r\n\r\nEND\r\n", Some(found(1, 0))),
        (TEXT, Get, "VALUE a 7 7\r\n\r\nEND\r\n\r\nEND\r\n", Some(found(1, 0))),
        (TEXT, Get, &longest, Some(found(1, 0))),
        (TEXT, MultiGet(2), "VALUE a 0 1\r\nx\r\nVALUE b 0 1\r\ny\r\nEND\r\n", Some(found(2, 0))),
        (TEXT, MultiGet(3), "VALUE b 0 1\r\ny\r\nEND\r\n", Some(found(1, 2))),
        (TEXT, MultiGet(3), "VALUE b 0 1\r\ny\r\nSERVER_ERROR no memory\r\n", Some(failed())),
        (TEXT, Set(NEVER), "STORED\r\n", Some(done())),
        (TEXT, Add(NEVER), "NOT_STORED\r\n", Some(done())),
        (TEXT, Delete, "NOT_FOUND\r\n", Some(done())),
        (TEXT, Incr, "18446744073709551615\r\n", Some(done())),
        (TEXT, Touch(NEVER), "TOUCHED\r\n", Some(done())),
        (TEXT, Incr, "ERROR\r\n", Some(failed())),
        (TEXT, Get, &long_error, Some(failed())),
        (TEXT, Get, &endless, None),
        (TEXT, Get, "STORED\r\n", None),
        (TEXT, Get, "END\n", None),
        (TEXT, Set(NEVER), "END\r\n", None),
        (TEXT, Delete, "12\r\n", None),
        (TEXT, Get, "VALUE a 0 1\r\nxy\r\nEND\r\n", None),
        (TEXT, Get, "VALUE a 0 -1\r\n\r\nEND\r\n", None),
        (TEXT, Get, "VALUE a 0 99999999999999999999999\r\n", None),
        (TEXT, Get, "VALUE a 0 1\r\nx\r\nVALUE b 0 1\r\ny\r\nEND\r\n", None),
        (META, Get, "VA 2 O65543\r\nxy\r\n", Some(found(1, 0))),
        (META, Get, "EN O65543\r\n", Some(found(0, 1))),
        (META, MultiGet(2), "VA 1 O65543\r\nx\r\nEN O65543\r\nMN\r\n", Some(found(1, 1))),
        (META, MultiGet(2), "SERVER_ERROR no\r\nVA 1 O65543\r\nx\r\nMN\r\n", Some(failed())),
        (META, Add(NEVER), "NS O65543\r\n", Some(done())),
        (META, Incr, "VA 1 O65543\r\n2\r\n", Some(done())),
        (META, Touch(NEVER), "EN O65543\r\n", Some(done())),
        (META, Get, "HD O65543\r\n", None),
        (META, Get, "MN\r\n", None),
        (META, Delete, "HD\r\n", None),
    ];
    let reply = |opcode, status, value| binary_reply(opcode, status, ID, b"", value);
    let packets = [
        (Get, reply(0x00, 0, b"value"), Some(found(1, 0))),
        (Get, reply(0x00, 1, b"Not found"), Some(found(0, 1))),
        (Get, reply(0x00, 0x82, b"Out of memory"), Some(failed())),
        (Add(NEVER), reply(0x02, 2, b"Data exists"), Some(done())),
        (Incr, reply(0x05, 1, b""), Some(done())),
        (Incr, reply(0x05, 6, b"Non-numeric"), Some(failed())),
        (Get, reply(0x01, 0, b""), None),
        (Get, reply(0x0a, 0, b""), None),
        (Get, b"ERROR\r\n".to_vec(), None),
    ];
    let lines = lines.map(|(protocol, it, text, meaning)| (protocol, it, text.into(), meaning));
    let packets = packets.map(|(operation, bytes, meaning)| (BINARY, operation, bytes, meaning));
    lines.into_iter().chain(packets).collect()
}

#[test]
fn streams_split_at_every_byte() {
    for (protocol, operation, bytes, meaning) in cases() {
        let command = on_stream(protocol, &operation);
        let expected = meaning.map(|reply| Some((reply, bytes.len())));
        let input = [&bytes[..], b"next"].concat();
        let context = bytes.escape_ascii();
        assert_eq!(parse_pieces(&command, input.chunks(1)).ok(), expected, "{context}");
        for at in 0..input.len().min(500) {
            let pieces = [&input[..at], &input[at..]];
            assert_eq!(parse_pieces(&command, pieces).ok(), expected, "{context} at {at}");
        }
    }
}

#[test]
fn datagrams_of_every_size() {
    let mut reassembler = Reassembler::new(1);
    for (protocol, operation, bytes, meaning) in cases() {
        let command = on_datagrams(protocol, &operation);
        for size in 1..=bytes.len().min(60) {
            match (deliver(&mut reassembler, &command, parts(&bytes, size)).pop(), meaning) {
                (Some(Progress::Complete(reply)), Some(meaning)) => assert_eq!(reply, meaning),
                (Some(Progress::Malformed(_)), None) => {}
                other => panic!("{other:?} for {} in parts of {size}", bytes.escape_ascii()),
            }
        }
    }
}

#[test]
fn a_quiet_binary_multi_get_counts_silence_as_a_miss() {
    let bytes =
        [binary_reply(0x0d, 0, ID, b"a", b"x"), binary_reply(0x0a, 0, ID, b"", b"")].concat();
    let outcome = parse_pieces(&on_stream(BINARY, &MultiGet(3)), bytes.chunks(5));
    assert_eq!(outcome, Ok(Some((found(1, 2), bytes.len()))));
}

#[test]
fn another_id_is_malformed_on_a_stream() {
    for (protocol, bytes) in
        [(META, b"EN O7\r\n".to_vec()), (BINARY, binary_reply(0, 1, 7, b"", b""))]
    {
        let malformed = parse_pieces(&on_stream(protocol, &Get), [&bytes[..]]).unwrap_err();
        assert_eq!(malformed.to_string(), "malformed reply: it carries another request's id");
    }
}

#[test]
fn a_small_parser_carries_only_the_error_text_from_reply_to_reply() {
    // 200 of these bytes are the text, which must hold a redirect to a host with a long name.
    assert!(size_of::<StreamParser>() <= 704);
    let mut input = &b"SERVER_ERROR busy\r\nVALUE a 0 1\r\nx\r\nEND\r\nEND\r\n"[..];
    let (mut parser, command) = (StreamParser::default(), on_stream(TEXT, &Get));
    for expected in [failed(), found(1, 0), found(0, 1)] {
        assert_eq!(parser.parse(&command, ID, &mut input), Ok(Some(expected)));
        assert_eq!(parser.error_text(), b"SERVER_ERROR busy");
    }
    let packet = binary_reply(0, 0x82, ID, b"", b"Out of memory");
    parser.parse(&on_stream(BINARY, &Get), ID, &mut &packet[..]).unwrap();
    assert_eq!(parser.error_text(), b"status 130: Out of memory");
}

/// A sample reply with some bytes changed, or plain noise.
fn damaged() -> impl Strategy<Value = (Protocol, Operation, Vec<u8>)> {
    let edits = prop::collection::vec(any::<(prop::sample::Index, u8)>(), 0..4);
    let noise = prop::option::weighted(0.2, prop::collection::vec(any::<u8>(), 0..400));
    (prop::sample::select(cases()), edits, noise).prop_map(|(case, edits, noise)| {
        let (protocol, operation, mut bytes, _) = case;
        for (at, byte) in edits {
            *at.get_mut(&mut bytes) = byte;
        }
        (protocol, operation, noise.unwrap_or(bytes))
    })
}

proptest! {
    #![proptest_config(seeded(3000))]

    #[test]
    fn any_bytes_mean_the_same_however_split(
        (protocol, operation, bytes) in damaged(),
        size in 1..40_usize,
    ) {
        let command = on_stream(protocol, &operation);
        let whole = parse_pieces(&command, [&bytes[..]]);
        prop_assert_eq!(parse_pieces(&command, bytes.chunks(size)), whole);
    }

    #[test]
    fn any_datagrams_leak_nothing_and_count_no_extra_keys(
        (protocol, operation, bytes) in damaged(),
        picks in prop::collection::vec((0..3_usize, 0..4_usize, 0..40_usize, 0..40_usize), 0..12),
    ) {
        let command = on_datagrams(protocol, &operation);
        let datagrams = picks.iter().map(|&(index, total, start, len)| {
            let rest = bytes.get(start * index..).unwrap_or_default();
            frame(index, total, rest.get(..len).unwrap_or(rest))
        });
        let mut reassembler = Reassembler::new(1);
        let steps = deliver(&mut reassembler, &command, datagrams.chain([bytes.clone()]));
        if let Some(Progress::Complete(reply)) = steps.last() {
            prop_assert!(usize::from(reply.hits + reply.misses) <= command.key_count());
        }
        let after = deliver(&mut reassembler, &on_datagrams(TEXT, &Get), parts(b"END\r\n", 3));
        prop_assert_eq!(after, [Progress::Pending, Progress::Complete(found(0, 1))]);
    }
}
