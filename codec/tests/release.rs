//! A program written against release 0.1.0, which uses every public item. It must keep compiling,
//! so add to it and never change it.

#![allow(clippy::type_complexity)]

use std::error::Error;
use std::fmt::Debug;
use std::hash::Hash;
use std::panic::{RefUnwindSafe, UnwindSafe};

use xgen_codec::{
    Command, Digest, Expiry, Framing, Greeting, HttpMethod, HttpRequest, MAX_KEY_LEN, Malformed,
    Observer, Operation, Partial, Progress, Protocol, Reassembler, Reply, Request, StreamParser,
    Unsupported, Value, datagram_id,
};

/// Each type has the traits listed with it, as well as `Debug` and the auto traits.
macro_rules! implements {
    ($($type:ty: $($trait:path),*;)*) => {$(
        const _: fn() = || {
            fn check<T: Debug + Send + Sync + Unpin + UnwindSafe + RefUnwindSafe $(+ $trait)*>() {}
            check::<$type>();
        };
    )*};
}

implements! {
    Command: Clone;
    Digest: Copy, Default, Eq;
    Expiry: Copy, Default, Eq;
    Framing: Copy, Eq;
    Greeting: Clone, Default, Eq;
    HttpMethod: Copy, Eq;
    HttpRequest: Clone, Eq;
    Malformed: Copy, Eq, Error;
    Operation: Clone, Eq;
    Partial: Default;
    Progress: Copy, Eq;
    Protocol: Copy, Eq, Hash;
    Reassembler: ;
    Reply: Copy, Default, Eq;
    Request<'_>: Copy;
    StreamParser: Clone, Default;
    Unsupported: Clone, Eq, Error;
    Value<'_>: Copy;
}

type Prepared<T> = Result<T, Unsupported>;
type Parsed = Result<Option<Reply>, Malformed>;

const _: usize = MAX_KEY_LEN;
const _: fn(Protocol, &[u8]) -> Option<u16> = datagram_id;

