//! Where the engine writes down what happened.

mod lag;
mod messages;

use xgen_codec::Reply;

use super::in_flight::{Completion, Outcome, SentRequest};
use crate::stats::{Counters, Health, IntervalBuffer};
use lag::{LagHistograms, LagMeter};
pub use messages::MESSAGE_BYTES;
use messages::Messages;

const LEFT_BEHIND: &[u8] = b"the server ended the connection with requests in flight; raise its \
                             limit on requests per connection, or set target.reconnect_every";

/// One stage's records on one worker.
#[derive(Default)]
pub struct Recorder {
    /// The present interval. The worker's loop swaps it for an empty one.
    pub buffer: IntervalBuffer,
    /// Rows from here on take requests that are no part of the results, such as the warm-up's.
    recorded_rows: usize,
    pools: Vec<PoolState>,
    lag: LagHistograms,
    messages: Messages,
    last_activity: u64,
    /// The key indices of requests that timed out, while there is spare capacity here.
    pub lost_keys: Vec<u64>,
    /// What virtual users record, while there is spare capacity here.
    pub lines: Vec<u8>,
    /// Datagrams that there was no room to reassemble.
    pub overflows: u64,
}

#[derive(Clone, Default)]
struct PoolState {
    /// Whether what happens on its connections is part of the results.
    is_recording: bool,
    lag: LagMeter,
}

/// Notes a batch of one pool's requests as they leave. It works on copies, which stay in registers.
pub struct Departures<'a> {
    meter: LagMeter,
    recorded_rows: usize,
    latest: u64,
    pool: usize,
    recorder: &'a mut Recorder,
}

impl Departures<'_> {
    /// A paced request comes with the time since when its pool had credit for it.
    #[inline(always)]
    pub fn note(&mut self, request: &SentRequest, credit_since: Option<u64>) {
        let SentRequest { scheduled, sent, row, .. } = *request;
        let is_recorded = (row as usize) < self.recorded_rows;
        if is_recorded {
            self.latest = sent;
        }
        if let Some(credit_since) = credit_since {
            let histograms = is_recorded.then_some(&mut self.recorder.lag);
            self.meter.note(scheduled, credit_since, sent, histograms);
        }
    }

    #[inline(always)]
    pub fn finish(self) {
        self.recorder.extend_activity(self.latest);
        self.recorder.pools[self.pool].lag = self.meter;
    }
}

impl Recorder {
    /// With so many rows for the results, and perhaps one more for all that is no part of them.
    pub fn new(recorded_rows: usize, has_discarded_row: bool, pools: usize) -> Self {
        let buffer = IntervalBuffer::new(recorded_rows + usize::from(has_discarded_row), pools);
        Self { buffer, recorded_rows, pools: vec![PoolState::default(); pools], ..Self::default() }
    }

    #[inline(always)]
    pub(super) fn record(&mut self, completion: &Completion) {
        let SentRequest { scheduled, sent, row, .. } = completion.request;
        match completion.outcome {
            Outcome::Answered(reply) if !reply.error => {
                self.buffer.record_status(row as usize, reply.status);
                self.buffer.record_reply(row as usize, reply, scheduled, sent, completion.at);
                self.note_activity(row as usize, completion.at);
            }
            _ => self.record_failure(*completion),
        }
    }

    #[cold]
    fn record_failure(&mut self, Completion { request, outcome, at, .. }: Completion) {
        let row = request.row as usize;
        match outcome {
            Outcome::TimedOut => {
                if self.lost_keys.len() < self.lost_keys.capacity() {
                    self.lost_keys.push(request.key);
                }
                return self.buffer.record_timeout(row, request.scheduled, request.sent, at);
            }
            Outcome::Answered(Reply { status, .. }) => {
                self.buffer.record_status(row, status);
                self.note_activity(row, at);
            }
            Outcome::LeftBehind => self.note_for_row(row, LEFT_BEHIND),
            Outcome::Failed => {}
        }
        self.buffer.counters(row).errors += 1;
    }

