//! One set of keys: which comes next, how it is spelled, and what lies outside the set.

use std::sync::Arc;

use super::key_text::KeyText;
use super::keys::KeyStream;
use crate::workload::{KeySpec, Popularity, Seed, Share, WorkloadSpec};

#[derive(Clone)]
pub struct KeySpace {
    pub spec: Arc<KeySpec>,
    pub stream: KeyStream,
    pub text: KeyText,
    /// The index of the first key that inserts may take, and how many there are.
    insert_room: (u64, u64),
    share: Share,
    inserted: u64,
}

impl KeySpace {
    pub fn new(workload: &WorkloadSpec, spec: &KeySpec, share: Share, seed: Seed) -> Self {
        let (absent, room) = workload.outside_of(spec);
        Self {
            spec: spec.clone().into(),
            stream: KeyStream::new(spec, share, seed),
            text: KeyText::new(spec),
            insert_room: (spec.start + spec.count + absent, room / 2),
            share,
            inserted: 0,
        }
    }

    /// Leaves the first half of the room for inserts to another stream.
    pub fn insert_further_on(&mut self) {
        self.insert_room.0 += self.insert_room.1;
    }

    /// The index of the key that the stream's draw stands for.
    pub fn index_of(&self, position: u64) -> u64 {
        let KeySpec { start, count, .. } = *self.spec;
        let settled = || self.inserted.saturating_sub(self.spec.lag);
        match self.spec.popularity {
            Popularity::Latest { .. } if position < settled() => {
                self.insert(settled() - 1 - position)
            }
            Popularity::Latest { .. } => start + count - 1 - (position - settled()),
            _ => start + position,
        }
    }

    pub fn absent_index(&self, position: u64) -> u64 {
        self.spec.start + self.spec.count + position
    }

    pub fn is_absent(&self, index: u64) -> bool {
        (self.absent_index(0)..self.insert_room.0).contains(&index)
    }

    pub fn new_index(&mut self) -> u64 {
        self.inserted += 1;
        self.insert(self.inserted - 1)
    }

    /// Workers take turns, so no two insert the same key.
    fn insert(&self, ordinal: u64) -> u64 {
        let (first, room) = self.insert_room;
        first + (ordinal * self.share.of + self.share.index) % room
    }

    /// The next key of a multi-get. It wraps within its own part, keeping its remainder by `step`.
    pub fn after(&self, index: u64, step: u64) -> u64 {
        let KeySpec { start, count, .. } = *self.spec;
        let is_inserted = index >= self.insert_room.0 && self.insert_room.1 > 0;
        if is_inserted
            && step == 1
            && self.spec.per_tag.is_none()
            && matches!(self.spec.popularity, Popularity::Latest { .. })
        {
            // Newer keys, and other workers' keys, may not be stored yet.
            let older = index.checked_sub(self.share.of).filter(|&it| it >= self.insert_room.0);
            return older.unwrap_or(start);
        }
        let (first, len) = match index {
            _ if is_inserted => self.insert_room,
            _ if index >= start + count => (start + count, count),
            _ => (start, count),
        };
        // It also wraps within its tag.
        let (first, len) = self.spec.per_tag.map_or((first, len), |count| {
            let of_tag = index / count * count;
            (first.max(of_tag), (first + len).min(of_tag + count) - first.max(of_tag))
        });
        if index + step < first + len { index + step } else { first + (index - first) % step }
    }
}
