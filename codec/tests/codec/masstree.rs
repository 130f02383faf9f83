//! Masstree, checked against bytes captured from a real server.

use crate::support::*;
use xgen_codec::Operation::{Checkpoint, Delete, Get, Put, Scan, Set};
use xgen_codec::{
    Command, Expiry, Framing, Greeting, Progress, Protocol::Masstree, Reassembler, Request,
    StreamParser, datagram_id,
};

const SET: xgen_codec::Operation = Set(Expiry(0));

/// The request and the reply whose line starts with `name`.
fn captured(name: &str) -> (Vec<u8>, Vec<u8>) {
    let mut lines = include_str!("../data/masstree-exchanges.txt").lines();
    let mut fields = lines.find(|line| line.starts_with(name)).unwrap().split('|').skip(2);
    let mut next = || {
        let hex = fields.next().unwrap();
        (0..hex.len())
            .step_by(2)
            .map(|at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap())
            .collect()
    };
    (next(), next())
}

fn seq_end(message: &[u8]) -> usize {
    match message[1] {
        0xce => 6,
        0xcf => 10,
        _ => 2,
    }
}

/// `message` with the sequence number of `request`, which the server echoes whatever it is.
fn renumbered(message: &[u8], request: &[u8]) -> Vec<u8> {
    [&message[..1], &request[1..seq_end(request)], &message[seq_end(message)..]].concat()
}

fn reply_to(command: &Command, key: &str, name: &str) -> Vec<u8> {
    renumbered(&captured(name).1, &encode(command, ID, &[key], b""))
}

pub fn samples() -> Vec<Sample> {
    let mut closing = failed();
    closing.closes = true;
    [
        (Get, "key:1", "tcp|get, miss", found(0, 1)),
        (Get, "key:1", "tcp|get, hit", found(1, 0)),
        // The value differs from the key in one bit.
        (Get, "key:0", "tcp|get, miss", found(1, 0)),
        (Get, "key:2", "tcp|get, 300", found(1, 0)),
        (Get, "key:3", "tcp|get, all columns", found(1, 0)),
        (Get, "key:3", "tcp|get, one column", found(1, 0)),
        (SET, "key:1", "tcp|replace, new", done()),
        (SET, "key:1", "tcp|replace, existing", done()),
        (Put, "key:3", "tcp|put", done()),
        (Scan(3), "key:1", "tcp|scan|", done()),
        (Scan(3), "zzz", "tcp|scan past", done()),
        (Delete, "key:1", "tcp|remove, present", done()),
        (Delete, "key:1", "tcp|remove, absent", done()),
        (Checkpoint, "key:1", "tcp|unknown", closing),
        (Get, "key:1", "tcp|unknown", closing),
    ]
    .map(|(operation, key, name, reply)| {
        let command = on_stream(Masstree, &operation);
        (command.clone(), reply_to(&command, key, name), reply)
    })
    .into()
}

#[test]
fn replies_mean_the_same_however_split() {
    assert_samples(&samples());
    let get = on_stream(Masstree, &Get);
    assert_malformed(&get, &reply_to(&get, "key:1", "tcp|remove, absent"));
    assert_malformed(&get, b"\x93\xce\x00\x01\x00\x07\x03\xa1k");
}

#[test]
fn requests_equal_the_captured_ones() {
    for (operation, id, key, value, name) in [
        (SET, 2, "key:1", &b"hello"[..], "tcp|replace, new"),
        (SET, 5, "key:2", &[b'v'; 300], "tcp|replace, 300"),
        (Scan(3), 10, "key:1", b"", "tcp|scan|"),
        (Delete, 12, "key:1", b"", "tcp|remove, present"),
    ] {
        for command in [on_stream(Masstree, &operation), on_datagrams(Masstree, &operation)] {
            assert_eq!(encode(&command, id, &[key], value), captured(name).0, "{name}");
        }
    }
    let get = encode(&on_stream(Masstree, &Get), 1, &["key:1"], b"");
    assert_eq!(get, renumbered(&captured("tcp|get, miss").0, &get));
    let put = encode(&on_stream(Masstree, &Put), 7, &["key:3"], b"a");
    assert!(put[0] == 0x95 && captured("tcp|put").0[1..].starts_with(&put[1..]));
}

#[test]
fn only_a_stream_has_the_handshake() {
    assert!(Greeting::default().commands(Masstree, Framing::Datagram).unwrap().is_empty());
    let [handshake] = &Greeting::default().commands(Masstree, Framing::Stream).unwrap()[..] else {
        panic!("the greeting is not one command");
    };
    let (request, reply) = captured("tcp|handshake|");
    let mut out = vec![0; handshake.max_len(0, 0)];
    let len = handshake.encode(&Request::new(0, &[0], &[]), &mut out).unwrap();
    assert_eq!(out[..len], request);
    assert_eq!(StreamParser::default().parse(handshake, 0, &mut &reply[..]), Ok(Some(done())));
    let refused = captured("tcp|handshake refused").1;
    assert_eq!(error_text(handshake, 0, &refused), "handshake refused: bad maxkeylen");
}

#[test]
fn a_datagram_is_a_whole_reply() {
    let get = on_datagrams(Masstree, &Get);
    let outcome = |datagram: &[u8]| deliver(&mut Reassembler::new(1), &get, [datagram])[0];
    for (name, reply) in [("udp|get, miss", found(0, 1)), ("udp|get, hit", found(1, 0))] {
        let datagram = reply_to(&get, "key:1", name);
        assert_eq!(datagram_id(Masstree, &datagram), Some(ID as u16));
        assert_eq!(outcome(&datagram), Progress::Complete(reply));
        assert!(matches!(outcome(&datagram[..datagram.len() - 1]), Progress::Malformed(_)));
        assert!(matches!(outcome(&datagram.repeat(2)), Progress::Malformed(_)));
        let earlier = encode(&get, ID - 0x1_0000, &["key:1"], b"");
        assert_eq!(outcome(&renumbered(&datagram, &earlier)), Progress::Foreign);
    }
}

#[test]
fn a_put_and_a_scan_can_name_their_columns() {
    use xgen_codec::Operation::{PutColumns, ScanColumns};
    let request = |operation| encode(&on_stream(Masstree, &operation), 7, &["k"], b"v");
    assert_eq!(request(PutColumns(2)), b"\x97\x07\x06\xa1k\x00\xa1v\x01\xa1v");
    assert!(request(PutColumns(7)).starts_with(b"\xdd\0\0\0\x11\x07\x06"));
    assert_eq!(
        request(ScanColumns { count: 3, columns: vec![0, 2] }),
        b"\x96\x07\x04\xa1k\x03\x00\x02"
    );
    assert!(refusal(Masstree, &ScanColumns { count: 3, columns: vec![64] }).contains("63"));
}