    #[inline(always)]
    pub(super) fn departures(&mut self, pool: usize) -> Departures<'_> {
        let (meter, recorded_rows) = (self.pools[pool].lag.clone(), self.recorded_rows);
        Departures { meter, recorded_rows, latest: 0, pool, recorder: self }
    }

    pub(super) fn record_own_delay(&mut self, row: usize, delay: u64) {
        if row < self.recorded_rows {
            self.lag.own_delay.record(delay);
        }
    }

    /// The worker did not run for this long, while the pool had so many requests in flight.
    pub(super) fn record_stall(&mut self, pool: usize, length: u64, in_flight: usize) {
        if self.pools[pool].is_recording {
            self.lag.own_delay.record_many(length, in_flight as u64);
            self.pools[pool].lag.add_stall(length);
        }
    }

    pub(super) fn set_recording(&mut self, pool: usize, is_recording: bool) {
        self.pools[pool].is_recording = is_recording;
    }

    /// Counts what belongs to no request in flight, if the pool is recording.
    pub(super) fn count_for_pool(&mut self, pool: usize, count: impl FnOnce(&mut Counters)) {
        if self.pools[pool].is_recording {
            count(&mut self.buffer.pools[pool]);
        }
    }

    pub(super) fn note_for_pool(&mut self, pool: usize, message: &[u8]) {
        if self.pools[pool].is_recording {
            self.messages.note(message);
        }
    }

    #[cold]
    pub(super) fn note_for_row(&mut self, row: usize, message: &[u8]) {
        if row < self.recorded_rows {
            self.messages.note(message);
        }
    }

    #[inline(always)]
    pub(super) fn note_activity(&mut self, row: usize, now: u64) {
        if row < self.recorded_rows {
            self.extend_activity(now);
        }
    }

    #[inline(always)]
    pub(super) fn extend_activity(&mut self, until: u64) {
        self.last_activity = self.last_activity.max(until);
    }

    /// When a recorded request was last sent or answered, or a recorded schedule ended.
    pub fn last_activity(&self) -> u64 {
        self.last_activity
    }

    /// The `ok` replies of the present interval that are no part of the results.
    pub fn discarded_ok(&self) -> u64 {
        self.buffer.all_counters().nth(self.recorded_rows).map_or(0, |counters| counters.ok)
    }

    /// The first few distinct error messages.
    pub fn messages(&self) -> impl Iterator<Item = String> {
        self.messages.iter().map(|bytes| String::from_utf8_lossy(bytes).into_owned())
    }

    /// Moves out what it knows of the worker's punctuality.
    pub fn take_health(&mut self) -> Health {
        Health {
            own_delay: self.lag.own_delay.take(),
            scheduled_gaps: self.lag.scheduled_gaps.take(),
            actual_gaps: self.lag.actual_gaps.take(),
            ..Health::default()
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_outcome_is_counted_once_and_only_recorded_rows_leave_other_traces() {
        let mut error = Reply::default();
        (error.error, error.status) = (true, 500);
        let outcomes = [Reply::default(), error].map(Outcome::Answered).into_iter();
        let outcomes = outcomes.chain([Outcome::Failed, Outcome::LeftBehind, Outcome::TimedOut]);
        for (row, last_activity, messages) in [(0, 30, 1), (1, 0, 0)] {
            let mut recorder = Recorder::new(1, true, 1);
            let request = SentRequest { scheduled: 10, sent: 12, row, ..SentRequest::default() };
            for outcome in outcomes.clone() {
                recorder.record(&Completion {
                    request,
                    outcome,
                    at: 30,
                    pool: 0,
                    expected_hits: 0,
                });
            }
            assert_eq!(recorder.last_activity(), last_activity);
            assert_eq!(
                (recorder.messages().count(), recorder.discarded_ok()),
                (messages, row.into())
            );
            let mut rows = Vec::new();
            recorder.buffer.drain_rows(|_, stats| rows.push(stats));
            let stats = &rows[row as usize];
            let Counters { ok, errors, timeouts, .. } = stats.counters;
            assert_eq!((ok, errors, timeouts, stats.statuses[&500]), (1, 3, 1, 1));
            let times = [&stats.latency, &stats.service, &stats.send_lag];
            assert_eq!(
                times.map(|it| (it.hdr().len(), it.hdr().max())),
                [(2, 20), (2, 18), (2, 2)]
            );
        }
    }
}
