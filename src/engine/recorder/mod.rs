//! Where the engine writes down what happened.

mod error_kinds;
mod lag;
mod messages;
mod outage;

use std::ops::Range;

use xgen_codec::Reply;

use super::backend::{ConnectionError, NEVER};
use super::in_flight::{Completion, Failure, Outcome, SentRequest};
use crate::stats::{Counters, Health, IntervalBuffer};
use error_kinds::ErrorKinds;
use lag::{LagHistograms, LagMeter};
pub use messages::MESSAGE_BYTES;
use messages::Messages;
use outage::OutageMeter;
pub use outage::{Outages, SILENCE};

const LEFT_BEHIND: &[u8] = b"the server ended the connection with requests in flight; raise its \
                             limit on requests per connection, or set target.reconnect_every";

/// One stage's records on one worker.
#[derive(Default)]
pub struct Recorder {
    /// The present interval. The worker's loop swaps it for an empty one.
    pub buffer: IntervalBuffer,
    /// The warm-up has as many rows again, after these.
    recorded_rows: usize,
    /// When the measurement runs. It counts from the stage's origin until the stage starts.
    pub window: Range<u64>,
    pools: Vec<PoolState>,
    lag: LagHistograms,
    messages: Messages,
    error_kinds: ErrorKinds,
    /// The latest limit of this machine that kept a stream from opening, and how often any did.
    local_limit: Option<(&'static str, u64)>,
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
    outage: OutageMeter,
    /// How long its streams have backed off for nothing, on average.
    backoff: u64,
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
    pub fn new(recorded_rows: usize, has_warm_up: bool, pools: usize) -> Self {
        let buffer = IntervalBuffer::new(recorded_rows << usize::from(has_warm_up), pools);
        let pools = vec![PoolState::default(); pools];
        Self { buffer, recorded_rows, pools, window: 0..NEVER, ..Self::default() }
    }

    pub(super) fn start(&mut self, origin: u64) {
        self.window = self.window.start + origin..self.window.end + origin;
    }

    #[inline(always)]
    pub(super) fn record(&mut self, completion: &Completion) {
        let SentRequest { scheduled, sent, row, .. } = completion.request;
        match completion.outcome {
            Outcome::Answered(reply) if !reply.error => {
                self.buffer.record_status(row as usize, reply.status);
                self.buffer.record_reply(row as usize, reply, scheduled, sent, completion.at);
                self.note_reply(completion.pool as usize, completion.at);
            }
            _ => self.record_failure(*completion),
        }
    }

    #[cold]
    fn record_failure(&mut self, completion: Completion) {
        let Completion { request, outcome, at, .. } = completion;
        let row = request.row as usize;
        self.note_reach(&completion);
        match outcome {
            Outcome::TimedOut => {
                if self.lost_keys.len() < self.lost_keys.capacity() {
                    self.lost_keys.push(request.key);
                }
                self.buffer.record_timeout(row, request.scheduled, request.sent, at);
            }
            Outcome::Answered(Reply { status, .. }) => {
                self.buffer.record_status(row, status);
                let counters = self.buffer.counters(row);
                counters.errors += 1;
                counters.error_replies += 1;
            }
            Outcome::Failed(failure) => {
                if failure == Failure::LeftBehind {
                    self.note_for_row(row, LEFT_BEHIND);
                }
                self.buffer.counters(row).error_replies +=
                    u64::from(matches!(failure, Failure::Redirected(_)));
                self.record_error(row, failure.text().as_bytes());
            }
        }
    }

    pub(super) fn record_error(&mut self, row: usize, kind: &[u8]) {
        self.buffer.counters(row).errors += 1;
        if row < self.recorded_rows {
            self.error_kinds.count(kind);
        }
    }

    /// Takes the words of an error reply, whose completion follows.
    #[cold]
    pub(super) fn note_error_reply(&mut self, row: usize, status: u16, text: &[u8]) {
        if row < self.recorded_rows {
            self.messages.note(text);
            self.error_kinds.count_reply(status, text);
        }
    }

    pub(super) fn record_unsent(&mut self, pool: usize, row: usize, waited: u64, count: u64) {
        self.buffer.record_unsent(row, waited, count);
        self.lag.own_delay.record_many(self.pools[pool].lag.own_delay().min(waited), count);
    }

    /// A follow-up or a retry has waited to be sent for as long as the timeout.
    pub(super) fn record_given_up(&mut self, row: usize, due: u64, sent: Option<u64>, now: u64) {
        match sent {
            None => self.buffer.record_unsent(row, now - due, 1),
            Some(sent) => self.buffer.record_timeout(row, due, sent, now),
        }
    }

    /// The pool's server is no longer needed, so it is no longer out of reach.
    pub(super) fn note_retired(&mut self, pool: usize, now: u64) {
        self.pools[pool].outage.note_reply(now, &self.window);
    }

    /// Notes what a completion shows of whether its server is within reach.
    pub(super) fn note_reach(&mut self, completion: &Completion) {
        let pool = completion.pool as usize;
        match completion.outcome {
            Outcome::Answered(_) | Outcome::Failed(Failure::Redirected(_)) => {
                self.note_reply(pool, completion.at)
            }
            Outcome::Failed(Failure::Malformed | Failure::LeftBehind) => {}
            _ => self.note_silence(pool, completion.request.sent),
        }
    }

    #[inline(always)]
    pub(super) fn note_reply(&mut self, pool: usize, now: u64) {
        self.pools[pool].outage.note_reply(now, &self.window);
        self.extend_activity(now);
    }

    /// A request or an attempt to connect that began at this time has come to nothing.
    pub(super) fn note_silence(&mut self, pool: usize, began: u64) {
        self.pools[pool].outage.note_failure(began);
    }

    pub(super) fn note_local_limit(&mut self, pool: usize, error: ConnectionError) {
        if self.pools[pool].is_recording {
            self.local_limit = Some((error.text(), self.local_limit.map_or(0, |it| it.1) + 1));
        }
    }

    pub(super) fn record_connect(&mut self, pool: usize, time: Range<u64>, is_finished: bool) {
        if self.pools[pool].is_recording && time.start < time.end + u64::from(is_finished) {
            let length = time.end.saturating_sub(time.start.max(self.window.start));
            self.buffer.record_connect(pool, length, is_finished);
        }
    }

    /// One of so many streams has opened, and might have done so `wait` sooner.
    pub(super) fn record_backoff(&mut self, pool: usize, wait: u64, streams: usize, is_only: bool) {
        let (pool, share) = (&mut self.pools[pool], wait / streams as u64);
        if pool.is_recording {
            pool.backoff += share;
            pool.lag.add_delay(if is_only { wait } else { share });
        }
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
        self.pools[pool].outage.note_stall(length);
        if self.pools[pool].is_recording {
            self.lag.own_delay.record_many(length, in_flight as u64);
            self.pools[pool].lag.add_delay(length);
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
    pub(super) fn extend_activity(&mut self, until: u64) {
        self.last_activity = self.last_activity.max(until);
    }

    /// When a recorded request was last sent, any was answered, or a recorded schedule ended.
    pub fn last_activity(&self) -> u64 {
        self.last_activity
    }

    /// How long the pool's server was out of reach, in a measurement that ended at this time.
    pub fn outage(&self, pool: usize, end: u64) -> Outages {
        self.pools[pool].outage.total(end, &self.window)
    }

    pub fn error_kinds(&self) -> impl Iterator<Item = (String, u64)> {
        self.error_kinds.iter()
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
            backoff: self.pools.iter().map(|pool| pool.backoff).max().unwrap_or(0),
            local_limit: self.local_limit,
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
        let outcomes = outcomes
            .chain([Failure::Malformed, Failure::LeftBehind].map(Outcome::Failed))
            .chain([Outcome::TimedOut]);
        for (row, messages, kinds) in [(0, 1, 2), (1, 0, 0)] {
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
            assert_eq!(recorder.last_activity(), 30);
            assert_eq!(
                (recorder.messages().count(), recorder.error_kinds().count()),
                (messages, kinds)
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
