//! The proof, over the real ring code and a NIC with quirks that no table lists. Time is virtual.

use std::collections::VecDeque;
use std::io;
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;
use std::time::Duration;

use super::echo::{Echo, is_echo};
use super::proof::Prover;
use super::*;
use crate::net::xdp::frame::Packet;
use crate::net::xdp::steering::{Peer, Transport};
use crate::net::xdp::xsk::memory::{self, KernelEnds};
use crate::net::xdp::xsk::{Driver, Layout, Xsk};
use crate::nic::Path;
use Feature::{BusyPolling, ZeroCopy};

#[derive(Clone, Copy)]
struct Behaviour {
    round_trip_us: u64,
    /// Replies are held until so many have come.
    write_back: usize,
    max_frame_len: usize,
    /// Replies beyond so many at once are dropped.
    capacity: usize,
    lose_every: usize,
}

const SOUND: Behaviour = Behaviour {
    round_trip_us: 20,
    write_back: 1,
    max_frame_len: 1514,
    capacity: 512,
    lose_every: usize::MAX,
};

/// Sends every frame back, as the server would answer it.
struct FakeNic {
    ends: KernelEnds,
    behaviour: Behaviour,
    now_us: Arc<AtomicU64>,
    held: VecDeque<(u64, Vec<u8>)>,
    sent: usize,
}

impl Driver for FakeNic {
    fn send(&mut self) -> nix::Result<()> {
        let it = self.behaviour;
        self.ends.take_sent(|frame| {
            let (mut reply, packet) = (frame.to_vec(), Packet::locate(frame).unwrap());
            if !is_echo(frame, packet) {
                reply[packet.segment_at..][..4].rotate_left(2);
            }
            self.sent += 1;
            let is_lost = self.sent.is_multiple_of(it.lose_every) || reply.len() > it.max_frame_len;
            if !is_lost && self.held.len() < it.capacity {
                self.held.push_back((self.now_us.load(Relaxed) + it.round_trip_us, reply));
            }
        });
        Ok(())
    }

    fn receive(&mut self) {
        let due = self.held.partition_point(|(at, _)| *at <= self.now_us.load(Relaxed));
        for (_, reply) in self.held.drain(..due - due % self.behaviour.write_back) {
            assert!(self.ends.deliver(|out| {
                out[..reply.len()].copy_from_slice(&reply);
                reply.len()
            }));
        }
    }

    fn wake(&mut self) {}

    fn set_busy_poll(&mut self, _is_on: bool) -> io::Result<()> {
        Ok(())
    }
}

struct FakePath<F> {
    /// How the path behaves with these features, after so many samples. `None` is a refusal.
    behaviour: F,
    features: Vec<Feature>,
    samples: usize,
}

impl<F: Fn(&[Feature], usize) -> Option<Behaviour>> Testbed for FakePath<F> {
    fn switch(&mut self, feature: Feature, is_on: bool) -> Result<()> {
        self.features.retain(|&other| other != feature);
        self.features.extend(is_on.then_some(feature));
        ensure!((self.behaviour)(&self.features, self.samples).is_some(), "refused");
        Ok(())
    }

    fn sample(&mut self) -> Result<Vec<Sample>> {
        let behaviour = (self.behaviour)(&self.features, self.samples).unwrap();
        self.samples += 1;
        let clock = Arc::new(AtomicU64::new(0));
        let (now_us, held, sent) = (clock.clone(), VecDeque::new(), self.samples);
        let layout = Layout { frame_size: 2048, receive_frames: 64, transmit_frames: 64 };
        let mut xsk: Xsk<_> =
            memory::open(layout, |ends| FakeNic { ends, behaviour, now_us, held, sent });
        // This fake works only when it is called.
        xsk.set_busy_poll(true)?;
        let source = "192.0.2.1".parse()?;
        let peer = &Peer {
            target: "192.0.2.2:11211".parse()?,
            path: Path { source, source_mac: [2; 6], next_hop_mac: [4; 6], vlan: None, mtu: 1500 },
            transport: Transport::Udp { probe: b"probe".into() },
        };
        let route = ProofRoute { sends_on: 0, arrives_on: 0..1, peer, ports: vec![40_000, 40_001] };
        let now = &|| Duration::from_micros(clock.fetch_add(1, Relaxed));
        let mut prover = Prover { queues: &mut [xsk], timeout: Duration::from_millis(2), now };
        Ok(vec![prover.sample(&route, Some(&Echo::new(peer, 1500)))])
    }
}

