//! When each of a server's keys must be there, and when it must be gone.
//!
//! All workers share one table. A read is judged only if every write of its key was answered
//! before the read was sent. Writes that overlap may be applied in any order, so their bounds merge.

use std::ops::Range;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::SeqCst;

use xgen_codec::{Expiry, Operation};

const TICK_NS: u64 = 250_000_000;
const TICKS_PER_SECOND: u64 = 4;
/// memcached reads whole seconds off its clock about once a second, so it can be two behind.
const EARLY_TICKS: u64 = 2 * TICKS_PER_SECOND;
const LATE_TICKS: u64 = TICKS_PER_SECOND;
const TIME_BITS: u32 = 26;
/// Over 190 days.
const FOREVER: u64 = (1 << TIME_BITS) - 1;
/// A count that gets here stays here.
const MAX_WRITERS: u64 = u64::MAX >> (2 * TIME_BITS);

/// What a request does to the life of its key.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Effect {
    Store(Expiry),
    /// Depending on whether the key is there.
    MayStore(Expiry),
    Remove,
    Unknown,
}

impl Effect {
    pub fn of(operation: &Operation) -> Option<Self> {
        use Operation::*;
        Some(match *operation {
            Get | Gets | MultiGet(_) | Scan(_) | ScanColumns { .. } | Wait { .. } | Checkpoint => {
                return None;
            }
            Set(expiry) | SetEx(expiry) => Self::Store(expiry),
            Put => Self::Store(Expiry(0)),
            Add(expiry) | Cas(expiry) | Replace(expiry) | Touch(expiry) => Self::MayStore(expiry),
            // Redis creates a counter that is missing.
            Incr | Decr => Self::MayStore(Expiry(0)),
            Delete => Self::Remove,
            _ => Self::Unknown,
        })
    }
}

/// Times are in ticks.
#[derive(Clone, Copy)]
struct Life {
    writers: u64,
    there_before: u64,
    gone_after: u64,
}

impl Life {
    const UNKNOWN: Self = Self { writers: 0, there_before: 0, gone_after: FOREVER };

    fn pack(self) -> u64 {
        (self.writers << TIME_BITS | self.there_before) << TIME_BITS | self.gone_after
    }

    fn unpack(word: u64) -> Self {
        let there_before = word >> TIME_BITS & FOREVER;
        Self { writers: word >> (2 * TIME_BITS), there_before, gone_after: word & FOREVER }
    }
}

struct Entry {
    life: AtomicU64,
    /// When a write was last answered.
    written: AtomicU64,
}

impl Entry {
    fn update(&self, change: impl Fn(Life) -> Life) {
        _ = self.life.fetch_update(SeqCst, SeqCst, |word| {
            let life = Life::unpack(word);
            (life.writers < MAX_WRITERS).then(|| change(life).pack())
        });
    }
}

pub struct TtlTable {
    first: u64,
    entries: Box<[Entry]>,
}

impl TtlTable {
    pub const BYTES_PER_KEY: u64 = size_of::<Entry>() as u64;

    /// Keys with other indices are never judged.
    pub fn new(keys: Range<u64>) -> Self {
        let entry = |_| Entry { life: Life::UNKNOWN.pack().into(), written: 0.into() };
        Self { first: keys.start, entries: keys.map(entry).collect() }
    }

    fn entry(&self, key: u64) -> Option<&Entry> {
        self.entries.get(key.checked_sub(self.first)? as usize)
    }

    /// Comes before the request can reach the server. A write that is never answered may be
    /// applied at any time, so it is never ended.
    pub(super) fn begin_write(&self, key: u64, effect: Effect) {
        let Some(entry) = self.entry(key) else { return };
        entry.update(|life| match (life.writers, effect) {
            (0, Effect::Store(_)) => Life { writers: 1, there_before: FOREVER, gone_after: 0 },
            _ => Life { writers: life.writers + 1, ..life },
        });
    }

    pub(super) fn end_write(&self, key: u64, effect: Effect, sent: u64, now: u64) {
        let Some(entry) = self.entry(key) else { return };
        let (there_before, gone_after) = match effect {
            Effect::Store(Expiry(0)) | Effect::MayStore(Expiry(0)) => (FOREVER, FOREVER),
            Effect::Store(Expiry(seconds)) | Effect::MayStore(Expiry(seconds)) => {
                let ticks = u64::from(seconds) * TICKS_PER_SECOND;
                let earliest = (sent / TICK_NS + ticks).saturating_sub(EARLY_TICKS);
                (earliest, now / TICK_NS + ticks + LATE_TICKS)
            }
            Effect::Remove => (0, 0),
            Effect::Unknown => (0, FOREVER),
        };
        entry.written.fetch_max(now, SeqCst);
        entry.update(|life| Life {
            writers: life.writers - 1,
            there_before: life.there_before.min(there_before),
            gone_after: life.gone_after.max(gone_after.min(FOREVER)),
        });
    }

    fn seen_by_read(&self, key: u64, sent: u64) -> Life {
        let Some(entry) = self.entry(key) else { return Life::UNKNOWN };
        let life = Life::unpack(entry.life.load(SeqCst));
        if life.writers == 0 && entry.written.load(SeqCst) < sent { life } else { Life::UNKNOWN }
    }

    pub(super) fn must_be_gone(&self, key: u64, sent: u64) -> bool {
        (sent / TICK_NS).min(FOREVER) > self.seen_by_read(key, sent).gone_after
    }

    /// Once false for a read that was sent, it stays so.
    pub(super) fn must_be_there(&self, key: u64, sent: u64, now: u64) -> bool {
        now / TICK_NS < self.seen_by_read(key, sent).there_before
    }
}
