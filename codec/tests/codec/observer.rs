//! Every value is shown once, with its key or its place, however its reply arrives.

use xgen_codec::{
    Digest, HttpMethod, HttpRequest, Observer, Operation, Partial, Progress, Protocol, Reassembler,
    StreamParser, Value,
};

use crate::support::*;

const ONE: &[u8] = b"the-first-value-of-29-bytes..";
const TWO: &[u8] = b"second";

type Shown = (Option<Vec<u8>>, Digest);

#[derive(Default)]
struct Seen {
    bytes: Vec<u8>,
    values: Vec<Shown>,
    places: Vec<u16>,
}

impl Observer for Seen {
    fn on_bytes(&mut self, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    fn on_value(&mut self, value: &Value<'_>) {
        self.values.push((value.key.map(Vec::from), value.digest));
        self.places.push(value.place);
    }
}

fn shown(key: Option<&str>, value: &[u8]) -> Shown {
    (key.map(Vec::from), Digest::of_stored(TEXT, value))
}

/// Reads the reply twice on one stream, in pieces of every size.
fn watch(protocol: Protocol, operation: Operation, reply: &[u8], check: impl Fn(Seen)) {
    let command = on_stream(protocol, &operation).naming_keys();
    for size in 1..=reply.len() {
        let mut parser = StreamParser::default();
        for _ in 0..2 {
            let (mut seen, mut last) = (Seen::default(), None);
            for mut piece in reply.chunks(size) {
                last = parser.parse_observed(&command, ID, &mut piece, Some(&mut seen)).unwrap();
            }
            assert_eq!(usize::from(last.unwrap().hits), seen.values.len());
            check(seen);
        }
    }
}

fn text_reply() -> Vec<u8> {
    [b"VALUE a 0 29\r\n", ONE, b"\r\nVALUE cc 0 6\r\n", TWO, b"\r\nEND\r\n"].concat()
}

#[test]
fn memcached_names_the_keys_of_a_multi_get() {
    let meta = [b"VA 29 ka O65543\r\n", ONE, b"\r\nVA 6 O65543 kcc\r\n", TWO, b"\r\nMN\r\n"];
    let mut with_flags = binary_reply(0x0d, 0, ID, b"..", &[b"..cc", TWO].concat());
    with_flags[4] = 4;
    let binary =
        [binary_reply(0x0d, 0, ID, b"a", ONE), with_flags, binary_reply(0x0a, 0, ID, b"", b"")];
    for (protocol, reply) in
        [(TEXT, text_reply()), (META, meta.concat()), (BINARY, binary.concat())]
    {
        watch(protocol, Operation::MultiGet(3), &reply, |seen| {
            assert_eq!(seen.values, [shown(Some("a"), ONE), shown(Some("cc"), TWO)]);
            assert_eq!(seen.bytes, [ONE, TWO].concat());
        });
    }
}

#[test]
fn redis_gives_their_places() {
    let reply = [b"*4\r\n$29\r\n", ONE, b"\r\n$-1\r\n$0\r\n\r\n$6\r\n", TWO, b"\r\n"].concat();
    watch(Protocol::Redis, Operation::MultiGet(4), &reply, |seen| {
        assert_eq!(seen.values, [shown(None, ONE), shown(None, b""), shown(None, TWO)]);
        assert_eq!(seen.places, [0, 2, 3]);
    });
}

#[test]
fn a_line_is_a_value_without_its_ending() {
    watch(Protocol::YcsbLine, Operation::Get, b"OK axb\n", |seen| {
        assert_eq!(seen.values, [(None, Digest::of_stored(Protocol::YcsbLine, b"a b"))]);
    });
}

#[test]
fn masstree_shows_a_value_and_not_the_key_that_stands_for_a_miss() {
    let request = encode(&on_stream(Protocol::Masstree, &Operation::Get), ID, &["absent"], b"");
    for (value, expected) in [(TWO, vec![shown(None, TWO)]), (b"absent", vec![])] {
        let reply = [&request[..10], b"\x03\xa6", value].concat();
        watch(Protocol::Masstree, Operation::Get, &reply, |seen| assert_eq!(seen.values, expected));
    }
}

#[test]
fn doubled_and_reversed_datagrams_show_each_value_once() {
    let (command, reply) = (on_datagrams(TEXT, &Operation::MultiGet(2)), text_reply());
    for size in 5..=reply.len() {
        let (mut reassembler, mut partial) = (Reassembler::new(1), Partial::default());
        let (mut seen, datagrams) = (Seen::default(), parts(&reply, size));
        let is_complete = datagrams.iter().rev().flat_map(|it| [it, it]).any(|it| {
            let progress = reassembler.receive_observed(&mut partial, &command, ID, it, &mut seen);
            progress == Progress::Complete(found(2, 0))
        });
        assert!(is_complete, "parts of {size}");
        assert_eq!(seen.values, [shown(Some("a"), ONE), shown(Some("cc"), TWO)]);
    }
}

#[test]
fn any_changed_byte_changes_the_digest() {
    for at in 0..ONE.len() {
        let mut changed = ONE.to_vec();
        changed[at] ^= 0x80;
        assert_ne!(shown(None, &changed), shown(None, ONE));
    }
}

/// Writes each status and header as a line.
#[derive(Default)]
struct Headers {
    lines: Vec<String>,
    value: Vec<u8>,
}

impl Observer for Headers {
    fn on_status(&mut self, status: u16) {
        self.lines.push(status.to_string());
    }

    fn on_header(&mut self, name: &[u8], piece: &[u8], is_last: bool) {
        self.value.extend(piece);
        if is_last {
            let value = std::mem::take(&mut self.value);
            self.lines.push(format!(
                "{}={}",
                name.escape_ascii(),
                value.trim_ascii().escape_ascii()
            ));
        }
    }
}

#[test]
fn http_gives_each_status_and_header_however_long_or_split() {
    let (name, value) = ("n".repeat(303), "v:".repeat(400));
    let reply = format!(
        "HTTP/1.1 103 Hints: some\r\nLink: </a>\r\n\r\nHTTP/1.1 302 Found\r\nEmpty:\nLong : {value} \r\n \
         Folded: x\r\nNo colon\r\n{name}:1\r\n{name}n:2\r\nTransfer-Encoding: chunked\r\n\r\n\
         4;a:b\r\na: b\r\n0\r\nTrailer: x\r\n\r\n"
    );
    let (long, named) = (format!("Long={value}"), format!("{name}=1"));
    let expected =
        ["103", "Link=</a>", "302", "Empty=", &long, &named, "Transfer-Encoding=chunked"];
    let request = HttpRequest::new(HttpMethod::Get, "h", "/");
    let command = on_stream(Protocol::Http, &Operation::Http(request));
    for size in 1..=reply.len() {
        let (mut parser, mut seen) = (StreamParser::default(), Headers::default());
        let whole = reply.as_bytes().chunks(size).find_map(|mut piece| {
            parser.parse_observed(&command, ID, &mut piece, Some(&mut seen)).unwrap()
        });
        assert_eq!(whole.unwrap().status, 302);
        assert_eq!(seen.lines, expected, "in pieces of {size}");
    }
}
