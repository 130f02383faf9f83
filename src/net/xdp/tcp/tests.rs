use etherparse::{SlicedPacket, TcpHeader, TransportSlice};
use smoltcp::wire::{TcpControl, TcpRepr, TcpSeqNumber};

use super::fakes::{At, FakeRings, Heard, REQUEST, checked_header, config};
use super::framer::{Framer, bare};
use super::*;
use crate::net::Endpoint;
use crate::net::xdp::frame::{Packet, Template};
use crate::net::xdp::reflector::link::{FIRST_PORT, lone_worker, path, with_tcp};
use crate::net::xdp::reflector::{self, Replies};
use crate::net::xdp::xsk::memory::{self, KernelEnds};
use crate::net::xdp::xsk::{Driver, Layout, Xsk};
use crate::nic::Path;

const MILLISECOND: u64 = 1_000_000;
const FRAMES: usize = 256;
const REPLY: &[u8] = b"VALUE 0123456789abcdef 0 0\r\n\r\nEND\r\n";

/// Leads to the reflector's TCP server, and keeps the frames that pass.
struct Wire {
    ends: KernelEnds,
    server: reflector::tcp::Server,
    answers: Replies,
    is_losing: bool,
    requests: Vec<Vec<u8>>,
    replies: Vec<Vec<u8>>,
}

impl Wire {
    fn inject(&mut self, fill: impl FnOnce(&mut [u8]) -> usize) {
        assert!(self.ends.deliver(fill));
    }
}

impl Driver for Wire {
    fn send(&mut self) -> nix::Result<()> {
        while let Some(frame) = self.ends.next_sent() {
            if !self.server.has_output() {
                self.requests.push(frame.to_vec());
                if !self.is_losing {
                    self.server.receive(frame, &mut self.answers);
                }
            }
            while self.server.has_output() {
                let is_delivered = self.ends.deliver(|out| {
                    let len = self.server.transmit(out);
                    checked_header(&out[..len]);
                    self.replies.push(out[..len].to_vec());
                    len
                });
                if !is_delivered {
                    return Ok(());
                }
            }
            self.ends.complete_next();
        }
        Ok(())
    }

    fn receive(&mut self) {}

    fn wake(&mut self) {}

    fn set_busy_poll(&mut self, _is_on: bool) -> io::Result<()> {
        unreachable!("no test asks for it")
    }
}

/// A back end whose server answers each request with [`REPLY`].
struct Bench {
    network: WithTcp<Xsk<Wire>>,
    heard: Heard,
    now: u64,
}

impl Bench {
    fn connected(connections: usize, depth: usize) -> Self {
        let configs = [config(Endpoint::Tcp, connections, depth)];
        let frames = FRAMES as u32;
        let layout = Layout { frame_size: 2048, receive_frames: frames, transmit_frames: frames };
        let xsk = memory::open(layout, |ends| Wire {
            ends,
            server: reflector::tcp::Server::new(&configs),
            answers: Replies::new(0),
            is_losing: false,
            requests: Vec::new(),
            replies: Vec::new(),
        });
        let network = with_tcp(lone_worker(xsk, &configs), &configs);
        let mut bench = Self { network, heard: Heard::default(), now: 0 };
        (0..connections).for_each(|index| bench.network.connect(0, index).unwrap());
        bench.run_until_quiet();
        assert_eq!(bench.heard.connected, connections);
        bench
    }

    fn wire(&mut self) -> &mut Wire {
        self.network.xdp.queues[0].driver_mut()
    }

    fn send(&mut self, connection: usize) -> Result<usize, SendError> {
        self.network.send(connection, REQUEST.len(), |out| {
            out[..REQUEST.len()].copy_from_slice(REQUEST);
            REQUEST.len()
        })
    }

    fn turn(&mut self) -> bool {
        self.network.flush(self.now, &At(self.now));
        self.network.receive(&At(self.now), &mut self.heard)
    }

    /// Returns the segments that were sent meanwhile.
    fn run_until_quiet(&mut self) -> Vec<TcpHeader> {
        let first = self.wire().requests.len();
        while self.turn() || self.network.stack.is_backed_up() {}
        self.wire().requests[first..].iter().map(|frame| checked_header(frame)).collect()
    }

    /// Has the wire lose what is due.
    fn lose(&mut self) {
        self.wire().is_losing = true;
        self.network.flush(self.now, &At(self.now));
        self.wire().is_losing = false;
    }
}

