//! The fuzzer plays the server of one UDP and one TCP connection, on rings in memory.

use std::net::SocketAddr;
use std::sync::{Arc, LazyLock};

use etherparse::{SlicedPacket, TransportSlice};
use smoltcp::phy::ChecksumCapabilities;
use smoltcp::wire::{TcpPacket, TcpSeqNumber};

use super::fakes::{At, FakeRings, Heard, REQUEST, checked_header, config};
use super::framer::{Framer, ip_header};
use super::{Stack, WithTcp};
use crate::engine::Network;
use crate::net::xdp::frame::{Packet, Template};
use crate::net::xdp::ports::{Owner, PortMap};
use crate::net::xdp::reflector::link;
use crate::net::xdp::steering::{Peer, Transport};
use crate::net::xdp::{Xdp, handover};
use crate::net::{Endpoint, EndpointConfig};
use crate::nic::Path;

const UDP: usize = 0;
const TCP: usize = 1;
/// By connection.
const PORTS: [u16; 2] = [1024, 1025];
/// The server's, close to where sequence numbers change their sign.
const FIRST_SEQUENCE: i32 = i32::MAX - 100;
const TCP_HEADER: usize = 20;

static OWNERS: LazyLock<Arc<PortMap>> = LazyLock::new(|| {
    let mut owners = PortMap::default();
    for (connection, port) in (0..).zip(PORTS) {
        owners.assign(port, Owner { worker: 0, connection });
    }
    Arc::new(owners)
});

/// `kind` chooses the IP version and a VLAN tag. Each step is a letter and its bytes.
pub fn receive_frames<'a>(kind: u8, steps: impl Iterator<Item = &'a [u8]>) {
    let mut scene = Scene::new(kind & 1 == 0, (kind & 2 != 0).then_some(7));
    scene.connect();
    for step in steps {
        scene.turn();
        match step {
            [b'f', frame @ ..] => scene.read_any_frame(frame),
            [b'u', payload @ ..] => scene.send_datagram(payload),
            [b't', len, segment @ ..] => scene.send_segment((*len).into(), segment),
            [b'x', at, bits, ..] => scene.repeat_damaged((*at).into(), *bits),
            [b's', count, ..] if scene.is_open => (0..*count).for_each(|_| scene.send_request()),
            [b'a', bytes, ..] if scene.is_open => scene.network.allow(TCP, (*bytes).into()),
            [b'c', how, ..] => scene.reconnect(how & 1 == 1),
            [b'w', time, ..] => scene.now += u64::from(*time) * 10_000_000,
            _ => {}
        }
        scene.turn();
    }
}

/// What the server's stream holds at this offset.
fn byte_at(offset: u32) -> u8 {
    (offset % 251) as u8
}

struct Scene {
    network: WithTcp<FakeRings>,
    peer: Peer,
    /// The server's.
    framer: Framer,
    template: Template,
    now: u64,
    is_open: bool,
    delivered: u32,
    /// Whether the stream may differ by the server's fault: after a damaged frame or a FIN.
    is_tainted: bool,
    /// What a faultless segment would have as its sequence and its acknowledgement number.
    expected: [TcpSeqNumber; 2],
    last_frame: Vec<u8>,
}

impl Scene {
    fn new(is_ipv4: bool, vlan: Option<u16>) -> Self {
        let [client, server] = match is_ipv4 {
            true => ["192.0.2.1:1024", "192.0.2.2:80"],
            false => ["[2001:db8::1]:1024", "[2001:db8::2]:80"],
        }
        .map(|text| text.parse::<SocketAddr>().expect("it is an address"));
        let [path, back] = [client, server].map(|from| Path {
            source: from.ip(),
            vlan,
            ..link::path(link::CLIENT)
        });
        // The smallest window is the quickest to set up.
        let configs = [Endpoint::Udp(server), Endpoint::Tcp(server)].map(|endpoint| {
            EndpointConfig { endpoint, is_throttled: true, ..config(Endpoint::Tcp, 1, 200) }
        });
        let templates = PORTS.map(|port| Template::new(&path, port, server)).into();
        let links = handover::mesh(1).remove(0);
        let xdp = Xdp::new(0, vec![FakeRings::default()], templates, OWNERS.clone(), links);
        Self {
            network: WithTcp { xdp, stack: Stack::new(&configs, &PORTS, |_| path) },
            peer: Peer { target: server, path, transport: Transport::Tcp },
            framer: Framer::new(back, client),
            template: Template::new(&back, server.port(), client),
            now: 0,
            is_open: false,
            delivered: 0,
            is_tainted: false,
            expected: Default::default(),
            last_frame: Vec::new(),
        }
    }

    fn connect(&mut self) {
        self.network.connect(self.now, TCP).expect("connecting on XDP cannot fail at once");
        (self.is_open, self.delivered) = (false, 0);
    }

    fn reconnect(&mut self, is_orderly: bool) {
        self.network.close(self.now, TCP, is_orderly);
        self.connect();
    }

    fn send_request(&mut self) {
        _ = self.network.send(TCP, REQUEST.len(), |out| {
            out[..REQUEST.len()].copy_from_slice(REQUEST);
            REQUEST.len()
        });
    }

