//! How requests get from the reader's thread to the workers: through a ring for each source.

use std::sync::atomic::{Ordering, fence};

use rtrb::{Consumer, Producer, RingBuffer};
use xgen_codec::Command;

use super::batch::Batch;
use super::reader::Step;
use crate::workload::seed::below;
use crate::workload::{ScheduledRequest, Share};

const MAX_BATCH_REQUESTS: usize = 1024;
const MAX_BATCH_BYTES: usize = 64 << 10;
/// Batches in all rings, and in one.
const ALL_BATCHES: usize = 512;
const RING_BATCHES: std::ops::RangeInclusive<usize> = 4..=128;

/// Which of a shard's feeds takes a request. It is none of them if another shard does.
#[inline]
pub fn feed_of(hash: u64, feeds: usize, shard: Share) -> usize {
    below(hash, feeds as u64 * shard.of).wrapping_sub(feeds as u64 * shard.index) as usize
}

/// A worker's end. It neither allocates nor frees, since each batch goes back to be filled again.
pub struct Feed {
    filled: Consumer<Batch>,
    emptied: Producer<Batch>,
    pub is_paced: bool,
    pub max_text_len: usize,
}

impl Feed {
    /// Exchanges a used batch for the next, and returns its length, or 0 if there is none yet.
    #[inline]
    pub fn exchange(&mut self, requests: &mut Vec<ScheduledRequest>, text: &mut Vec<u8>) -> usize {
        let Ok(mut batch) = self.filled.pop() else { return 0 };
        std::mem::swap(requests, &mut batch.requests);
        std::mem::swap(text, &mut batch.text);
        _ = self.emptied.push(batch);
        requests.len()
    }

    pub fn has_ended(&self) -> bool {
        let is_abandoned = self.filled.is_abandoned();
        fence(Ordering::Acquire);
        is_abandoned && self.filled.is_empty()
    }
}

struct Outlet {
    filled: Producer<Batch>,
    emptied: Consumer<Batch>,
    batch: Batch,
}

impl Outlet {
    /// False if the batch has requests and the ring is full.
    fn hand_over(&mut self) -> bool {
        if !self.batch.requests.is_empty() && !self.filled.is_full() {
            self.batch.text.extend([0; Command::SLACK]);
            let mut next = self.emptied.pop().unwrap_or_default();
            next.remove_all();
            _ = self.filled.push(std::mem::replace(&mut self.batch, next));
        }
        self.batch.requests.is_empty()
    }
}

/// The reader's end. Dropping it ends the feeds.
pub struct Dealer {
    outlets: Vec<Outlet>,
    /// Every shard has as many feeds, and passes over the others' requests.
    shard: Share,
}

impl Dealer {
    pub fn new(
        feeds: usize,
        shard: Share,
        is_paced: bool,
        max_text_len: usize,
    ) -> (Self, Vec<Feed>) {
        let len = (ALL_BATCHES / feeds).clamp(*RING_BATCHES.start(), *RING_BATCHES.end());
        let pair = |_| {
            // The other ring has room for those two that the ends hold, too.
            let ((filled_in, filled_out), (emptied_in, emptied_out)) =
                (RingBuffer::new(len), RingBuffer::new(len + 2));
            (
                Outlet { filled: filled_in, emptied: emptied_out, batch: Batch::default() },
                Feed { filled: filled_out, emptied: emptied_in, is_paced, max_text_len },
            )
        };
        let (outlets, feeds) = (0..feeds).map(pair).unzip();
        (Self { outlets, shard }, feeds)
    }

    /// `wait` is called while a ring is full, and says whether to go on. So does this.
    pub fn deal(&mut self, Step { batch, hashes }: Step, mut wait: impl FnMut() -> bool) -> bool {
        for (index, &hash) in hashes.iter().enumerate() {
            let feed = feed_of(hash, self.outlets.len(), self.shard);
            let Some(Outlet { batch: own, .. }) = self.outlets.get_mut(feed) else { continue };
            own.push_from(batch, index);
            if own.requests.len() == MAX_BATCH_REQUESTS || own.text.len() >= MAX_BATCH_BYTES {
                while !self.outlets[feed].hand_over() {
                    self.hand_over_all();
                    if !wait() {
                        return false;
                    }
                }
            }
        }
        self.hand_over_all();
        true
    }

    /// Returns whether nothing is left to hand over.
    pub fn hand_over_all(&mut self) -> bool {
        self.outlets.iter_mut().map(Outlet::hand_over).filter(|is_done| !is_done).count() == 0
    }
}
