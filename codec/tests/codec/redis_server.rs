//! Every operation against a real redis-server on loopback, checked against its own counters.

use crate::redis::custom;
use crate::support::*;
use std::io::{Read, Write};
use std::net::{SocketAddr, TcpListener, TcpStream};
use std::process::{self, Child, Stdio};
use std::time::Duration;
use xgen_codec::Operation::*;
use xgen_codec::{
    Command, Expiry, Framing, Greeting, Operation, Protocol::Redis, Reply, StreamParser,
};

const PASSWORD: &str = "open sesame";

struct Server {
    process: Child,
    address: SocketAddr,
}

impl Server {
    fn start() -> Self {
        let address = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap();
        let process = process::Command::new("redis-server")
            .args(["--bind", "127.0.0.1", "--port", &address.port().to_string()])
            .args(["--save", "", "--requirepass", PASSWORD])
            .stdout(Stdio::null())
            .spawn()
            .expect("this test needs redis-server; install the package of that name");
        let server = Self { process, address };
        for _ in 0..1000 {
            if TcpStream::connect(address).is_ok() {
                return server;
            }
            std::thread::sleep(Duration::from_millis(10));
        }
        panic!("redis-server did not start");
    }

    /// A client, or the words with which its greeting was refused.
    fn connect(&self, greeting: &Greeting) -> Result<Client, String> {
        let stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        let mut client = Client { stream, parser: StreamParser::default(), received: Vec::new() };
        for command in greeting.commands(Redis, Framing::Stream).unwrap() {
            if client.send(&command, &[], b"").error {
                return Err(client.parser.error_text().escape_ascii().to_string());
            }
        }
        Ok(client)
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        let _ = self.process.kill();
        let _ = self.process.wait();
    }
}

struct Client {
    stream: TcpStream,
    parser: StreamParser,
    /// The last reply.
    received: Vec<u8>,
}

impl Client {
    fn call(&mut self, operation: Operation, keys: &[&str], value: &[u8]) -> Reply {
        self.send(&on_stream(Redis, &operation), keys, value)
    }

    fn send(&mut self, command: &Command, keys: &[&str], value: &[u8]) -> Reply {
        self.stream.write_all(&encode(command, ID, keys, value)).unwrap();
        self.received.clear();
        let mut buffer = [0; 4096];
        loop {
            let len = self.stream.read(&mut buffer).unwrap();
            assert_ne!(len, 0, "the server closed the connection");
            let mut input = &buffer[..len];
            self.received.extend(input);
            if let Some(reply) = self.parser.parse(command, ID, &mut input).unwrap() {
                assert!(input.is_empty());
                return reply;
            }
        }
    }

    fn ask(&mut self, template: &str) -> String {
        assert_eq!(self.send(&custom(template), &[], b""), done(), "{template}");
        String::from_utf8_lossy(&self.received).trim().into()
    }

    fn seconds_left(&mut self, key: &str) -> i64 {
        self.ask(&format!("TTL {key}"))[1..].parse().unwrap()
    }
}

fn login() -> Greeting {
    let mut greeting = Greeting::default();
    greeting.password = Some(PASSWORD.into());
    greeting
}

