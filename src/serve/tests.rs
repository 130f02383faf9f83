use std::io::{Read, Write};
use std::net::{Shutdown, SocketAddr, TcpStream, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::thread;
use std::time::Instant;

use super::*;

const TIMEOUT: Option<Duration> = Some(Duration::from_secs(10));

struct Server {
    address: SocketAddr,
    stop: Arc<AtomicBool>,
}

impl Server {
    fn start() -> Self {
        Self::of(Memcached::new(MEMORY_LIMIT))
    }

    fn of<S: Service + Send + 'static>(mut service: S) -> Self {
        let sockets = Sockets::bind(&"127.0.0.1:0".parse().unwrap(), S::DATAGRAMS).unwrap();
        let address = sockets.local_address().unwrap().to_string().parse().unwrap();
        let server = Self { address, stop: Arc::default() };
        let stop = Arc::clone(&server.stop);
        thread::spawn(move || sockets.serve(&mut service, || stop.load(Ordering::Relaxed)));
        server
    }

    /// Sends everything before reading anything.
    fn talk(&self, input: &str) -> String {
        let mut stream = TcpStream::connect(self.address).unwrap();
        stream.set_read_timeout(TIMEOUT).unwrap();
        stream.set_write_timeout(TIMEOUT).unwrap();
        stream.write_all(input.as_bytes()).unwrap();
        stream.shutdown(Shutdown::Write).unwrap();
        let mut output = String::new();
        stream.read_to_string(&mut output).unwrap();
        output
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        self.stop.store(true, Ordering::Relaxed);
    }
}

fn set(len: usize) -> String {
    format!("set a 0 0 {len}\r\n{}\r\n", "v".repeat(len))
}

fn hit(len: usize) -> String {
    format!("VALUE a 0 {len}\r\n{}\r\nEND\r\n", "v".repeat(len))
}

#[test]
fn pipelined_replies_outgrow_the_socket_buffers() {
    let output = Server::start().talk(&(set(1 << 20) + &"get a\r\n".repeat(20)));
    assert!(output == "STORED\r\n".to_owned() + &hit(1 << 20).repeat(20));
}

#[test]
fn an_oversized_value_is_skipped() {
    let output = Server::start().talk(&(set(2 << 20) + "mn\r\n"));
    assert_eq!(output, "SERVER_ERROR object too large for cache\r\nMN\r\n");
}

#[test]
fn udp_shares_the_store_and_replies_in_parts() {
    let server = Server::start();
    server.talk(&set(2000));
    let socket = UdpSocket::bind("127.0.0.1:0").unwrap();
    socket.set_read_timeout(TIMEOUT).unwrap();
    socket.send_to(b"\0\x07\0\0\0\x01\0\0get a\r\n", server.address).unwrap();
    let (mut reply, mut buffer) = (Vec::new(), [0; 2048]);
    for index in 0..2 {
        let len = socket.recv(&mut buffer).unwrap();
        assert_eq!(buffer[..8], [0, 7, 0, index, 0, 2, 0, 0]);
        reply.extend_from_slice(&buffer[8..len]);
    }
    assert_eq!(reply, hit(2000).as_bytes());
    assert!(server.talk("stats\r\n").contains("STAT get_hits 1\r\n"));
}

#[test]
fn ycsb_line_stores_until_it_is_full() {
    let input = format!("GET a\nSET a v1\nGET a\nSET b {}\nGET b\nPING\n", "v".repeat(999));
    assert_eq!(Server::of(YcsbLine::new(1000)).talk(&input), "ERR\nOK\nOK v1\nERR\nERR\nERR\n");
}

#[test]
fn echoes_wait_in_order_and_hold_up_no_other_connection() {
    let server = Server::of(Echo::default());
    let send = |words: &[u64]| {
        let bytes: Vec<u8> = words.iter().flat_map(|word| word.to_le_bytes()).collect();
        let mut stream = TcpStream::connect(server.address).unwrap();
        stream.set_read_timeout(TIMEOUT).unwrap();
        stream.write_all(&bytes).unwrap();
        (stream, bytes)
    };
    let _stuck = send(&[1, u64::MAX]);
    let start = Instant::now();
    let (mut stream, sent) = send(&[2, 30_000, 3, 0, 4, 20_500]);
    let mut echoed = [0; 48];
    stream.read_exact(&mut echoed).unwrap();
    assert_eq!(echoed[..], sent);
    assert!(start.elapsed() >= Duration::from_micros(50_500));
}
