//! Redis's bytes, with no server.

use crate::support::*;
use xgen_codec::Operation::{Add, Commands, Custom, Get, Incr, MultiGet, Scan, Set, SetEx};
use xgen_codec::{Command, Expiry, Framing, Greeting, Protocol::Redis, StreamParser};

pub fn custom(template: &str) -> Command {
    on_stream(Redis, &Custom(template.into()))
}

pub fn samples() -> Vec<Sample> {
    let any = || Custom("X".into());
    let sequence = |text: &str| Commands(text.split("; ").map(String::from).collect());
    let transaction = || sequence("MULTI; MGET __key__ __key2__; INCR n; GET __key3__; EXEC");
    let queued = |end: &str| format!("+OK\r\n{}{end}", "+QUEUED\r\n".repeat(3));
    let long_error = format!("-ERR {}\r\n", "e".repeat(5000));
    [
        (Get, "$4\r\n\r\n\r\n\r\n", found(1, 0)),
        (Get, "$0\r\n\r\n", found(1, 0)),
        (Get, "$-1\r\n", found(0, 1)),
        (Get, "_\r\n", found(0, 1)),
        (Get, "-WRONGTYPE no\r\n", failed()),
        (Get, "!6\r\nERR\r\n!\r\n", failed()),
        (Get, &long_error, failed()),
        (Get, ">2\r\n$1\r\ni\r\n*1\r\n$1\r\nk\r\n_\r\n", found(0, 1)),
        (MultiGet(3), "*3\r\n$1\r\na\r\n$-1\r\n$1\r\nb\r\n", found(2, 1)),
        (MultiGet(2), "*2\r\n_\r\n|1\r\n+k\r\n*1\r\n$1\r\nv\r\n$1\r\na\r\n", found(1, 1)),
        (Set(Expiry(0)), "+OK\r\n", done()),
        (Add(Expiry(0)), "$-1\r\n", done()),
        (Incr, ":-12\r\n", done()),
        (Scan(5), "*2\r\n$1\r\n0\r\n*0\r\n", done()),
        (any(), "*-1\r\n", done()),
        (any(), "%2\r\n+a\r\n~2\r\n#t\r\n,1.5\r\n(12\r\n=5\r\ntxt:a\r\n", done()),
        (any(), "*2\r\n-ERR inner\r\n:1\r\n", failed()),
        (
            sequence("hgetall __key__; HGETALL __key2__"),
            "%1\r\n+k\r\n_\r\n>1\r\n+p\r\n*0\r\n",
            found(1, 1),
        ),
        (sequence("EXISTS __key__; ZRANK __key2__ b; SET a b"), ":0\r\n:0\r\n$-1\r\n", found(1, 1)),
        (sequence("MGET __key__ __key2__; GET __key3__"), "-ERR no\r\n$1\r\na\r\n", failed()),
        (transaction(), &queued("*3\r\n*2\r\n_\r\n$1\r\nb\r\n:1\r\n$0\r\n\r\n"), found(2, 1)),
        (transaction(), &queued("*3\r\n*2\r\n_\r\n_\r\n-ERR nan\r\n_\r\n"), failed()),
        (transaction(), &queued("*-1\r\n"), failed()),
    ]
    .map(|(operation, bytes, reply)| (on_stream(Redis, &operation), bytes.into(), reply))
    .into()
}

#[test]
fn replies_mean_the_same_however_split() {
    assert_samples(&samples());
    assert_eq!(error_text(&custom("X"), ID, b"!5\r\nERR x\r\n"), "ERR x");
}

#[test]
fn nesting_has_no_limit() {
    let bytes = [b"*1\r\n".repeat(100_000), b":1\r\n".into()].concat();
    assert_eq!(parse_pieces(&custom("X"), [&bytes[..]]), Ok(Some((done(), bytes.len()))));
}

/// An empty push, a flat one, and one with nested aggregates, attributes and errors.
const PUSHES: &[u8] = b">0\r\n>2\r\n$10\r\ninvalidate\r\n_\r\n\
    >3\r\n|1\r\n+a\r\n:1\r\n*2\r\n%1\r\n-ERR\r\n~0\r\n!1\r\ne\r\n*1\r\n*1\r\n#t\r\n$3\r\n>\r\n\r\n";

#[test]
fn unsolicited_pushes_are_skipped_however_split() {
    let bytes = [PUSHES, b"+OK\r\n"].concat();
    for size in 1..=bytes.len() {
        let mut parser = StreamParser::default();
        let mut left: Vec<u8> = Vec::new();
        for mut piece in bytes.chunks(size) {
            parser.skip_unsolicited(Redis, &mut piece).unwrap();
            left.extend(piece);
        }
        assert_eq!(left, b"+OK\r\n", "in pieces of {size}");
    }
}

