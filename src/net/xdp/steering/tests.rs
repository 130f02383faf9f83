//! Steering against fake NICs. Ports are reserved on loopback, and nothing is sent.

use std::collections::{HashMap, HashSet};
use std::net::SocketAddr;
use std::sync::Arc;
use std::time::Duration;

use super::prober::Probe;
use super::*;
use crate::nic::ethtool::fake::{FakeNic, State};
use crate::nic::ethtool::{Flow, Rule};
use crate::nic::journal::Machine;
use crate::nic::{Path, drivers};

/// Where a NIC in this state delivers these replies.
type Hardware = fn(&State, &Replies) -> u32;

struct Bench {
    nic: Arc<FakeNic>,
    hardware: Hardware,
    target: &'static str,
    workers: u32,
    connections: usize,
    ports: u16,
    lose_every: usize,
}

struct FakeWire<'a> {
    bench: &'a Bench,
    sent: usize,
    /// Each port's last answer.
    answers: HashMap<u16, Option<u32>>,
}

impl Wire for FakeWire<'_> {
    fn exchange(&mut self, probes: &[Probe], _: Duration) -> Result<Vec<Option<u32>>> {
        assert!(probes.len() <= BATCH);
        let answer = |&(peer, port): &Probe| {
            self.sent += 1;
            let queue = (self.bench.hardware)(&self.bench.nic.state(), &peer.replies_to(port));
            let answer = (!self.sent.is_multiple_of(self.bench.lose_every)).then_some(queue);
            assert_ne!(self.answers.insert(port, answer), Some(None), "a lost port came back");
            answer
        };
        Ok(probes.iter().map(answer).collect())
    }
}

struct Outcome {
    method: Steering,
    rules: usize,
    /// Connections whose replies reach a queue that their worker reads but does not own.
    away: usize,
}

impl Bench {
    fn new(driver: &str) -> Self {
        Self {
            nic: drivers::fake(driver, 8),
            hardware: drivers::queue_of,
            target: "127.0.0.77:11211",
            workers: 3,
            connections: 5,
            ports: 4000,
            lose_every: usize::MAX,
        }
    }

    /// Checks that every port was confirmed and is steered, and that the NIC ends as it began.
    fn steer(&self, wanted: Steering) -> Result<Outcome> {
        let target: SocketAddr = self.target.parse().unwrap();
        let (source_mac, next_hop_mac) = ([2; 6], [4; 6]);
        let path = Path { source: target.ip(), source_mac, next_hop_mac, vlan: None, mtu: 1500 };
        let peer = &Peer { target, path, transport: Transport::Udp { probe: Vec::new() } };
        let demand = |worker| Demand { worker, peer, connections: self.connections };
        let demands: Vec<_> = (0..self.workers).map(demand).collect();
        crate::net::ensure_descriptors(4000)?;
        let shape = QueueLayout { workers: self.workers, queues: 8 };
        let (root, before) = (tempfile::tempdir()?, self.nic.state().clone());
        let mut tuner = Tuner::new(self.nic.clone(), Machine::inside(root.path()));
        // Tests that ran at once would use up each other's ports.
        static PORTS: std::sync::Mutex<()> = std::sync::Mutex::new(());
        let _alone = PORTS.lock().unwrap_or_else(|poisoned| poisoned.into_inner());
        let mut pool = PortPool::new((20_000..20_000 + self.ports).collect());
        let mut prober = Prober::new(FakeWire { bench: self, sent: 0, answers: HashMap::new() });
        let steerer = Steerer::prepare(wanted, &demands, shape, &mut pool, &mut tuner)?;
        let PortPlan { method, ports } = steerer.choose(&mut pool, &mut tuner, &mut prober)?;

        let distinct: HashSet<_> = ports.iter().flatten().map(|steered| steered.port).collect();
        assert_eq!(distinct.len(), self.connections * self.workers as usize);
        let mut away = 0;
        for (worker, ports) in (0..).zip(&ports).filter(|_| method != Steering::HandOver) {
            assert_eq!(ports.len(), self.connections);
            for steered in ports {
                let queue = (self.hardware)(&self.nic.state(), &peer.replies_to(steered.port));
                assert_eq!((queue, shape.reader_of(queue)), (steered.queue, worker));
                assert_eq!(prober.wire.answers[&steered.port], Some(queue));
                away += usize::from(queue != worker);
            }
        }
        let rules = self.nic.state().rules.len() - before.rules.len();
        drop(tuner);
        assert_eq!(*self.nic.state(), before);
        Ok(Outcome { method, rules, away })
    }

