//! Items, with expiry, eviction of the least recently used, and memcached's counters.

use std::time::{Duration, Instant};

use lru::LruCache;

use crate::serve::service::Served;

pub const VERSION: &str = concat!("xgen-", env!("CARGO_PKG_VERSION"));
pub const MAX_VALUE_LEN: usize = 1 << 20;
/// Roughly what the cache and the allocator spend on an item besides its bytes.
const ITEM_OVERHEAD: usize = 128;
/// A larger expiry is a Unix time.
const MAX_LIFETIME_S: i64 = 30 * 24 * 60 * 60;

pub struct Item {
    pub flags: u32,
    pub value: Box<[u8]>,
    /// Since the Unix epoch.
    expires: Duration,
}

#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Mode {
    Set,
    Add,
    Replace,
}

#[derive(Clone, Copy)]
pub enum Direction {
    Up,
    Down,
}

pub enum Incremented {
    To(u64),
    NotFound,
    NotANumber,
}

#[derive(Default)]
struct Lookups {
    hits: u64,
    misses: u64,
}

impl Lookups {
    fn count(&mut self, hit: bool) -> bool {
        *(if hit { &mut self.hits } else { &mut self.misses }) += 1;
        hit
    }
}

#[derive(Default)]
struct Counters {
    get: Lookups,
    delete: Lookups,
    incr: Lookups,
    decr: Lookups,
    touch: Lookups,
    sets: u64,
    stored: u64,
    evictions: u64,
}

pub struct Store {
    /// Since the Unix epoch; the caller keeps it current.
    pub now: Duration,
    items: LruCache<Box<[u8]>, Item>,
    bytes: usize,
    limit: usize,
    counters: Counters,
    started: Instant,
}

fn footprint(key: &[u8], item: &Item) -> usize {
    ITEM_OVERHEAD + key.len() + item.value.len()
}

impl Store {
    pub fn new(limit: usize) -> Self {
        Self {
            now: Duration::ZERO,
            items: LruCache::unbounded(),
            bytes: 0,
            limit,
            counters: Counters::default(),
            started: Instant::now(),
        }
    }

    pub fn get(&mut self, key: &[u8]) -> Option<&Item> {
        self.expire(key);
        let item = self.items.get(key);
        self.counters.get.count(item.is_some());
        item
    }

    /// False if the mode forbids it.
    pub fn put(&mut self, mode: Mode, key: &[u8], flags: u32, expiry: i64, value: &[u8]) -> bool {
        self.expire(key);
        self.counters.sets += 1;
        let allowed = mode == Mode::Set || self.items.contains(key) == (mode == Mode::Replace);
        if allowed {
            self.counters.stored += 1;
            self.insert(key, Item { flags, value: value.into(), expires: self.deadline(expiry) });
        }
        allowed
    }

    pub fn delete(&mut self, key: &[u8]) -> bool {
        self.expire(key);
        let found = self.remove(key);
        self.counters.delete.count(found)
    }

    /// As in memcached, a counter wraps on its way up and stops at 0 on its way down.
    pub fn incr(&mut self, key: &[u8], direction: Direction, step: u64) -> Incremented {
        self.expire(key);
        let (lookups, change): (_, fn(u64, u64) -> u64) = match direction {
            Direction::Up => (&mut self.counters.incr, u64::wrapping_add),
            Direction::Down => (&mut self.counters.decr, u64::saturating_sub),
        };
        let Some(&Item { flags, ref value, expires }) = self.items.get(key) else {
            lookups.count(false);
            return Incremented::NotFound;
        };
        let Some(old) = number::<u64>(value) else { return Incremented::NotANumber };
        let new = change(old, step);
        lookups.count(true);
        self.insert(key, Item { flags, value: new.to_string().as_bytes().into(), expires });
        Incremented::To(new)
    }

    pub fn touch(&mut self, key: &[u8], expiry: i64) -> Option<&Item> {
        self.expire(key);
        let expires = self.deadline(expiry);
        let item = self.items.get_mut(key);
        self.counters.touch.count(item.is_some());
        let item = item?;
        item.expires = expires;
        Some(item)
    }

    pub fn served(&self) -> Served {
        let Counters { get, delete, incr, decr, touch, sets, .. } = &self.counters;
        let lookups =
            [("get", get), ("delete", delete), ("incr", incr), ("decr", decr), ("touch", touch)];
        let lookups = lookups.map(|(name, lookups)| (name, lookups.hits + lookups.misses));
        [&lookups[..], &[("set", *sets), ("hits", get.hits), ("misses", get.misses)]].concat()
    }

    pub fn stats(&self) -> impl Iterator<Item = (&'static str, String)> {
        let Counters { get, delete, incr, decr, touch, sets, stored, evictions } = &self.counters;
        let numbers = [
            ("pid", std::process::id().into()),
            ("uptime", self.started.elapsed().as_secs()),
            ("time", self.now.as_secs()),
            ("cmd_get", get.hits + get.misses),
            ("cmd_set", *sets),
            ("cmd_touch", touch.hits + touch.misses),
            ("get_hits", get.hits),
            ("get_misses", get.misses),
            ("delete_hits", delete.hits),
            ("delete_misses", delete.misses),
            ("incr_hits", incr.hits),
            ("incr_misses", incr.misses),
            ("decr_hits", decr.hits),
            ("decr_misses", decr.misses),
            ("touch_hits", touch.hits),
            ("touch_misses", touch.misses),
            ("limit_maxbytes", self.limit as u64),
            ("bytes", self.bytes as u64),
            ("curr_items", self.items.len() as u64),
            ("total_items", *stored),
            ("evictions", *evictions),
        ];
        let numbers = numbers.map(|(name, number)| (name, number.to_string()));
        numbers.into_iter().chain([("version", VERSION.to_owned())])
    }

    fn deadline(&self, expiry: i64) -> Duration {
        match expiry {
            ..0 => Duration::ZERO,
            0 => Duration::MAX,
            1..=MAX_LIFETIME_S => self.now + Duration::from_secs(expiry.unsigned_abs()),
            date => Duration::from_secs(date.unsigned_abs()),
        }
    }

    fn expire(&mut self, key: &[u8]) {
        if self.items.peek(key).is_some_and(|item| item.expires <= self.now) {
            self.remove(key);
        }
    }

    fn remove(&mut self, key: &[u8]) -> bool {
        self.items.pop(key).inspect(|item| self.bytes -= footprint(key, item)).is_some()
    }

    fn insert(&mut self, key: &[u8], item: Item) {
        self.remove(key);
        self.bytes += footprint(key, &item);
        self.items.put(key.into(), item);
        while self.bytes > self.limit
            && let Some((key, item)) = self.items.pop_lru()
        {
            self.bytes -= footprint(&key, &item);
            self.counters.evictions += u64::from(item.expires > self.now);
        }
    }
}

pub fn number<T: std::str::FromStr>(word: &[u8]) -> Option<T> {
    str::from_utf8(word).ok()?.parse().ok()
}