#[test]
fn a_request_may_be_sent_anywhere_in_a_push() {
    let bytes = [PUSHES, b"$1\r\nv\r\n"].concat();
    for at in 0..=PUSHES.len() {
        let (mut parser, (mut idle, mut rest)) = (StreamParser::default(), bytes.split_at(at));
        parser.skip_unsolicited(Redis, &mut idle).unwrap();
        let reply = parser.parse(&on_stream(Redis, &Get), ID, &mut rest);
        assert_eq!((reply, idle.len(), rest.len()), (Ok(Some(found(1, 0))), 0, 0), "at {at}");
    }
}

#[test]
fn only_sound_redis_pushes_are_skipped() {
    for mut bytes in [&b">x\r\n"[..], b">1\r\n?\r\n", b">1\r\n$1\r\nab\r\n"] {
        assert!(StreamParser::default().skip_unsolicited(Redis, &mut bytes).is_err());
    }
    let mut bytes = PUSHES;
    StreamParser::default().skip_unsolicited(TEXT, &mut bytes).unwrap();
    assert_eq!(bytes, PUSHES);
}

#[test]
fn other_answers_are_malformed() {
    for bytes in ["+OK\r\n", ":1\r\n", "$1\r\nab\r\n", "$-2\r\n", "$1\na\r\n", "*1\r\n", "END\r\n"]
    {
        assert_malformed(&on_stream(Redis, &Get), bytes.as_bytes());
    }
    for bytes in ["*1\r\n_\r\n", "*3\r\n", "_\r\n", "*2\r\n*2\r\n"] {
        assert_malformed(&on_stream(Redis, &MultiGet(2)), bytes.as_bytes());
    }
    assert_malformed(&custom("X"), &vec![b'+'; 2 << 20]);
}

#[test]
fn a_placeholder_never_splits_an_argument() {
    let command = custom("HSET  user:__key__:activity 'a b' __data__ __value_size__ \"\"");
    assert_eq!(
        encode(&command, ID, &["k 1"], b"x \r\ny"),
        b"*6\r\n$4\r\nHSET\r\n$17\r\nuser:k 1:activity\r\n$3\r\na b\r\n$5\r\nx \r\ny\r\n$1\r\n5\r\n$0\r\n\r\n"
    );
}

#[test]
fn commands_that_cannot_work_are_refused() {
    for (template, cause) in [(" ", "empty"), ("GET 'a", "quoted"), ("subscribe a", "SUBSCRIBE")] {
        assert!(refusal(Redis, &Custom(template.into())).contains(cause));
    }
    assert!(refusal(Redis, &SetEx(Expiry(0))).contains("expiry"));
}

#[test]
fn a_password_is_never_shown() {
    let mut greeting = Greeting::default();
    greeting.password = Some("hunter2".into());
    let commands = greeting.commands(Redis, Framing::Stream).unwrap();
    let quoted = b"-ERR unknown command 'AUTH', with args beginning with: 'hunter2'\r\n";
    let refused = greeting.commands(TEXT, Framing::Stream).unwrap_err();
    let shown =
        format!("{greeting:?} {commands:?} {refused} {}", error_text(&commands[0], 0, quoted));
    assert!(!shown.contains("hunter2") && !shown.contains("104, 117"), "{shown}");
}

#[test]
fn a_sequence_takes_a_key_for_each_name_and_each_number() {
    let templates = ["SET __key2__:__rand_int__ __data__", "MGET __key__ __key2__ __rand_int__"];
    let command = on_stream(Redis, &Commands(templates.map(String::from).into()));
    let (request, mut out) =
        (xgen_codec::Request::new(0, b"\x02k1\x02k2\x03k33\x02k4", b"v"), [0; 200]);
    let len = command.encode(&request, &mut out).unwrap();
    let expected = "*3 $3 SET $15 k2:000000000033 $1 v *4 $4 MGET $2 k1 $2 k2 $12 000000000004 ";
    assert_eq!(str::from_utf8(&out[..len]).unwrap(), expected.replace(' ', "\r\n"));
    assert_eq!((command.key_count(), command.max_len(2, 1)), (4, len));
    for bad in [&["MULTI", "GET a"][..], &["EXEC"], &["MULTI", "MULTI", "EXEC"], &["MONITOR"], &[]]
    {
        let operation = Commands(bad.iter().map(|it| it.to_string()).collect());
        assert!(Command::new(Redis, Framing::Stream, &operation).is_err(), "{bad:?}");
    }
}
