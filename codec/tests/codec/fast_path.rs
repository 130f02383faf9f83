//! The short cuts agree with the general code, which an observer always gets.

use crate::support::*;
use proptest::prelude::*;
use xgen_codec::{
    Command, Expiry, Framing, Observer, Operation, Partial, Progress, Protocol, Reassembler, Reply,
    ReplyShapes, Request, StreamParser,
};

struct Nobody;

impl Observer for Nobody {}

const SET: Operation = Operation::Set(Expiry(0));
const IDS: [u32; 9] = [0, 9, 10, ID, 99_999_999, 100_000_000, 100_000_007, 1_020_304_050, u32::MAX];

/// The short cut's request, after checking it against the general one.
fn encode_both(command: &Command, id: u32, key_len: u8, value: &[u8]) -> Option<usize> {
    let keys = Vec::from_iter([key_len].into_iter().chain(0..=u8::MAX));
    let request = Request::new(id, &keys, value);
    let (mut short, mut general) = ([1; 2048], [2; 2048]);
    let len = command.encode_simple(&request, &mut short)?;
    assert_eq!(command.encode(&request, &mut general), Some(len));
    assert_eq!(short[..len], general[..len]);
    Some(len)
}

#[test]
fn requests_agree_at_every_key_length() {
    let gets = MEMCACHED
        .iter()
        .flat_map(|&it| [on_stream, on_datagrams].map(|on| on(it, &Operation::Get)));
    let sets = [0, 7, 2_592_000].map(|ttl| on_datagrams(TEXT, &Operation::Set(Expiry(ttl))));
    for command in gets.chain(sets).chain([on_stream(Protocol::Redis, &Operation::Get)]) {
        for (key_len, id) in (0..=250).flat_map(|len| IDS.map(|id| (len, id))) {
            let value = vec![b'v'; usize::from(key_len) * 17 % 1100];
            assert_eq!(encode_both(&command, id, key_len, &value).is_some(), key_len <= 64);
        }
    }
}

#[test]
fn every_other_request_agrees_or_is_declined() {
    for (&protocol, operation) in Protocol::ALL.iter().flat_map(|it| OPERATIONS.map(|op| (it, op)))
    {
        if let Ok(command) = Command::new(protocol, Framing::Stream, &operation) {
            let is_short = encode_both(&command, ID, 16, b"value").is_some();
            assert!(!is_short || matches!(operation, Operation::Get | Operation::Set(_)));
        }
    }
}

/// A command's parsers, of which the one for shapes has seen `original`.
struct Readers {
    on_stream: Command,
    on_datagrams: Option<Command>,
    shapes: ReplyShapes,
    reassembler: Reassembler,
    id: u32,
}

impl Readers {
    fn new(protocol: Protocol, operation: &Operation, id: u32, original: &[u8]) -> Self {
        let on_datagrams = Command::new(protocol, Framing::Datagram, operation).ok();
        let mut shapes = ReplyShapes::default();
        on_datagrams.iter().for_each(|it| _ = shapes.read(it, id, &frame(0, 1, original)));
        let (on_stream, reassembler) = (on_stream(protocol, operation), Reassembler::new(1));
        Self { on_stream, on_datagrams, shapes, reassembler, id }
    }

    /// Whether the datagram was taken without the general parser.
    fn assert_agreement(&mut self, datagram: &[u8]) -> bool {
        let (id, shown) = (self.id, datagram.escape_ascii());
        let (mut short, mut general) = (&datagram[8..], &datagram[8..]);
        assert_eq!(
            (StreamParser::default().parse(&self.on_stream, id, &mut short), short),
            (
                StreamParser::default().parse_observed(
                    &self.on_stream,
                    id,
                    &mut general,
                    Some(&mut Nobody)
                ),
                general
            ),
            "{shown}"
        );
        let Some(command) = &self.on_datagrams else { return false };
        let [short, general] = [false, true].map(|is_observed| {
            let (reassembler, partial) = (&mut self.reassembler, &mut Partial::default());
            let progress = match is_observed {
                false => reassembler.receive(partial, command, id, datagram),
                true => reassembler.receive_observed(partial, command, id, datagram, &mut Nobody),
            };
            reassembler.release(partial);
            progress
        });
        assert_eq!(short, general, "{shown}");
        let Some(reply) = self.shapes.read(command, id, datagram) else { return false };
        assert_eq!(Progress::Complete(Reply::from(reply)), general, "{shown}");
        true
    }
}