#[test]
fn frames_agree_with_etherparse_and_a_flipped_bit_is_noticed() {
    for (source, target) in [("192.0.2.1", "192.0.2.2:80"), ("2001:db8::1", "[2001:db8::2]:80")] {
        for (vlan, len) in
            [None, Some(7)].into_iter().flat_map(|vlan| (0..40).map(move |len| (vlan, len)))
        {
            let path = Path { source: source.parse().unwrap(), vlan, ..path([0; 4].into()) };
            let framer = Framer::new(path, target.parse().unwrap());
            let payload = &vec![0x5a; len];
            let segment = TcpRepr { payload, ..bare((4000, 80), TcpControl::Psh, TcpSeqNumber(9)) };
            let mut frame = vec![0xaa; 2048];
            let len = framer.write(&mut frame, &segment);
            let packet = Packet::locate(&frame[..len]).unwrap();
            assert_eq!(checked_header(&frame[..len]).sequence_number, 9);
            assert!(framer.unframe(&frame, packet).unwrap().ends_with(payload));
            frame[packet.end - 1] ^= 1;
            assert_eq!(framer.unframe(&frame, packet), None);
        }
    }
}

#[test]
fn an_ack_rides_on_the_next_request_or_else_goes_at_once() {
    let mut bench = Bench::connected(1, 1);
    let before = bench.wire().requests.len();
    for _ in 0..100 {
        bench.send(0).unwrap();
        bench.turn();
    }
    assert_eq!(
        (bench.wire().requests.len() - before, bench.heard.bytes.len()),
        (100, 100 * REPLY.len())
    );
    assert_eq!(bench.run_until_quiet().len(), 1);
}

#[test]
fn a_batch_shares_segments_and_a_full_buffer_says_when_it_has_room() {
    let mut bench = Bench::connected(1, 60);
    let count = 60 + xgen_codec::Command::SLACK / REQUEST.len();
    (0..count).for_each(|_| _ = bench.send(0).unwrap());
    assert_eq!(bench.send(0), Err(SendError::Full));
    assert_eq!(bench.run_until_quiet().len(), 2, "the batch, and an ACK of its replies");
    assert_eq!((bench.heard.writable, bench.heard.bytes), (1, REPLY.repeat(count)));
}

#[test]
fn frames_that_are_cut_short_for_no_connection_or_corrupt_are_counted() {
    const DESTINATION_PORT: usize = 36;
    let mut bench = Bench::connected(1, 1);
    let good = bench.wire().replies[0].clone();
    for (len, flipped) in [(20, 0), (good.len(), DESTINATION_PORT), (good.len(), 40)] {
        bench.wire().inject(|frame| {
            frame[..good.len()].copy_from_slice(&good);
            frame[flipped] ^= 0x40;
            len
        });
    }
    assert_eq!(bench.network.unusable_frames(), 0);
    bench.run_until_quiet();
    assert_eq!((bench.network.stack.corrupt_segments, bench.network.unusable_frames()), (1, 3));
}

#[test]
fn a_full_ring_loses_nothing() {
    let mut bench = Bench::connected(4 * FRAMES, 1);
    (0..4 * FRAMES).for_each(|index| _ = bench.send(index).unwrap());
    bench.run_until_quiet();
    assert_eq!(
        (bench.heard.bytes.len(), bench.network.tcp_report().retransmits),
        (4 * FRAMES * REPLY.len(), 0)
    );
}

#[test]
fn a_lost_tail_of_several_segments_is_sent_again_long_before_the_timeout() {
    let mut bench = Bench::connected(1, 90);
    bench.send(0).unwrap();
    bench.run_until_quiet();
    (0..90).for_each(|_| _ = bench.send(0).unwrap());
    bench.lose();
    let mut resent_at = Vec::new();
    while bench.now < 300 * MILLISECOND {
        bench.now += MILLISECOND;
        bench.run_until_quiet();
        resent_at.resize(bench.network.tcp_report().retransmits as usize, bench.now / MILLISECOND);
    }
    // The first segment took 2 ms in all, so the second waits twice that and 2 ms more.
    assert_eq!(resent_at, [2, 8]);
    assert!(bench.heard.bytes == REPLY.repeat(91));
}

#[test]
fn a_lost_request_is_sent_again_after_a_quarter_of_a_second() {
    let mut bench = Bench::connected(1, 1);
    bench.send(0).unwrap();
    bench.lose();
    while bench.heard.bytes.is_empty() {
        bench.now += bench.network.stack.until_next_timer();
        bench.run_until_quiet();
    }
    assert_eq!((bench.now, bench.network.tcp_report().retransmits), (250 * MILLISECOND, 1));
}

#[test]
fn a_request_that_is_sent_again_needlessly_is_answered_once() {
    let mut bench = Bench::connected(1, 2);
    bench.send(0).unwrap();
    bench.network.flush(0, &At(0));
    bench.send(0).unwrap();
    bench.now = 300 * MILLISECOND;
    bench.run_until_quiet();
    assert_eq!((bench.network.tcp_report().retransmits, bench.heard.bytes), (1, REPLY.repeat(2)));
}

#[test]
fn a_new_connection_waits_for_the_close_and_starts_ahead_of_the_old() {
    let mut bench = Bench::connected(1, 1);
    for is_orderly in [true, false].repeat(50) {
        bench.network.close(0, 0, is_orderly);
        bench.network.connect(0, 0).unwrap();
        assert!(bench.network.is_closing());
        let sent = bench.run_until_quiet();
        let syn = sent.iter().position(|segment| segment.syn).unwrap();
        assert_eq!(
            (sent[0].fin, sent[0].rst, syn),
            (is_orderly, !is_orderly, 1 + usize::from(is_orderly))
        );
        assert!(sent[syn].sequence_number.wrapping_sub(sent[0].sequence_number) as i32 > 0);
        assert!(!bench.network.is_closing());
    }
    assert_eq!((bench.heard.connected, bench.network.tcp_report().retransmits), (101, 0));
}