    /// The stream must come in order and unchanged, and all that xgen sends must be sound.
    fn turn(&mut self) -> Vec<(usize, Vec<u8>)> {
        let mut heard = Heard::default();
        self.network.receive(&At(self.now), &mut heard);
        assert!(!(self.is_open && heard.connected > 0), "it connected twice");
        self.is_open |= heard.connected > 0;
        for byte in heard.bytes {
            assert!(self.is_open && (byte == byte_at(self.delivered) || self.is_tainted));
            self.delivered += 1;
        }
        if !heard.losses.is_empty() {
            self.reconnect(false);
        }
        self.network.flush(self.now, &At(self.now));
        for frame in std::mem::take(&mut self.network.xdp.queues[0].sent) {
            let sent = checked_header(&frame);
            let segment = Packet::locate(&frame).expect("it was just parsed").segment(&frame);
            let len = TcpPacket::new_unchecked(segment).segment_len();
            let next = if sent.ack { sent.acknowledgment_number as i32 } else { FIRST_SEQUENCE };
            self.expected = [TcpSeqNumber(next), TcpSeqNumber(sent.sequence_number as i32) + len];
        }
        heard.datagrams
    }

    fn deliver(&mut self, frame: &[u8]) {
        self.network.xdp.queues[0].arrived.push(frame.into());
        self.last_frame = frame.into();
    }

    /// Every reader before smoltcp, on bytes that the XDP filter has not vetted.
    fn read_any_frame(&self, frame: &[u8]) {
        let Some(packet) = Packet::locate(frame) else { return };
        let segment = packet.segment(frame);
        let payload = self.template.payload(segment);
        self.framer.unframe(frame, packet);
        self.peer.reset_for(segment);
        let Ok(SlicedPacket { transport: Some(transport), .. }) =
            SlicedPacket::from_ethernet(frame)
        else {
            return;
        };
        // With options or extension headers the segment lies elsewhere, but those are filtered.
        match transport {
            TransportSlice::Udp(udp) if udp.slice().as_ptr() == segment.as_ptr() => {
                assert_eq!(packet.destination_port, udp.destination_port());
                assert!(!packet.is_tcp(frame) && payload.is_none_or(|it| it == udp.payload()));
            }
            TransportSlice::Tcp(tcp) if tcp.slice().as_ptr() == segment.as_ptr() => {
                assert_eq!(packet.destination_port, tcp.destination_port());
                assert!(packet.is_tcp(frame) && segment == tcp.slice());
            }
            _ => {}
        }
    }

    fn send_datagram(&mut self, payload: &[u8]) {
        let mut frame = vec![0; 128 + payload.len()];
        let (len, _) = self.template.stamp(&mut frame, |out| {
            out[..payload.len()].copy_from_slice(payload);
            payload.len()
        });
        self.deliver(&frame[..len]);
        assert_eq!(self.turn(), [(UDP, payload.into())]);
    }

    /// `header` starts after the ports, and its two numbers count from the expected ones.
    fn send_segment(&mut self, payload_len: usize, header: &[u8]) {
        let ports = [self.peer.target.port(), PORTS[TCP]].map(u16::to_be_bytes);
        let mut bytes = [ports.as_flattened(), header].concat();
        bytes.resize(bytes.len().max(TCP_HEADER), 0);
        let header_len = usize::from(TcpPacket::new_unchecked(&bytes).header_len());
        bytes.resize(header_len.max(TCP_HEADER), 0);
        let mut segment = TcpPacket::new_unchecked(&mut bytes);
        let sequence = match segment.syn() {
            true => FIRST_SEQUENCE,
            false => segment.seq_number().0.wrapping_add(self.expected[0].0),
        };
        segment.set_seq_number(TcpSeqNumber(sequence));
        segment
            .set_ack_number(TcpSeqNumber(segment.ack_number().0.wrapping_add(self.expected[1].0)));
        segment.set_checksum(0);
        self.is_tainted |= segment.fin();
        let offset = sequence.wrapping_sub(FIRST_SEQUENCE + i32::from(!segment.syn())) as u32;
        bytes.extend((0..5 * payload_len as u32).map(|at| byte_at(offset.wrapping_add(at))));

        let ip = ip_header(&self.framer.path, self.framer.target, bytes.len());
        let mut frame = [0; 2048];
        let len = self.framer.frame(&mut frame, ip.buffer_len(), |packet| {
            let (head, rest) = packet.split_at_mut(ip.header_len());
            ip.emit(head, &ChecksumCapabilities::ignored());
            rest.copy_from_slice(&bytes);
        });
        self.peer.reset_for(&bytes);
        self.deliver(&frame[..len]);
    }

    /// Sends the last frame again with some bits flipped, if the XDP filter would still pass it.
    fn repeat_damaged(&mut self, at: usize, bits: u8) {
        let mut frame = self.last_frame.clone();
        let Some(packet) = Packet::locate(&frame).filter(|_| at < frame.len()) else { return };
        let place = (self.peer.target.is_ipv4(), at as isize - packet.segment_at as isize);
        let is_unchecked = matches!(place, (true, -19..=-15 | -12 | -10..=-9) | (false, -40..=-35 | -33) | (_, 4..));
        if is_unchecked {
            frame[at] ^= bits;
            self.is_tainted = true;
            self.deliver(&frame);
        }
    }
}