const _: fn(Protocol, Framing, &Operation) -> Prepared<Command> = Command::new;
const _: fn(Protocol, Framing) -> Prepared<Command> = Command::probe;
const _: fn(Command) -> Command = Command::naming_keys;
const _: fn(&Command) -> usize = Command::key_count;
const _: fn(&Command) -> bool = Command::sends_value;
const _: fn(&Command, usize, usize) -> usize = Command::max_len;
const _: fn(&Command, &Request<'_>, &mut [u8]) -> Option<usize> = Command::encode;

const _: fn(Protocol, &[u8]) -> Digest = Digest::of_stored;
const _: fn(&Digest) -> u64 = Digest::byte_count;
const _: fn(u32) -> Expiry = Expiry;
const _: fn(&Greeting, Protocol, Framing) -> Prepared<Vec<Command>> = Greeting::commands;
const _: &[HttpMethod] = HttpMethod::ALL;
const _: fn(HttpMethod) -> &'static str = HttpMethod::name;
const _: fn(HttpMethod, String, &'static str) -> HttpRequest = HttpRequest::new;
const _: fn(HttpMethod, &'static str, String) -> HttpRequest = HttpRequest::new;
const _: fn(Malformed) -> &'static str = Malformed::reason;
const _: fn(&Operation) -> &'static str = Operation::name;
const _: fn(&Partial) -> bool = Partial::has_begun;
const _: for<'a> fn(u32, &'a [u8], &'a [u8]) -> Request<'a> = |i, k, v| Request::new(i, k, v);

const _: &[Protocol] = Protocol::ALL;
const _: fn(Protocol) -> &'static str = Protocol::name;
const _: fn(Protocol) -> bool = Protocol::can_store;
const _: fn(Protocol) -> usize = Protocol::longest_reply_datagram;
const _: fn(Protocol, Framing) -> usize = Protocol::longest_request;
const _: fn(Protocol, &[u8]) -> Prepared<()> = Protocol::check_key;

const _: fn(usize) -> Reassembler = Reassembler::new;
const _: fn(&mut Reassembler, &mut Partial, &Command, u32, &[u8]) -> Progress =
    Reassembler::receive;
const _: fn(&mut Reassembler, &mut Partial, &Command, &[u8]) -> Option<Reply> =
    Reassembler::receive_if_simple;
const _: fn(&mut Reassembler, &mut Partial, &Command, u32, &[u8], &mut dyn Observer) -> Progress =
    Reassembler::receive_observed;
const _: fn(&mut Reassembler, &mut Partial) = Reassembler::release;
const _: fn(&Reassembler) -> &[u8] = Reassembler::error_text;

const _: fn(&mut StreamParser, &Command, u32, &mut &[u8]) -> Parsed = StreamParser::parse;
const _: fn(&mut StreamParser, &Command, u32, &mut &[u8], Option<&mut dyn Observer>) -> Parsed =
    StreamParser::parse_observed;
const _: fn(&mut StreamParser, &Command) -> Option<Reply> = StreamParser::finish;
const _: fn(&StreamParser) -> &[u8] = StreamParser::error_text;

// Public fields.
const _: fn(Expiry) -> u32 = |it| it.0;
const _: fn(Greeting) -> (bool, Option<String>, Option<String>, u32) =
    |it| (it.resp3, it.user, it.password, it.database);
const _: fn(HttpRequest) -> (HttpMethod, String, String, Vec<(String, String)>, Option<String>) =
    |it| (it.method, it.host, it.path, it.headers, it.body);
const _: fn(Reply) -> (bool, u16, u16, u16, bool) =
    |it| (it.error, it.hits, it.misses, it.status, it.closes);
const _: fn(Request<'_>) -> (u32, &[u8], &[u8]) = |it| (it.id, it.keys, it.value);
const _: fn(Value<'_>) -> (Option<&[u8]>, u16, Digest) = |it| (it.key, it.place, it.digest);

// `Framing` is matched with no wildcard, so it may gain no variant.
const _: fn(Framing) = |(Framing::Stream | Framing::Datagram)| ();

const _: fn(Reply, Malformed) -> [Progress; 6] = |reply, why| {
    use Progress::*;
    [Complete(reply), Pending, Duplicate, Foreign, Malformed(why), Overflow]
};

#[test]
fn variants_keep_their_names() {
    use HttpMethod as Method;
    use {Operation::*, Protocol::*};
    let ttl = Expiry(1);
    let keyed = [Get, GetExisting, MultiGet(2_u16), Delete, Incr, Decr, Scan(1_u32), Put];
    let names = "get get-existing mget delete incr decr scan put";
    assert_eq!(keyed.map(|it| it.name()).join(" "), names);
    let expiring = [Set(ttl), Add(ttl), Replace(ttl), Touch(ttl), SetEx(ttl)];
    assert_eq!(expiring.map(|it| it.name()).join(" "), "set add replace touch setex");
    let http = Operation::Http(HttpRequest::new(Method::Get, "host", "/"));
    let wait = Wait { replicas: 1_u32, timeout_ms: 1_u64 };
    let others = [wait, Custom(String::new()), http, Checkpoint, Echo { delay_us: 1_u64 }];
    assert_eq!(others.map(|it| it.name()).join(" "), "wait custom http checkpoint echo");

    let protocols = [
        MemcachedText,
        MemcachedBinary,
        MemcachedMeta,
        Redis,
        Protocol::Http,
        Masstree,
        XylemEcho,
        YcsbLine,
    ];
    let names =
        "memcached-ascii memcached-binary memcached-meta redis http masstree xylem-echo ycsb-line";
    assert_eq!(protocols.map(Protocol::name).join(" "), names);
    assert_eq!(protocols.map(|it| it as u8), [0, 1, 2, 3, 4, 5, 6, 7]);
    assert!(Protocol::ALL.starts_with(&protocols));

    let methods =
        [Method::Get, Method::Post, Method::Put, Method::Delete, Method::Head, Method::Patch];
    assert_eq!(methods.map(Method::name).join(" "), "GET POST PUT DELETE HEAD PATCH");
    assert!(Method::ALL.starts_with(&methods));
    assert_eq!(MAX_KEY_LEN, 250);
}

/// Every method has a default.
impl Observer for Blind {}
struct Blind;

#[derive(Default)]
struct Transcript(Vec<u8>);

impl Observer for Transcript {
    fn on_head(&mut self, bytes: &[u8]) {
        self.0.extend(bytes);
    }

    fn on_bytes(&mut self, bytes: &[u8]) {
        self.0.extend(bytes.to_ascii_uppercase());
    }

    fn on_value(&mut self, value: &Value<'_>) {
        self.0.extend(value.key.unwrap_or_default());
    }
}

#[test]
fn an_observer_with_the_methods_of_the_release_sees_the_same() {
    let http = Operation::Http(HttpRequest::new(HttpMethod::Get, "host", "/"));
    let head = "HTTP/1.1 100 Continue\r\n\r\nHTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n";
    let chunked = format!("{head}2\r\nab\r\n0\r\nTrailer: x\r\n\r\n");
    for (protocol, operation, reply, expected) in [
        (Protocol::Http, http, &*chunked, &*format!("{head}AB")),
        (Protocol::MemcachedText, Operation::Get, "VALUE k 0 2\r\nab\r\nEND\r\n", "ABk"),
    ] {
        let command = Command::new(protocol, Framing::Stream, &operation).unwrap();
        for size in 1..=reply.len() {
            let mut transcript = Transcript::default();
            for observer in [&mut transcript as &mut dyn Observer, &mut Blind] {
                let mut parser = StreamParser::default();
                let whole = reply.as_bytes().chunks(size).find_map(|mut piece| {
                    parser.parse_observed(&command, 0, &mut piece, Some(observer)).unwrap()
                });
                assert!(!whole.unwrap().error);
            }
            assert_eq!(transcript.0, expected.as_bytes());
        }
    }
}
