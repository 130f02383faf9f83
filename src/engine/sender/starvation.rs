//! How long a sender has had nothing to send because its trace was not read in time.

use crate::engine::schedule::Schedule;

/// How often a sleeping worker looks whether the reader has brought more.
pub const LOOK_GAP: u64 = 200_000;

#[derive(Default)]
pub struct Starvation {
    since: Option<u64>,
    pub total: u64,
}

impl Starvation {
    /// For a source that has nothing pending. Waiting for a request that is not due costs nothing.
    #[cold]
    pub fn poll(&mut self, now: u64, schedule: &mut Schedule) {
        let since = *self.since.get_or_insert(now);
        schedule.source.poll();
        if let Some(next) = schedule.source.pending().first() {
            let lost = now.saturating_sub(since.max(schedule.window.time_of(next)));
            self.total += if schedule.window.is_recorded { lost } else { 0 };
            self.since = None;
        }
    }
}