/// The features that stay on, and why the others were given up.
fn choose(behaviour: impl Fn(&[Feature], usize) -> Option<Behaviour>) -> (Vec<Feature>, String) {
    let mut path = FakePath { behaviour, features: Vec::new(), samples: 0 };
    let mut samples = path.sample().unwrap();
    let reasons =
        [ZeroCopy, BusyPolling].map(|it| try_feature(&mut path, it, false, &mut samples).unwrap());
    (path.features, reasons.into_iter().flatten().collect())
}

#[test]
fn a_quirk_costs_only_the_feature_that_brings_it_out() {
    let quirks = [
        (Some(Behaviour { write_back: 4, ..SOUND }), "a lone probe on queue 0 got no reply"),
        (Some(Behaviour { write_back: 2, ..SOUND }), "a lone probe on queue 0 got no reply"),
        (Some(Behaviour { lose_every: 1, ..SOUND }), "a lone probe on queue 0 got no reply"),
        (Some(Behaviour { max_frame_len: 1024, ..SOUND }), "packets of 1500 bytes were lost"),
        (Some(Behaviour { capacity: 16, ..SOUND }), "only 16 of 32 probes on queue 0"),
        (Some(Behaviour { round_trip_us: 70, ..SOUND }), "µs, up from 2"),
        (None, "refused"),
    ];
    for (quirk, expected) in quirks {
        for (culprit, other) in [(ZeroCopy, BusyPolling), (BusyPolling, ZeroCopy)] {
            let (kept, reason) =
                choose(|on, _| if on.contains(&culprit) { quirk } else { Some(SOUND) });
            assert_eq!(kept, [other], "{reason}");
            assert!(reason.contains(expected), "{reason}");
        }
    }
}

#[test]
fn no_feature_is_blamed_for_the_network_or_the_server() {
    let everywhere = [
        SOUND,
        Behaviour { lose_every: 1, ..SOUND },
        Behaviour { lose_every: 7, ..SOUND },
        Behaviour { max_frame_len: 1024, ..SOUND },
        Behaviour { round_trip_us: 900, ..SOUND },
    ];
    let all = (vec![ZeroCopy, BusyPolling], String::new());
    for behaviour in everywhere {
        assert_eq!(choose(|_, _| Some(behaviour)), all);
    }
    let slow = Behaviour { round_trip_us: 500, ..SOUND };
    assert_eq!(choose(|_, sample| Some(if sample == 0 { SOUND } else { slow })), all);
    let silent = Behaviour { lose_every: 1, ..SOUND };
    assert_eq!(choose(|_, sample| Some(if sample == 1 { silent } else { SOUND })), all);
}

#[test]
fn a_forced_feature_may_be_slow_but_not_broken() {
    for (quirk, is_kept) in [
        (Behaviour { round_trip_us: 500, ..SOUND }, true),
        (Behaviour { write_back: 4, ..SOUND }, false),
    ] {
        let behaviour = |on: &[Feature], _| Some(if on.is_empty() { SOUND } else { quirk });
        let mut path = FakePath { behaviour, features: Vec::new(), samples: 0 };
        let mut samples = path.sample().unwrap();
        let reason = try_feature(&mut path, BusyPolling, true, &mut samples).unwrap();
        assert_eq!((reason.is_none(), path.features.len()), (is_kept, usize::from(is_kept)));
    }
}
