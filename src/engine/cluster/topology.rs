//! A cluster's nodes and slots. A watcher thread writes them, and workers read them without waiting.

use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU16, AtomicU64};
use std::sync::{Mutex, OnceLock};
use std::thread::Thread;

use arrayvec::ArrayVec;

use super::slot::SLOTS;

/// As the cluster announces it.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Node {
    pub host: String,
    pub port: u16,
}

impl std::fmt::Display for Node {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        match self.host.contains(':') {
            true => write!(f, "[{}]:{}", self.host, self.port),
            false => write!(f, "{}:{}", self.host, self.port),
        }
    }
}

#[derive(Debug)]
pub struct Topology {
    /// By the number of their pools. Those not yet set are kept for nodes that may appear.
    nodes: Box<[OnceLock<Node>]>,
    /// By node: whether the map names it.
    serving: Box<[AtomicBool]>,
    /// Each slot's primary, and then the node that each slot is read from.
    map: Box<[AtomicU16]>,
    version: AtomicU64,
    is_stale: AtomicBool,
    /// A node that a redirect has named, and that the map lacks if it has no slots yet.
    unknown: Mutex<Option<(ArrayVec<u8, 256>, u16)>>,
    watcher: OnceLock<Thread>,
}

impl Topology {
    pub fn new(capacity: usize) -> Self {
        Self {
            nodes: (0..capacity).map(|_| OnceLock::new()).collect(),
            serving: (0..capacity).map(|_| false.into()).collect(),
            map: (0..2 * SLOTS).map(|_| 0.into()).collect(),
            version: 0.into(),
            is_stale: false.into(),
            unknown: Mutex::default(),
            watcher: OnceLock::new(),
        }
    }

    pub fn node(&self, number: usize) -> Option<&Node> {
        self.nodes[number].get()
    }

    pub fn serves(&self, number: usize) -> bool {
        self.serving[number].load(Relaxed)
    }

    /// It rises whenever the map has been written.
    #[inline]
    pub fn version(&self) -> u64 {
        self.version.load(Acquire)
    }

    pub fn map(&self) -> impl Iterator<Item = u16> {
        self.map.iter().map(|entry| entry.load(Acquire))
    }

    pub fn find(&self, host: &[u8], port: u16) -> Option<u16> {
        let mut known = self.nodes.iter().map_while(OnceLock::get);
        known.position(|it| it.port == port && it.host.as_bytes() == host).map(|at| at as u16)
    }

    /// The watcher hears of a node that is not found, unless it is just then reading of another.
    pub(super) fn find_or_report(&self, host: &[u8], port: u16) -> Option<u16> {
        let found = self.find(host, port);
        if let (None, Ok(mut unknown)) = (found, self.unknown.try_lock()) {
            *unknown = host.try_into().ok().map(|host| (host, port));
        }
        found
    }

    /// Asks the watcher to read the map again soon.
    #[inline]
    pub fn mark_stale(&self) {
        if !self.is_stale.load(Relaxed) && !self.is_stale.swap(true, Release) {
            self.watcher.get().into_iter().for_each(Thread::unpark);
        }
    }

    // The rest is the watcher's.

    pub fn set_watcher(&self, thread: Thread) {
        _ = self.watcher.set(thread);
    }

    /// Clears the mark, and takes any node that was reported with it.
    pub fn begin_refresh(&self) -> Option<Node> {
        self.is_stale.swap(false, Acquire);
        let (host, port) = self.unknown.lock().ok()?.take()?;
        Some(Node { host: String::from_utf8_lossy(&host).into_owned(), port })
    }

    pub fn add_node(&self, number: usize, node: Node) {
        self.nodes[number].set(node).expect("a number is given once");
    }

    pub fn publish(&self, map: &[u16]) {
        let mut is_named = vec![false; self.nodes.len()];
        for (entry, &node) in self.map.iter().zip(map) {
            entry.store(node, Release);
            is_named[usize::from(node)] = true;
        }
        self.serving.iter().zip(is_named).for_each(|(flag, it)| flag.store(it, Relaxed));
        self.version.fetch_add(1, Release);
    }
}