    #[track_caller]
    fn expect(&self, method: Steering, rules: usize) {
        let outcome = self.steer(Steering::Auto).unwrap();
        assert_eq!((outcome.method, outcome.rules, outcome.away), (method, rules, 0));
    }
}

#[test]
fn each_driver_gets_the_fewest_rules_that_it_takes() {
    for driver in ["mlx5_core", "ixgbe"] {
        Bench::new(driver).expect(Steering::Ntuple, 3);
    }
    for driver in ["i40e", "ice", "bnxt_en"] {
        Bench::new(driver).expect(Steering::Ntuple, 15);
        Bench { workers: 1, ..Bench::new(driver) }.expect(Steering::Ntuple, 1);
    }
    for driver in ["igb", "ena"] {
        Bench::new(driver).expect(Steering::Rss, 0);
    }
}

#[test]
fn ipv6_has_rules_except_on_ixgbe() {
    if std::net::UdpSocket::bind("[::1]:0").is_err() {
        return println!("SKIPPED: loopback has no IPv6");
    }
    Bench { target: "[::1]:11211", ..Bench::new("ice") }.expect(Steering::Ntuple, 15);
    Bench { target: "[::1]:11211", ..Bench::new("ixgbe") }.expect(Steering::Rss, 0);
}

#[test]
fn rules_take_the_form_of_the_users_own_and_leave_them_be() {
    for driver in ["i40e", "ixgbe"] {
        let bench = Bench::new(driver);
        let rule = Rule {
            flow: Flow::Udp4,
            source: None,
            destination: None,
            source_port: None,
            destination_port: 53,
            destination_port_mask: u16::MAX,
            queue: 7,
        };
        let mut state = bench.nic.state();
        let last = state.rule_capacity - 1;
        (state.ntuple, state.rules) = (Some(true), [(last, rule)].into());
        drop(state);
        bench.expect(Steering::Ntuple, 15);
    }
}

#[test]
fn too_many_connections_for_rules_go_by_rss() {
    Bench { connections: 200, ..Bench::new("ice") }.expect(Steering::Rss, 0);
    Bench { connections: 200, ..Bench::new("mlx5_core") }.expect(Steering::Ntuple, 3);
    let small = Bench::new("ice");
    small.nic.state().rule_capacity = 10;
    small.expect(Steering::Rss, 0);
}

#[test]
fn a_nic_that_does_not_do_as_it_tells_is_found_out() {
    let deaf: Hardware = |state, replies| {
        drivers::queue_of(&State { rules: Default::default(), ..state.clone() }, replies)
    };
    Bench { hardware: deaf, ..Bench::new("ice") }.expect(Steering::Rss, 0);
    let odd = Bench { hardware: |_, it| u32::from(it.to.port() / 3 % 8), ..Bench::new("ice") };
    odd.expect(Steering::Probe, 0);
    for forced in [Steering::Ntuple, Steering::Rss] {
        let error = odd.steer(forced).err().unwrap();
        assert!(error.is::<Unavailable>() && format!("{error:#}").contains("instead of"));
    }
    Bench { hardware: |_, _| 0, ..Bench::new("ice") }.expect(Steering::HandOver, 0);
}

#[test]
fn no_port_whose_probe_was_lost_is_used() {
    for method in [Steering::Ntuple, Steering::Rss, Steering::Probe] {
        let bench = Bench { lose_every: 3, ..Bench::new("mlx5_core") };
        assert_eq!(bench.steer(method).unwrap().method, method);
    }
    Bench { lose_every: 1, ..Bench::new("ice") }.expect(Steering::HandOver, 0);
}

#[test]
fn a_worker_short_of_ports_takes_those_of_its_other_queues() {
    for method in [Steering::Rss, Steering::Probe] {
        let bench = Bench { workers: 2, connections: 100, ports: 400, ..Bench::new("ena") };
        let outcome = bench.steer(method).unwrap();
        assert_eq!(outcome.method, method);
        assert!((80..120).contains(&outcome.away), "{}", outcome.away);
    }
}
