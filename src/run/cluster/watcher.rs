//! A thread that keeps asking a cluster for its slots, over a socket of the kernel's.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex};
use std::thread::{self, Thread};
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::{Context, Result};

use super::directory::{Directory, lock};
use super::slot_map::{self, SlotRange};
use crate::profile::ClusterNodes;
use crate::run::client::{Client, Contact};
use crate::run::worker::cores;

/// Between two looks, if no worker asks for one.
const PERIOD: Duration = Duration::from_secs(1);
const MIN_GAP: Duration = Duration::from_millis(50);

/// The outer error is the connection's, and the inner one the map's.
pub fn ask(client: &mut Client, address: &str) -> Result<Result<Vec<SlotRange>>> {
    let host = address.rsplit_once(':').map_or(address, |it| it.0).trim_matches(['[', ']']);
    let ranges = slot_map::parse(&client.ask_redis("CLUSTER SLOTS")?, host);
    Ok(ranges.with_context(|| format!("{address} gave a slot map that cannot be used")))
}

/// Its thread ends soon after it is dropped. Nobody waits for that, since a node may not answer.
pub struct Watcher {
    thread: Thread,
    is_over: Arc<AtomicBool>,
}

impl Watcher {
    /// The thread runs on these processors, if there are any.
    pub fn start(
        directory: Arc<Mutex<Directory>>,
        seed: Contact,
        cpus: Vec<usize>,
    ) -> Result<Self> {
        let (is_over, nodes) = (Arc::<AtomicBool>::default(), lock(&directory).nodes.clone());
        let (must_stop, topology) = (is_over.clone(), nodes.topology.clone());
        let mut asker = Asker { seed, nodes, turn: 0, client: None };
        let watch = move || {
            loop {
                let began = Instant::now();
                thread::park_timeout(PERIOD);
                if must_stop.load(Relaxed) {
                    return;
                }
                asker.refresh(&directory, began.elapsed() < PERIOD);
                thread::sleep(MIN_GAP);
            }
        };
        let thread = thread::Builder::new().name("cluster".into());
        let thread = thread.spawn(|| cores::confined(cpus, watch))?.thread().clone();
        topology.set_watcher(thread.clone());
        Ok(Self { thread, is_over })
    }
}

impl Drop for Watcher {
    fn drop(&mut self) {
        self.is_over.store(true, Relaxed);
        self.thread.unpark();
    }
}

/// Asks one node for as long as that answers, and then the next.
struct Asker {
    seed: Contact,
    nodes: Arc<ClusterNodes>,
    turn: usize,
    client: Option<Client>,
}

impl Asker {
    fn refresh(&mut self, directory: &Mutex<Directory>, was_asked: bool) {
        if let Some(node) = self.nodes.topology.begin_refresh() {
            let mut directory = lock(directory);
            _ = directory.number(&node).map_err(|cause| directory.warn(format!("{cause:#}")));
        }
        let known = self.nodes.addresses.iter().map_while(|it| it.get());
        let contacts = known.map(|it| self.seed.for_node(it)).chain([self.seed.clone()]);
        let contacts = Vec::from_iter(contacts);
        let contact = &contacts[self.turn % contacts.len()];
        let asked =
            self.client.take().map_or_else(|| contact.connect(), Ok).and_then(|mut client| {
                let ranges = ask(&mut client, &contact.address)?;
                self.client = Some(client);
                Ok(ranges)
            });
        let now_s = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64();
        match asked {
            // A node that has left the cluster knows of no slots.
            Ok(Ok(ranges)) if !ranges.is_empty() => {
                return lock(directory).update(&ranges, now_s, was_asked);
            }
            Ok(Err(cause)) => lock(directory).warn(format!("{cause:#}")),
            _ => {}
        }
        (self.turn, self.client) = (self.turn + 1, None);
    }
}
