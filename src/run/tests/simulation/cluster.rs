//! A Redis Cluster whose slots keep moving and whose nodes fail, with books of what it carried out.

use std::collections::{HashMap, HashSet};
use std::sync::{Arc, Mutex};

use rand::{Rng, SeedableRng};
use rand_xoshiro::Xoshiro256PlusPlus as Random;
use xgen_codec::Operation;

use super::*;
use crate::engine::{ConnectionError, Node, SLOTS, SlotRule};
use crate::run::cluster::slot_map::SlotRange;
use crate::run::cluster::{Clusters, Directory};

const CONNECTIONS: usize = 2;
/// Slots move in ranges of this many.
const RANGE: usize = SLOTS / 24;
const RANGES: usize = SLOTS.div_ceil(RANGE);
const ROUND_TRIP: u64 = 300 * MICROSECOND;
/// How long xgen's watcher takes to learn of a change.
const REFRESH: u64 = 15 * MILLISECOND;

#[derive(Default)]
struct Faults {
    /// The odds, at each request, of a step in a resharding, and of the others.
    reshard: f64,
    not_ready: f64,
    reset: f64,
    /// When the first node dies, and when another takes its slots.
    failover: Option<(u64, u64)>,
    /// Every node says that the next has the slot.
    is_circular: bool,
}

struct Fake {
    faults: Faults,
    random: Random,
    directory: Arc<Mutex<Directory>>,
    refreshed_at: u64,
    /// By range: the port of its node, and of any that it is moving to.
    owners: Vec<(u16, Option<u16>)>,
    broken: HashSet<usize>,
    /// By key, each of which is asked for once.
    carried_out: HashMap<String, u32>,
    /// The `ok` replies to writes and to reads, and the redirects, that reached xgen.
    told: [u64; 3],
    asks: u64,
}

impl Fake {
    fn node(port: u16) -> Node {
        Node { host: "127.0.0.1".into(), port }
    }

    fn refresh(&mut self, now: u64) {
        let mut directory = self.directory.lock().unwrap();
        if let Some(node) = directory.nodes.topology.begin_refresh() {
            directory.number(&node).unwrap();
        }
        let range = |(at, &(port, _)): (usize, &(u16, _))| SlotRange {
            slots: at * RANGE..SLOTS.min((at + 1) * RANGE),
            primary: Self::node(port),
            replicas: Vec::new(),
        };
        directory.update(&Vec::from_iter(self.owners.iter().enumerate().map(range)), 0.0, false);
        self.refreshed_at = now;
    }

    fn change(&mut self, now: u64) {
        if self.random.random_bool(self.faults.reshard) {
            let (to, owner) = (
                self.random.random_range(2..=5),
                &mut self.owners[self.random.random_range(0..RANGES)],
            );
            *owner =
                owner.1.map_or((owner.0, Some(to).filter(|&it| it != owner.0)), |it| (it, None));
        }
        if self.faults.failover.is_some_and(|(_, at)| now >= at) {
            self.owners.iter_mut().filter(|it| it.0 == 1).for_each(|it| it.0 = 6);
        }
        if now >= self.refreshed_at + REFRESH {
            self.refresh(now);
        }
    }

    fn serve(&mut self, sent: Sent<'_>) -> Vec<(u64, Event)> {
        self.change(sent.at);
        let topology = self.directory.lock().unwrap().nodes.topology.clone();
        let port = topology.node(sent.connection / CONNECTIONS).unwrap().port;
        let is_dead = port == 1 && self.faults.failover.is_some_and(|(at, _)| sent.at >= at);
        let at = sent.at + ROUND_TRIP;
        if sent.is_connect() {
            self.broken.remove(&sent.connection);
            return vec![(
                at,
                if is_dead { Event::Closed(ConnectionError::Refused) } else { Event::Connected },
            )];
        } else if self.broken.contains(&sent.connection) {
            return Vec::new();
        }
        let is_lost = is_dead || self.random.random_bool(self.faults.reset);
        let reply = if is_dead { String::new() } else { self.answer(port, sent.bytes, is_lost) };
        self.broken.extend(is_lost.then_some(sent.connection));
        vec![(
            at,
            if is_lost {
                Event::Closed(ConnectionError::Reset)
            } else {
                Event::Bytes(reply.into())
            },
        )]
    }

    fn answer(&mut self, port: u16, request: &[u8], is_lost: bool) -> String {
        let words = Vec::from_iter(str::from_utf8(request).unwrap().split_whitespace());
        let (is_asking, is_write, key) =
            (words.contains(&"ASKING"), words.contains(&"INCR"), words[words.len() - 1]);
        let keys = [&[key.len() as u8], key.as_bytes()].concat();
        let slot = SlotRule::new(&Operation::Get, false).entry(&keys);
        let (reply, kind) = match self.owners[slot / RANGE] {
            _ if self.faults.is_circular => (format!("-MOVED {slot} :{}", port % 3 + 1), Some(2)),
            _ if self.random.random_bool(self.faults.not_ready) => {
                (["-TRYAGAIN soon", "-CLUSTERDOWN now"][slot % 2].into(), None)
            }
            (owner, Some(to)) if owner == port => {
                self.asks += 1;
                (format!("-ASK {slot} 127.0.0.1:{to}"), Some(2))
            }
            (owner, to) if owner == port || (to == Some(port) && is_asking) => {
                *self.carried_out.entry(key.into()).or_default() += u32::from(is_write);
                if is_write { (":1".into(), Some(0)) } else { ("$-1".into(), Some(1)) }
            }
            (owner, _) => (format!("-MOVED {slot} 127.0.0.1:{owner}"), Some(2)),
        };
        kind.filter(|_| !is_lost).into_iter().for_each(|kind: usize| self.told[kind] += 1);
        format!("{}{reply}\r\n", if is_asking { "+OK\r\n" } else { "" })
    }
}

