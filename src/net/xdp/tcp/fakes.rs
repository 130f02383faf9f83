//! What stands around the TCP back end, in tests and under the fuzzer.

use etherparse::{NetSlice, SlicedPacket, TcpHeader, TransportSlice};

use crate::engine::{Clock, ConnectionError, Receiver};
use crate::net::xdp::rings::{FrameStart, RECEIVE_BATCH, Rings};
use crate::net::{Endpoint, EndpointConfig};

pub const REQUEST: &[u8] = b"get 0123456789abcdef\r\n";

pub struct At(pub u64);

impl Clock for At {
    fn now(&self) -> u64 {
        self.0
    }
}

#[derive(Default)]
pub struct Heard {
    pub datagrams: Vec<(usize, Vec<u8>)>,
    pub connected: usize,
    pub bytes: Vec<u8>,
    pub writable: usize,
    pub losses: Vec<ConnectionError>,
}

impl Receiver for Heard {
    fn on_datagrams(&mut self, _: u64, datagrams: &[crate::engine::Datagram]) {
        self.datagrams.extend(datagrams.iter().map(|it| (it.connection, it.payload.to_vec())));
    }

    fn on_connected(&mut self, _: u64, _: usize) {
        self.connected += 1;
    }

    fn on_bytes(&mut self, _: u64, _: usize, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    fn on_writable(&mut self, _: u64, _: usize) {
        self.writable += 1;
    }

    fn on_closed(&mut self, _: u64, _: usize, error: ConnectionError) {
        self.losses.push(error);
    }
}

pub fn config(
    endpoint: fn(std::net::SocketAddr) -> Endpoint,
    connections: usize,
    depth: usize,
) -> EndpointConfig {
    EndpointConfig {
        late_address: None,
        tls: None,
        local_address: None,
        is_throttled: false,
        endpoint: endpoint("192.0.2.2:11211".parse().unwrap()),
        connections,
        depth,
        max_request_len: REQUEST.len(),
        max_reply_datagram_len: 0,
        probe: Vec::new(),
    }
}

pub fn checked_header(frame: &[u8]) -> TcpHeader {
    let sliced = SlicedPacket::from_ethernet(frame).unwrap();
    let Some(TransportSlice::Tcp(tcp)) = sliced.transport else { panic!("no TCP") };
    let expected = match sliced.net.unwrap() {
        NetSlice::Ipv4(ip) => {
            let ip = ip.header().to_header();
            assert_eq!(ip.header_checksum, ip.calc_header_checksum());
            tcp.calc_checksum_ipv4(ip.source, ip.destination)
        }
        NetSlice::Ipv6(ip) => {
            tcp.calc_checksum_ipv6(ip.header().source(), ip.header().destination())
        }
        NetSlice::Arp(_) => panic!("no IP"),
    };
    assert!(tcp.checksum() == expected.unwrap() && frame.len() >= 60);
    tcp.to_header()
}

#[derive(Default)]
pub struct FakeRings {
    pub sent: Vec<Vec<u8>>,
    pub arrived: Vec<Vec<u8>>,
}

impl Rings for FakeRings {
    fn write_short<T>(
        &mut self,
        items: impl ExactSizeIterator<Item = T>,
        mut fill: impl FnMut(T, &mut FrameStart) -> usize,
    ) {
        for item in items {
            assert!(self.write(|frame| fill(item, frame.first_chunk_mut().expect("it is longer"))));
        }
    }

    fn short_room(&self) -> usize {
        usize::MAX
    }

    fn has_room(&self) -> bool {
        true
    }

    fn write(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) -> bool {
        let mut frame = [0; 2048];
        let len = fill(&mut frame);
        self.sent.push(frame[..len].to_vec());
        true
    }

    fn has_unsent(&self) -> bool {
        !self.sent.is_empty()
    }

    fn transmit(&mut self) {}

    fn poll(&mut self) -> bool {
        !self.arrived.is_empty()
    }

    fn frames(&self) -> impl Iterator<Item = &[u8]> {
        self.arrived.iter().take(RECEIVE_BATCH).map(Vec::as_slice)
    }

    fn release(&mut self, count: usize) {
        self.arrived.drain(..count);
    }
}