fn hit(protocol: Protocol, id: u32, key_len: usize, value_len: usize) -> Vec<u8> {
    let (key, value) = ("k".repeat(key_len), "v".repeat(value_len));
    match protocol {
        TEXT => format!("VALUE {key} 0 {value_len}\r\n{value}\r\nEND\r\n").into_bytes(),
        META => format!("VA {value_len} O{id}\r\n{value}\r\n").into_bytes(),
        BINARY => {
            let mut reply = binary_reply(0, 0, id, b"", format!("\0\0\0\0{value}").as_bytes());
            reply[4] = 4;
            reply
        }
        _ => format!("${value_len}\r\n{value}\r\n").into_bytes(),
    }
}

#[test]
fn replies_agree_after_any_change_of_one_byte() {
    let hits = [TEXT, BINARY, META, Protocol::Redis].into_iter().flat_map(|protocol| {
        [(16, 32), (5, 6), (45, 12)]
            .map(|(key, value)| (protocol, Operation::Get, hit(protocol, ID, key, value)))
    });
    let others = [
        (TEXT, Operation::Get, b"END\r\n".to_vec()),
        (TEXT, SET, b"STORED\r\n".to_vec()),
        (BINARY, Operation::Get, binary_reply(0, 1, ID, b"", b"Not found")),
        (BINARY, SET, binary_reply(1, 0, ID, b"", b"")),
        (Protocol::Redis, Operation::Get, b"$-1\r\n".to_vec()),
        (Protocol::Redis, SET, b"+OK\r\n".to_vec()),
    ];
    for (protocol, operation, original) in hits.chain(others) {
        let mut readers = Readers::new(protocol, &operation, ID, &original);
        let original = frame(0, 1, &original);
        assert_eq!(readers.assert_agreement(&original), protocol != Protocol::Redis);
        for (at, byte) in (0..original.len()).flat_map(|at| (0..=u8::MAX).map(move |it| (at, it))) {
            let mut datagram = original.clone();
            datagram[at] = byte;
            readers.assert_agreement(&datagram);
        }
    }
}

#[test]
fn a_reply_like_an_earlier_one_is_not_parsed() {
    let mut readers = Readers::new(TEXT, &Operation::Get, ID, &hit(TEXT, ID, 16, 32));
    // This command's own parser takes no hit.
    let (blind, shapes) = (on_datagrams(TEXT, &SET), &mut readers.shapes);
    let other = frame(
        0,
        1,
        b"VALUE key:000000000042 0 32\r\n0123456789\r\nEND\r\n0123456789abcde\r\nEND\r\n",
    );
    assert_eq!(shapes.read(&blind, ID, &other).map(Reply::from), Some(found(1, 0)));
    assert_eq!(shapes.read(&blind, ID, &frame(0, 1, &hit(TEXT, ID, 15, 33))), None);
}

proptest! {
    #![proptest_config(seeded(10_000))]

    #[test]
    fn ids_are_spelled_alike(id in (any::<u32>(), 0..32u32).prop_map(|(id, shift)| id >> shift)) {
        prop_assert!(encode_both(&on_datagrams(META, &Operation::Get), id, 16, b"").is_some());
        let reply = hit(META, id, 0, 32);
        for (asked, is_own) in [(id, true), (id / 10, id == 0), (id ^ 1 << 30, false)] {
            let mut readers = Readers::new(META, &Operation::Get, asked, &reply);
            prop_assert_eq!(readers.assert_agreement(&frame(0, 1, &reply)), is_own);
        }
    }

    #[test]
    fn replies_agree(
        protocol in prop::sample::select(&[TEXT, BINARY, META, Protocol::Redis][..]),
        key_len in prop_oneof![0..60_usize, 240..320_usize],
        value_len in prop_oneof![0..12_usize, 0..120_usize, 0..1300_usize],
        edits in prop::collection::vec(
            (0..90_usize, 0..2_usize, prop::option::of(prop::sample::select(&b" \r\n019k\0\xff"[..]))),
            0..3,
        ),
    ) {
        let mut payload = hit(protocol, ID, key_len, value_len);
        let mut readers = Readers::new(protocol, &Operation::Get, ID, &payload);
        for (at, removed, inserted) in edits {
            let at = at % payload.len();
            payload.splice(at..at + removed, inserted);
        }
        readers.assert_agreement(&frame(0, 1, &payload));
    }
}
