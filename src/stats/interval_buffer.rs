//! What a worker records during one interval: counters and histograms, in rows.
//!
//! A row is one operation on one server, and every reported figure is a sum of rows. A worker may
//! have hundreds, and each uses few of its buckets. So buckets come in pages, which the rows take
//! from one shared supply as they need them.

use xgen_codec::Reply;

use super::counters::Counters;
use super::histogram::{BUCKETS, Hdr, Times, empty, index_of, lowest_in};
use super::op_stats::OpStats;

const PAGE: usize = 1024;
const PAGES: usize = BUCKETS / PAGE;
/// So many pages are touched before the run, so that a rare value does not cause a page fault.
const TOUCHED_PAGES_PER_ROW: usize = 96;
const MAX_TOUCHED_PAGES: usize = 2048;

#[derive(Default)]
pub struct IntervalBuffer {
    rows: Vec<Row>,
    pages: Pages,
    /// For each pool: what belongs to no request in flight.
    pub pools: Vec<Counters>,
}

#[derive(Clone, Default)]
struct Row {
    counters: Counters,
    latency: Buckets,
    service: Buckets,
    send_lag: Buckets,
    /// Those of the latencies and service times that are only lower bounds.
    unanswered: Buckets,
    unanswered_service: Buckets,
    statuses: Buckets,
}

/// One histogram: where each of its pages starts, or 0 for a page that it has not needed.
#[derive(Clone)]
struct Buckets {
    low: [u32; PAGES],
    /// For the upper 32 bits of the counts.
    high: [u32; PAGES],
}

impl Default for Buckets {
    fn default() -> Self {
        Self { low: [0; PAGES], high: [0; PAGES] }
    }
}

/// The supply. Its first word is unused, so that no page starts at 0.
#[derive(Default)]
struct Pages(Vec<u32>);

impl Pages {
    #[inline(always)]
    fn add(&mut self, buckets: &mut Buckets, value: u64, count: u64) {
        let index = index_of(value);
        let low = self.word(&mut buckets.low, index);
        let has_wrapped;
        (*low, has_wrapped) = low.overflowing_add(count as u32);
        if has_wrapped || count >> 32 > 0 {
            self.carry(buckets, index, (count >> 32) as u32 + u32::from(has_wrapped));
        }
    }

    #[cold]
    fn carry(&mut self, buckets: &mut Buckets, index: usize, carry: u32) {
        *self.word(&mut buckets.high, index) += carry;
    }

    #[inline(always)]
    fn word(&mut self, starts: &mut [u32; PAGES], index: usize) -> &mut u32 {
        let start = &mut starts[index / PAGE];
        if *start == 0 {
            *start = self.take_page();
        }
        &mut self.0[*start as usize + index % PAGE]
    }

    #[cold]
    fn take_page(&mut self) -> u32 {
        self.0.resize(self.0.len() + PAGE, 0);
        (self.0.len() - PAGE) as u32
    }

    /// Each bucket's lowest value and its count, unless that is 0.
    fn counts(&self, buckets: &Buckets) -> impl Iterator<Item = (u64, u64)> {
        let pages = (0..PAGES).filter(|&page| buckets.low[page] > 0);
        let count = |index: usize| {
            let word = |starts: &[u32; PAGES]| match starts[index / PAGE] {
                0 => 0,
                start => u64::from(self.0[start as usize + index % PAGE]),
            };
            (lowest_in(index), word(&buckets.high) << 32 | word(&buckets.low))
        };
        pages.flat_map(|page| page * PAGE..(page + 1) * PAGE).map(count).filter(|it| it.1 > 0)
    }

    fn hdr(&self, buckets: &Buckets) -> Hdr {
        let mut hdr = empty();
        for (value, count) in self.counts(buckets) {
            hdr.record_n(value, count).expect("the histogram resizes itself");
        }
        hdr
    }

    fn times(&self, all: &Buckets, unanswered: &Buckets) -> Times {
        Times {
            hdr: self.hdr(all),
            unanswered: Some(self.hdr(unanswered)).filter(|it| !it.is_empty()),
        }
    }
}

impl IntervalBuffer {
    /// The most pages that a row can need: those of five histograms and the statuses.
    const PAGES_PER_ROW: usize = 2 * (5 * PAGES + 1);
    /// The address space that a row reserves. It uses about a tenth.
    pub const BYTES_PER_ROW: usize = Self::PAGES_PER_ROW * PAGE * size_of::<u32>();

    pub fn new(rows: usize, pools: usize) -> Self {
        let mut words = Vec::with_capacity(1 + rows * Self::PAGES_PER_ROW * PAGE);
        words.resize(1 + (rows * TOUCHED_PAGES_PER_ROW).min(MAX_TOUCHED_PAGES) * PAGE, 0);
        std::hint::black_box(&mut words).truncate(1);
        Self {
            rows: vec![Row::default(); rows],
            pages: Pages(words),
            pools: vec![Counters::default(); pools],
        }
    }

    /// An empty buffer of the same size.
    pub fn twin(&self) -> Self {
        Self::new(self.rows.len(), self.pools.len())
    }