#[test]
fn a_syn_that_follows_a_connection_is_soon_sent_again() {
    let mut bench = Bench::connected(1, 1);
    bench.network.close(0, 0, true);
    bench.run_until_quiet();
    bench.network.connect(0, 0).unwrap();
    for _ in 0..3 {
        bench.lose();
        bench.now += bench.network.stack.until_next_timer();
    }
    bench.run_until_quiet();
    assert_eq!(
        (bench.heard.connected, bench.now, bench.network.tcp_report().retransmits),
        (2, MILLISECOND, 3)
    );
}

#[test]
fn a_reply_to_an_old_connection_never_reaches_the_new() {
    let mut bench = Bench::connected(1, 1);
    bench.send(0).unwrap();
    bench.turn();
    let late = bench.wire().replies.last().unwrap().clone();
    bench.network.close(0, 0, false);
    bench.network.connect(0, 0).unwrap();
    for _ in ["while it connects", "once it is open"] {
        bench.wire().inject(|out| {
            out[..late.len()].copy_from_slice(&late);
            late.len()
        });
        bench.run_until_quiet();
    }
    assert_eq!(
        (bench.heard.connected, bench.heard.bytes.len(), bench.heard.losses),
        (2, REPLY.len(), vec![])
    );
}

#[test]
fn a_close_that_gets_no_answer_ends_in_a_reset() {
    let mut bench = Bench::connected(1, 1);
    bench.network.close(0, 0, true);
    bench.lose();
    while bench.network.is_closing() {
        bench.now += bench.network.stack.until_next_timer();
        bench.lose();
    }
    assert!(checked_header(bench.wire().requests.last().unwrap()).rst);
    assert_eq!(bench.now, 1000 * MILLISECOND);
}

#[test]
fn the_servers_fin_and_reset_are_told_apart() {
    for (control, error) in
        [(TcpControl::Fin, ConnectionError::Closed), (TcpControl::Rst, ConnectionError::Reset)]
    {
        let mut bench = Bench::connected(1, 1);
        let ours = checked_header(&bench.wire().requests[1]);
        let ports = (ours.destination_port, ours.source_port);
        let segment = TcpRepr {
            ack_number: Some(TcpSeqNumber(ours.sequence_number as i32)),
            ..bare(ports, control, TcpSeqNumber(ours.acknowledgment_number as i32))
        };
        let framer = Framer::new(path([192, 0, 2, 2].into()), "192.0.2.1:0".parse().unwrap());
        bench.wire().inject(|out| framer.write(out, &segment));
        bench.run_until_quiet();
        assert_eq!(bench.heard.losses, [error]);
    }
}

#[test]
fn udp_and_tcp_share_a_worker_and_a_target() {
    let configs = [config(Endpoint::Udp, 1, 1), config(Endpoint::Tcp, 1, 1)];
    let [client, server] = [1, 2].map(|host| path([192, 0, 2, host].into()));
    let stack = Stack::new(&configs, &[FIRST_PORT, FIRST_PORT + 1], |_| client);
    let mut network = WithTcp { xdp: lone_worker(FakeRings::default(), &configs), stack };
    network.send(0, 0, |_| 0).unwrap();
    network.connect(0, 1).unwrap();
    network.flush(0, &At(0));

    let tray = &mut network.xdp.queues[0];
    let Some(TransportSlice::Udp(udp)) =
        SlicedPacket::from_ethernet(&tray.sent[0]).unwrap().transport
    else {
        panic!("no UDP")
    };
    let expected = udp.to_header().calc_checksum_ipv4_raw([192, 0, 2, 1], [192, 0, 2, 2], &[]);
    assert_eq!(udp.checksum(), expected.unwrap());
    let syn = checked_header(&tray.sent[1]);
    let refusal = TcpRepr {
        ack_number: Some(TcpSeqNumber(syn.sequence_number as i32) + 1),
        ..bare((11211, syn.source_port), TcpControl::Rst, TcpSeqNumber(0))
    };
    let (to, mut frame) = ((client.source, FIRST_PORT).into(), [7; 2048]);
    let (len, _) = Template::new(&server, 11211, to).stamp(&mut frame, |_| 3);
    tray.arrived.push(frame[..len].to_vec());
    let len = Framer::new(server, to).write(&mut frame, &refusal);
    tray.arrived.push(frame[..len].to_vec());

    let mut heard = Heard::default();
    network.receive(&At(0), &mut heard);
    assert_eq!(
        (heard.datagrams, heard.losses),
        (vec![(0, vec![7; 3])], vec![ConnectionError::Refused])
    );
}