/// GETs and INCRs, each of a key of its own. Whatever happens, the books must agree.
fn simulate(seed: u64, faults: Faults, sets: &[&str]) -> (Measurements, u64) {
    let common = [
        "target={ addresses = ['127.0.0.1:1', '127.0.0.1:2', '127.0.0.1:3'], protocol = 'redis', \
         placement = 'cluster', timeout = '200ms' }",
        "workload.keys={ strategy = 'sequential' }",
        "workload.operations={ strategy = 'weighted', commands = [{ name = 'get' }, { name = 'incr' }] }",
        "traffic_groups.0.connections_per_thread=2",
        "traffic_groups.0.max_pending_per_connection=3",
    ];
    let plan = Plan { seed, ..plan(&[&common, sets].concat()) };
    let clusters = Clusters::pretend(&plan).unwrap();
    let mut fake = Fake {
        faults,
        random: Random::seed_from_u64(seed),
        directory: clusters.directory(),
        refreshed_at: 0,
        owners: (0..RANGES).map(|at| (1 + (3 * at / RANGES) as u16, None)).collect(),
        broken: HashSet::new(),
        carried_out: HashMap::new(),
        told: [0; 3],
        asks: 0,
    };
    fake.refresh(0);
    let fake = Arc::new(Mutex::new(fake));
    let served = fake.clone();
    let server = move |sent: Sent<'_>| served.lock().unwrap().serve(sent);
    let with_nodes = clusters.with_nodes(&plan).into_owned();
    let mut session = session(&with_nodes, &VirtualClock::default(), Interrupt::default(), server);
    session.clusters = clusters;
    let (run, fake) = (try_run(&plan, session).unwrap(), fake.lock().unwrap());
    assert!(fake.carried_out.values().all(|&count| count <= 1), "a write was carried out twice");
    let ok = |name: &str| run.operations[name].counters.ok;
    assert_eq!([ok("incr"), ok("get")], fake.told[..2], "seed {seed}");
    let Counters { redirects, errors, timeouts, .. } = run.total.counters;
    assert!((redirects..=redirects + errors + timeouts).contains(&fake.told[2]), "seed {seed}");
    for Counters { sent, ok, errors, timeouts, .. } in
        run.servers.iter().map(|it| it.summary.counters)
    {
        assert_eq!(sent, ok + errors + timeouts);
    }
    (run, fake.asks)
}

#[test]
fn resharding_loses_no_request_and_repeats_no_write() {
    for seed in seeds().step_by(2) {
        let pace = if seed % 4 == 0 { AT_1000 } else { "experiment.requests=1000" };
        let faults = Faults { reshard: 0.03, not_ready: 0.02, ..Faults::default() };
        let (run, asks) = simulate(seed, faults, &[pace]);
        let Counters { ok, retries, redirects, .. } = run.total.counters;
        assert_eq!((ok, run.total.scheduled), (1000, 1000), "{:?}", run.error_messages);
        assert!(retries > 0 && redirects > asks && asks > 0 && run.servers.len() > 3);
        // Both times run from the first attempt, and so through the pause before a retry.
        assert!(run.total.service_us.max.unwrap() > 10_000.0);
    }
}

#[test]
fn a_lost_connection_repeats_reads_and_fails_writes() {
    for seed in seeds().step_by(2) {
        let faults = Faults { reshard: 0.03, not_ready: 0.02, reset: 0.02, ..Faults::default() };
        let (run, _) = simulate(seed, faults, &[AT_1000]);
        assert_eq!((run.total.scheduled, run.operations["get"].counters.errors), (1000, 0));
        assert!(run.operations["incr"].counters.errors > 0);
    }
}

#[test]
fn a_failover_shows_in_the_dead_nodes_latency_alone() {
    let faults =
        Faults { failover: Some((200 * MILLISECOND, 600 * MILLISECOND)), ..Faults::default() };
    // So many wait for the dead node that it is left behind, and catches up from the seed.
    let (run, _) = simulate(1, faults, &["workload.pattern.rate=6000"]);
    assert_eq!((run.total.scheduled, run.total.counters.unsent), (6000, 0));
    let [dead, others @ .., promoted] = &run.servers[..] else { panic!() };
    assert!((400e3..450e3).contains(&dead.summary.latency_us.max.unwrap()));
    assert!((0.39..0.45).contains(&dead.out_of_reach_s.unwrap()));
    assert!(others.len() == 2 && others.iter().all(|it| it.summary.latency_us.max < Some(2e3)));
    assert!(promoted.address == "127.0.0.1:6" && promoted.summary.counters.ok > 500);
}

#[test]
fn a_redirect_loop_and_a_cluster_that_stays_down_are_named() {
    let (run, _) = simulate(
        1,
        Faults { is_circular: true, ..Faults::default() },
        &["experiment.requests=40", "target.timeout=2s"],
    );
    assert_eq!((run.total.counters.errors, run.total.counters.redirects), (40, 40 * 32));
    assert!(run.error_messages[0].contains("in a loop"));
    let (run, _) =
        simulate(1, Faults { not_ready: 1.0, ..Faults::default() }, &["experiment.requests=40"]);
    assert_eq!(run.total.counters.timeouts, 40);
    assert!(run.error_messages.iter().any(|it| it.contains("cluster was down")));
    assert!((200e3..225e3).contains(&run.total.latency_us.max.unwrap()));
}
