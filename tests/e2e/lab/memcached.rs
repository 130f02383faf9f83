//! The real memcached, and a TCP connection over which to ask it what it saw.

use std::collections::BTreeMap;
use std::io::{BufRead, BufReader, Read, Write};
use std::net::{IpAddr, SocketAddr, TcpStream};

use nix::sys::signal::Signal;

use super::Host;
use super::process::{PATIENCE, Process};

pub struct Memcached {
    pub address: SocketAddr,
    process: Process,
    control: Connection,
}

impl Memcached {
    pub fn start(host: &Host) -> Self {
        Self::start_at(host, host.address.into())
    }

    /// Listens on another of the host's addresses.
    pub fn start_at(host: &Host, ip: IpAddr) -> Self {
        Self::with_ports(host, ip, 11211, 11211)
    }

    /// So many servers, on consecutive ports.
    pub fn several(host: &Host, count: u16) -> Vec<Self> {
        let ports = 11211..11211 + count;
        ports.map(|port| Self::with_ports(host, host.address.into(), port, port)).collect()
    }

    pub fn without_udp(host: &Host) -> Self {
        Self::with_ports(host, host.address.into(), 11211, 0)
    }

    fn with_ports(host: &Host, ip: IpAddr, port: u16, udp_port: u16) -> Self {
        Self::spawn(host, SocketAddr::new(ip, port), &format!("-l {ip} -p {port} -U {udp_port}"))
    }

    /// The flags say where it listens, which must include this port.
    pub fn with_flags(host: &Host, port: u16, flags: &str) -> Self {
        Self::spawn(host, (host.address, port).into(), flags)
    }

    fn spawn(host: &Host, address: SocketAddr, flags: &str) -> Self {
        let line = format!("memcached -u root -t 1 -m 256 -I 2m -c 12000 {flags}");
        let mut process = Process::spawn(host.command().args(line.split(' ')));
        process.wait_until("memcached listens", |_| Connection::open(host, address).is_some());
        let memcached =
            Self { address, process, control: Connection::open(host, address).unwrap() };
        // It answers only once all of its sockets are open.
        assert!(memcached.control.ask("version").starts_with("VERSION"));
        memcached
    }

    /// Another TCP connection.
    pub fn connect_from(&self, host: &Host) -> Connection {
        Connection::open(host, self.address).expect("no TCP connection to memcached")
    }

    pub fn signal(&mut self, signal: Signal) {
        self.process.signal(signal);
    }

    /// A counter from `stats`.
    pub fn stat(&self, name: &str) -> u64 {
        let reply = self.control.ask_until("stats", |line| line == "END");
        let stats: BTreeMap<_, _> =
            reply.iter().filter_map(|line| line.strip_prefix("STAT ")?.split_once(' ')).collect();
        stats[name].parse().unwrap()
    }

    pub fn reset_stats(&self) {
        assert_eq!(self.control.ask("stats reset"), "RESET");
    }

    pub fn set(&self, key: &str, value: &str) {
        let request = format!("set {key} 0 0 {}\r\n{value}", value.len());
        assert_eq!(self.control.ask(&request), "STORED");
    }

    /// The value, which must be one line of text.
    pub fn get(&self, key: &str) -> Option<String> {
        self.control.ask_until(&format!("get {key}"), |line| line == "END").into_iter().nth(1)
    }

    /// Removes and returns a value of this length.
    pub fn take(&self, key: &str, len: usize) -> Vec<u8> {
        let head = format!("VALUE {key} 0 {len}\r\n");
        let mut reply = vec![0; head.len() + len + "\r\nEND\r\nDELETED\r\n".len()];
        write!(&self.control.0, "get {key}\r\ndelete {key}\r\n").unwrap();
        (&self.control.0).read_exact(&mut reply).unwrap();
        reply.strip_prefix(head.as_bytes()).unwrap()[..len].to_vec()
    }
}

pub struct Connection(TcpStream);

impl Connection {
    fn open(from: &Host, to: SocketAddr) -> Option<Self> {
        let stream = from.enter(|| TcpStream::connect_timeout(&to, PATIENCE)).ok()?;
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.set_write_timeout(Some(PATIENCE)).unwrap();
        Some(Self(stream))
    }

    /// Sends a request that has a one-line reply.
    pub fn ask(&self, request: &str) -> String {
        self.ask_until(request, |_| true).remove(0)
    }

    pub fn ask_until(&self, request: &str, is_last: impl Fn(&str) -> bool) -> Vec<String> {
        (&self.0).write_all(format!("{request}\r\n").as_bytes()).unwrap();
        let mut lines = BufReader::new(&self.0).lines();
        let mut reply: Vec<String> = Vec::new();
        while !reply.last().is_some_and(|line| is_last(line)) {
            reply.push(lines.next().expect("memcached hung up").unwrap());
        }
        reply
    }
}
