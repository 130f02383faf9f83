//! When each of a trace's requests is due.

use super::batch::Batch;
use crate::workload::Arrivals;

const SECOND_US: u64 = 1_000_000;
/// Over a century, in nanoseconds.
const LATEST: f64 = (1u64 << 61) as f64;
/// A second's requests are held until it is known how many there are, but no more than this.
const MAX_HELD_REQUESTS: usize = 1 << 20;
const MAX_HELD_BYTES: usize = 48 << 20;

pub enum Pace {
    /// As fast as the server answers.
    None,
    /// The trace's own times, this many times as fast.
    Recorded(f64),
    /// The trace gives only the order.
    Given(Box<Arrivals>),
}

pub struct Pacer {
    pace: Pace,
    is_coarse: bool,
    /// The trace's time, in microseconds, of this pass's first request.
    origin: Option<u64>,
    /// These count microseconds from the start of the first pass. Time never steps back.
    pass_start: u64,
    latest: u64,
    /// How many of the batch's requests have been given such a time.
    seen: usize,
    /// The share of the oldest held second that has been given away already.
    used: f64,
}

impl Pacer {
    pub fn new(pace: Pace, is_coarse: bool) -> Self {
        Self { pace, is_coarse, origin: None, pass_start: 0, latest: 0, seen: 0, used: 0.0 }
    }

    /// The next pass follows the last second of this one, or else its last request.
    pub fn begin_pass(&mut self) {
        self.latest += if self.is_coarse { SECOND_US } else { 1 };
        (self.origin, self.pass_start) = (None, self.latest);
    }

    /// Gives the batch's first requests their times, and returns how many. The caller removes
    /// those before the next call. All are released at the end of a pass.
    pub fn release(&mut self, batch: &mut Batch, is_at_end: bool) -> usize {
        let requests = &mut batch.requests[..];
        let ns_per_us = match &mut self.pace {
            Pace::Recorded(speed) => 1e3 / *speed,
            Pace::None => {
                requests.iter_mut().for_each(|it| it.due = 0);
                return requests.len();
            }
            Pace::Given(arrivals) => {
                let mut times = vec![0; requests.len()];
                arrivals.fill(&mut times);
                requests.iter_mut().zip(times).for_each(|(it, time)| it.due = time);
                return requests.len();
            }
        };
        for request in &mut requests[self.seen..] {
            let since = request.due.saturating_sub(*self.origin.get_or_insert(request.due));
            self.latest = self.latest.max(self.pass_start.saturating_add(since));
            request.due = self.latest;
        }
        let is_full = requests.len() > MAX_HELD_REQUESTS || batch.text.len() > MAX_HELD_BYTES;
        let whole = match self.is_coarse && !is_at_end {
            true => requests.partition_point(|it| it.due < self.latest),
            false => requests.len(),
        };
        // Of a second whose end is not in sight, each part takes half of the time that is left.
        let (count, part) =
            if whole == 0 && is_full { (requests.len(), 0.5) } else { (whole, 1.0) };
        let width = if self.is_coarse { SECOND_US as f64 } else { 0.0 };
        for second in requests[..count].chunk_by_mut(|a, b| a.due == b.due) {
            let (from, share) = (self.used, (1.0 - self.used) * part);
            let (start, gap) =
                (second[0].due as f64 + from * width, share * width / second.len() as f64);
            for (index, request) in second.iter_mut().enumerate() {
                request.due = ((start + index as f64 * gap) * ns_per_us).min(LATEST) as u64;
            }
            self.used = if part < 1.0 { from + share } else { 0.0 };
        }
        self.seen = requests.len() - count;
        count
    }
}