#[test]
fn every_operation_does_what_the_server_says_it_did() {
    for resp3 in [false, true] {
        let (server, mut greeting) = (Server::start(), login());
        (greeting.resp3, greeting.database) = (resp3, 3);
        let client = &mut server.connect(&greeting).unwrap();
        let large: Vec<u8> = (0..=255).cycle().take(1 << 20).collect();

        assert_eq!(client.call(Get, &["a"], b""), found(0, 1));
        assert_eq!(client.received == b"_\r\n", resp3);
        assert_eq!(client.call(Replace(Expiry(0)), &["b"], b"no"), done());
        assert_eq!(client.call(Set(Expiry(0)), &["a"], &large), done());
        assert_eq!(client.call(Add(Expiry(0)), &["a"], b"no"), done());
        assert_eq!(client.call(Get, &["a"], b""), found(1, 0));
        assert!(client.received[10..].starts_with(&large));
        assert_eq!(client.call(MultiGet(3), &["a", "b", "c"], b""), found(1, 2));
        let stats = client.ask("INFO stats");
        assert!(
            stats.contains("keyspace_hits:2\r") && stats.contains("keyspace_misses:3\r"),
            "{stats}"
        );

        assert_eq!(client.call(Add(Expiry(500)), &["b"], b"10"), done());
        assert!((400..=500).contains(&client.seconds_left("b")));
        assert_eq!(client.call(SetEx(Expiry(700)), &["b"], b"20"), done());
        assert!((600..=700).contains(&client.seconds_left("b")));
        assert_eq!(client.call(Touch(Expiry(900)), &["b"], b""), done());
        assert!((800..=900).contains(&client.seconds_left("b")));
        for operation in
            [Touch(Expiry(0)), Decr, Decr, Incr, Scan(10), Wait { replicas: 0, timeout_ms: 1 }]
        {
            assert_eq!(client.call(operation, &["b"], b""), done());
        }
        assert_eq!((client.seconds_left("b"), client.ask("GET b")), (-1, "$2\r\n19".into()));

        assert_eq!(client.call(Incr, &["a"], b""), failed());
        assert!(client.parser.error_text().starts_with(b"ERR value is not an integer"));
        assert_eq!(client.call(Delete, &["a"], b""), done());
        assert_eq!(
            client.send(&custom("RPUSH user:__key__:log __data__"), &["7"], b"x \r\ny"),
            done()
        );
        assert_eq!(client.ask("LRANGE user:7:log 0 -1"), "*1\r\n$5\r\nx \r\ny");
        assert!(client.ask("INFO keyspace").contains("db3:keys=2,"));
        assert!(client.ask("COMMAND").len() > 10_000);
        assert_eq!(client.send(&Command::probe(Redis, Framing::Stream).unwrap(), &[], b""), done());
    }
}

#[test]
fn a_greeting_logs_in_or_says_why_not() {
    let (server, mut greeting) = (Server::start(), login());
    let stranger = &mut server.connect(&Greeting::default()).unwrap();
    assert_eq!(stranger.call(Get, &["a"], b""), failed());
    assert!(stranger.parser.error_text().starts_with(b"NOAUTH"));

    server.connect(&greeting).unwrap().ask("ACL SETUSER ann on >hers +@all");
    greeting.user = Some("ann".into());
    assert!(server.connect(&greeting).err().unwrap().starts_with("WRONGPASS"));
    greeting.password = Some("hers".into());
    assert!(server.connect(&greeting).unwrap().ask("ACL WHOAMI").ends_with("ann"));
    greeting.database = 9999;
    assert!(server.connect(&greeting).err().unwrap().contains("out of range"));
}

#[test]
fn an_invalidation_may_reach_an_idle_client() {
    const PUSH: &[u8] = b">2\r\n$10\r\ninvalidate\r\n*1\r\n$1\r\na\r\n";
    let (server, mut greeting) = (Server::start(), login());
    greeting.resp3 = true;
    let [mut tracker, mut writer] = [(); 2].map(|()| server.connect(&greeting).unwrap());
    writer.call(Set(Expiry(0)), &["a"], b"old");
    tracker.ask("CLIENT TRACKING ON");
    // Each GET is sent after this many bytes of the push that the SET before it caused.
    for read_while_idle in 0..=PUSH.len() {
        assert_eq!(tracker.call(Get, &["a"], b""), found(1, 0));
        writer.call(Set(Expiry(0)), &["a"], b"new");
        let mut start = vec![0; read_while_idle];
        tracker.stream.read_exact(&mut start).unwrap();
        let mut input = &start[..];
        tracker.parser.skip_unsolicited(Redis, &mut input).unwrap();
        assert!(input.is_empty());
        assert_eq!(tracker.call(Get, &["a"], b""), found(1, 0));
        assert_eq!([&start[..], &tracker.received].concat(), [PUSH, b"$3\r\nnew\r\n"].concat());
    }
}