    #[inline(always)]
    pub fn counters(&mut self, row: usize) -> &mut Counters {
        &mut self.rows[row].counters
    }

    /// Row by row.
    pub fn all_counters(&self) -> impl Iterator<Item = &Counters> {
        self.rows.iter().map(|row| &row.counters)
    }

    #[inline(always)]
    pub fn record_reply(&mut self, row: usize, reply: Reply, scheduled: u64, sent: u64, now: u64) {
        let row = &mut self.rows[row];
        row.counters.ok += 1;
        row.counters.hits += u64::from(reply.hits);
        row.counters.misses += u64::from(reply.misses);
        self.pages.add(&mut row.latency, now - scheduled, 1);
        self.pages.add(&mut row.service, now - sent, 1);
        self.pages.add(&mut row.send_lag, sent - scheduled, 1);
    }

    /// A status of 0 is none.
    #[inline(always)]
    pub fn record_status(&mut self, row: usize, status: u16) {
        if (1..1000).contains(&status) {
            self.pages.add(&mut self.rows[row].statuses, status.into(), 1);
        }
    }

    #[cold]
    pub fn record_timeout(&mut self, row: usize, scheduled: u64, sent: u64, now: u64) {
        let row = &mut self.rows[row];
        row.counters.timeouts += 1;
        self.pages.add(&mut row.latency, now - scheduled, 1);
        self.pages.add(&mut row.unanswered, now - scheduled, 1);
        self.pages.add(&mut row.service, now - sent, 1);
        self.pages.add(&mut row.unanswered_service, now - sent, 1);
        self.pages.add(&mut row.send_lag, sent - scheduled, 1);
    }

    pub fn record_unsent(&mut self, row: usize, waited: u64, count: u64) {
        let row = &mut self.rows[row];
        row.counters.unsent += count;
        self.pages.add(&mut row.latency, waited, count);
        self.pages.add(&mut row.unanswered, waited, count);
    }

    /// Shows `take` each row's number and contents, and empties the rows.
    pub fn drain_rows(&mut self, mut take: impl FnMut(usize, OpStats)) {
        for (number, row) in self.rows.iter_mut().map(std::mem::take).enumerate() {
            let statuses = self.pages.counts(&row.statuses);
            let stats = OpStats {
                counters: row.counters,
                latency: self.pages.times(&row.latency, &row.unanswered),
                service: self.pages.times(&row.service, &row.unanswered_service),
                send_lag: Times { hdr: self.pages.hdr(&row.send_lag), unanswered: None },
                statuses: statuses.map(|(status, count)| (status as u16, count)).collect(),
            };
            take(number, stats);
        }
        self.pages.0.truncate(1);
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::stats::histogram::MAX_NS;
    use crate::testing::allocations;

    fn rows(buffer: &mut IntervalBuffer) -> Vec<OpStats> {
        let mut rows = Vec::new();
        buffer.drain_rows(|_, stats| rows.push(stats));
        rows
    }

    #[test]
    fn counts_go_past_32_bits_and_every_page_fits_without_allocating() {
        let mut buffer = IntervalBuffer::new(1, 0);
        let before = allocations();
        for page in 0..PAGES {
            for count in [u64::from(u32::MAX), 2, 1 << 40] {
                buffer.record_unsent(0, lowest_in(page * PAGE), count);
            }
            buffer.record_timeout(0, 0, lowest_in(page * PAGE), 2 * lowest_in(page * PAGE));
        }
        assert_eq!(allocations(), before);
        let [row] = &rows(&mut buffer)[..] else { panic!("there is one row") };
        assert_eq!(row.latency.hdr.len(), PAGES as u64 * ((1 << 40) + (1 << 32) + 2));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded(32))]
        #[test]
        fn rows_agree_with_hdrhistogram(
            replies in prop::collection::vec((0..3usize, 0..=MAX_NS, 0..50u32, 0..600u16), 1..50),
        ) {
            let (mut buffer, mut expected) = (IntervalBuffer::new(3, 0), vec![OpStats::default(); 3]);
            for (row, ns, shift, status) in replies {
                let (sent, now) = (ns >> shift >> 3, ns >> shift);
                buffer.record_reply(row, Reply::default(), 0, sent, now);
                buffer.record_status(row, status);
                expected[row].record_reply(Reply::default(), 0, sent, now);
                expected[row].statuses.entry(status).and_modify(|it| *it += 1).or_insert(1);
                expected[row].statuses.remove(&0);
            }
            for (ours, theirs) in rows(&mut buffer).iter().zip(&expected) {
                prop_assert_eq!((ours.counters, &ours.statuses), (theirs.counters, &theirs.statuses));
                prop_assert_eq!(&ours.latency.hdr, &theirs.latency.hdr);
                prop_assert_eq!(&ours.service.hdr, &theirs.service.hdr);
                prop_assert_eq!(&ours.send_lag.hdr, &theirs.send_lag.hdr);
            }
            prop_assert!(rows(&mut buffer).iter().all(|row| row.latency.hdr.is_empty()));
        }
    }
}
