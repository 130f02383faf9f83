//! Every operation against a real memcached on loopback, checked against its own counters.

use crate::support::*;
use std::collections::HashMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream, UdpSocket};
use std::process::{self, Child};
use std::time::Duration;
use xgen_codec::Operation::{Add, Delete, Get, Incr, MultiGet, Replace, Set, Touch};
use xgen_codec::{
    Command, Expiry, Framing, Operation, Partial, Progress, Protocol, Reassembler, Reply,
    StreamParser, datagram_id,
};

const PATIENCE: Option<Duration> = Some(Duration::from_secs(10));

struct Server {
    process: Child,
    address: SocketAddr,
}

impl Server {
    fn start() -> Self {
        let address = std::iter::repeat_with(|| TcpListener::bind("127.0.0.1:0")?.local_addr())
            .take(20)
            .flatten()
            .find(|address| UdpSocket::bind(address).is_ok())
            .expect("a free port");
        let port = address.port().to_string();
        let process = process::Command::new("memcached")
            .args(["-u", "nobody", "-l", "127.0.0.1", "-t", "1", "-p", &port, "-U", &port])
            .spawn()
            .expect("this test needs memcached; install the package of that name");
        let server = Self { process, address };
        for _ in 0..1000 {
            if TcpStream::connect(address).is_ok() {
                // An answer shows that the UDP port is bound too.
                server.ask("version", "VERSION");
                return server;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        panic!("memcached did not start");
    }

    fn connect(&self) -> TcpStream {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(PATIENCE).unwrap();
        stream
    }

    /// The lines of an answer, up to the one that starts with `last`.
    fn ask(&self, line: &str, last: &str) -> Vec<String> {
        let mut stream = self.connect();
        stream.write_all(format!("{line}\r\n").as_bytes()).unwrap();
        let mut lines = Vec::new();
        for line in BufReader::new(stream).lines().map(Result::unwrap) {
            let ended = line.starts_with(last);
            lines.push(line);
            if ended {
                break;
            }
        }
        lines
    }

    fn stats(&self) -> HashMap<String, u64> {
        let counter = |line: &String| {
            let (name, value) = line.strip_prefix("STAT ")?.split_once(' ')?;
            Some((name.to_owned(), value.parse().ok()?))
        };
        self.ask("stats", "END").iter().filter_map(counter).collect()
    }

    fn seconds_left(&self, key: &str) -> i64 {
        self.ask(&format!("mg {key} t"), "")[0].strip_prefix("HD t").unwrap().parse().unwrap()
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

struct Client {
    protocol: Protocol,
    framing: Framing,
    tcp: TcpStream,
    udp: UdpSocket,
    parser: StreamParser,
    reassembler: Reassembler,
    id: u32,
}

impl Client {
    fn new(server: &Server, protocol: Protocol, framing: Framing) -> Self {
        let udp = UdpSocket::bind("127.0.0.1:0").unwrap();
        udp.connect(server.address).unwrap();
        udp.set_read_timeout(PATIENCE).unwrap();
        let (parser, reassembler) = (StreamParser::default(), Reassembler::new(1));
        Self { protocol, framing, tcp: server.connect(), udp, parser, reassembler, id: ID }
    }

    fn call(&mut self, operation: Operation, keys: &[&str], value: &[u8]) -> Reply {
        self.send(&Command::new(self.protocol, self.framing, &operation).unwrap(), keys, value)
    }

    fn send(&mut self, command: &Command, keys: &[&str], value: &[u8]) -> Reply {
        self.id += 1;
        let request = encode(command, self.id, keys, value);
        let mut buffer = [0; 2048];
        if self.framing == Framing::Stream {
            self.tcp.write_all(&request).unwrap();
            loop {
                let len = self.tcp.read(&mut buffer).unwrap();
                assert_ne!(len, 0, "memcached hung up");
                let mut input = &buffer[..len];
                let reply = self.parser.parse(command, self.id, &mut input).unwrap();
                assert_eq!(input, b"");
                if let Some(reply) = reply {
                    return reply;
                }
            }
        }
        self.udp.send(&request).unwrap();
        let mut partial = Partial::default();
        loop {
            let len = self.udp.recv(&mut buffer).unwrap();
            assert_eq!(datagram_id(self.protocol, &buffer[..len]), Some(self.id as u16));
            match self.reassembler.receive(&mut partial, command, self.id, &buffer[..len]) {
                Progress::Complete(reply) => return reply,
                step => assert_eq!(step, Progress::Pending, "{:?}", buffer[..len].escape_ascii()),
            }
        }
    }

    fn error_text(&self) -> String {
        let text = [self.parser.error_text(), self.reassembler.error_text()].concat();
        String::from_utf8(text).unwrap().to_lowercase()
    }
}

fn exercise(protocol: Protocol, framing: Framing) {
    let server = Server::start();
    let mut loader = Client::new(&server, TEXT, Framing::Stream);
    for key in ["big1", "big2"] {
        loader.call(Set(Expiry(0)), &[key], &[b'v'; 5000]);
    }
    let mut client = Client::new(&server, protocol, framing);
    assert_eq!(client.send(&Command::probe(protocol, framing).unwrap(), &["a"], b""), done());

    for (operation, key, value) in [
        (Set(Expiry(1000)), "a", "text"),
        (Add(Expiry(0)), "a", "refused"),
        (Add(Expiry(0)), "n", "1"),
        (Replace(Expiry(0)), "n", "41"),
        (Replace(Expiry(0)), "x", "refused"),
        (Incr, "n", ""),
        (Incr, "x", ""),
        (Touch(Expiry(2000)), "n", ""),
        (Set(Expiry(0)), "y", "doomed"),
        (Delete, "y", ""),
        (Delete, "y", ""),
    ] {
        assert_eq!(client.call(operation, &[key], value.as_bytes()), done(), "{key}");
    }
    assert_eq!(client.call(Incr, &["a"], b""), failed());
    assert!(client.error_text().contains("non-numeric"), "{}", client.error_text());

    let (mut hits, mut misses) = (0, 0);
    for keys in
        ["a", "x", "big1", "a n", "x y", "x a n", "a x n", "a n x", "big1 big2", "x big1 y big2 z"]
    {
        let keys: Vec<&str> = keys.split(' ').collect();
        let count = keys.len() as u16;
        let absent = keys.iter().filter(|key| ["x", "y", "z"].contains(key)).count() as u16;
        let reply = client.call(if count == 1 { Get } else { MultiGet(count) }, &keys, b"");
        assert_eq!(reply, found(count - absent, absent), "{keys:?}");
        hits += u64::from(reply.hits);
        misses += u64::from(reply.misses);
    }

    let stats = server.stats();
    for (name, expected) in [
        ("get_hits", hits),
        ("get_misses", misses),
        ("cmd_set", 8),
        ("touch_hits", 1),
        ("incr_misses", 1),
        ("delete_misses", 1),
        ("curr_items", 4),
    ] {
        assert_eq!(stats[name], expected, "{name}");
    }
    assert_eq!(client.call(Touch(Expiry(5)), &["x"], b""), done());
    assert_eq!(server.ask("get a n", "END"), ["VALUE a 0 4", "text", "VALUE n 0 2", "42", "END"]);
    assert!((900..=1000).contains(&server.seconds_left("a")));
    assert!((1900..=2000).contains(&server.seconds_left("n")));

    if framing == Framing::Stream {
        assert_eq!(client.call(Set(Expiry(0)), &["huge"], &vec![b'v'; 2 << 20]), failed());
        assert!(client.error_text().contains("too large"), "{}", client.error_text());
        assert_eq!(client.call(Get, &["a"], b""), found(1, 0));
    }
}

#[test]
fn text_over_tcp() {
    exercise(TEXT, Framing::Stream);
}

#[test]
fn text_over_udp() {
    exercise(TEXT, Framing::Datagram);
}

#[test]
fn binary_over_tcp() {
    exercise(BINARY, Framing::Stream);
}

#[test]
fn binary_over_udp() {
    exercise(BINARY, Framing::Datagram);
}

#[test]
fn meta_over_tcp() {
    exercise(META, Framing::Stream);
}

#[test]
fn meta_over_udp() {
    exercise(META, Framing::Datagram);
}

#[test]
fn decr_takes_one_and_creates_nothing() {
    let server = Server::start();
    for &protocol in MEMCACHED {
        let mut client = Client::new(&server, protocol, Framing::Stream);
        assert_eq!(client.call(Set(Expiry(0)), &["counter"], b"15"), done());
        assert_eq!(client.call(Operation::Decr, &["counter"], b""), done());
        assert_eq!(server.ask("get counter", "END")[1], "14");
        assert_eq!(client.call(Operation::Decr, &["absent"], b""), done());
    }
    let stats = server.stats();
    assert_eq!((stats["decr_hits"], stats["decr_misses"], stats["curr_items"]), (3, 3, 1));
}

#[test]
fn older_servers_answer_a_meta_miss_without_flags() {
    let command = |operation| on_stream(xgen_codec::Protocol::MemcachedMeta, &operation);
    assert_samples(&[
        (command(xgen_codec::Operation::Get), b"EN\r\n".into(), found(0, 1)),
        (command(xgen_codec::Operation::Incr), b"NF\r\n".into(), done()),
    ]);
}
