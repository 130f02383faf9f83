//! What a worker records during one interval: counters and histograms, in rows.
//!
//! A row is one operation on one server, and every reported figure is a sum of rows. A worker may
//! have hundreds, and each uses few of its buckets. So the rows share one supply of pages.

use xgen_codec::Reply;

use super::buckets::{Buckets, PAGE, PAGES, Pages};
use super::counters::Counters;
use super::histogram::Times;
use super::op_stats::OpStats;

/// So many pages are touched before the run, so that a rare value does not cause a page fault.
const TOUCHED_PAGES_PER_ROW: usize = 96;
const MAX_TOUCHED_PAGES: usize = 1024;

#[derive(Default)]
pub struct IntervalBuffer {
    rows: Vec<Row>,
    pages: Pages,
    /// For each pool: what belongs to no request in flight.
    pub pools: Vec<Counters>,
    /// For each pool: the times to connect, and those of them that are only lower bounds.
    connects: Vec<[Buckets; 2]>,
}

#[derive(Clone, Default)]
struct Row {
    counters: Counters,
    /// The `ok` replies from before the measured window.
    ok_before_window: u64,
    /// Set once the window has ended.
    ok_in_window: Option<u64>,
    latency: Buckets,
    service: Buckets,
    send_lag: Buckets,
    /// Those of the latencies and service times that are only lower bounds.
    unanswered: Buckets,
    unanswered_service: Buckets,
    statuses: Buckets,
}

impl Row {
    fn ok_in_window(&self) -> u64 {
        self.ok_in_window.unwrap_or(self.counters.ok - self.ok_before_window)
    }
}

fn times(pages: &Pages, all: &Buckets, unanswered: &Buckets) -> Times {
    Times {
        hdr: pages.hdr(all),
        unanswered: Some(pages.hdr(unanswered)).filter(|it| !it.is_empty()),
    }
}

/// Records replies to requests with one key each. The counters are updated once, at the end.
pub struct Replies<'a> {
    row: &'a mut Row,
    pages: &'a mut Pages,
    now: u64,
    bytes: u64,
    without_hit: u64,
    /// The latest replies' requests left at this time, so they share one service time.
    sent: u64,
    sent_together: u32,
}

impl Replies<'_> {
    #[inline(always)]
    pub fn add(&mut self, scheduled: u64, sent: u64, len: usize) {
        self.pages.add(&mut self.row.latency, self.now - scheduled, 1);
        self.pages.add(&mut self.row.send_lag, sent - scheduled, 1);
        if sent != self.sent {
            self.record_service();
            (self.sent, self.sent_together) = (sent, 0);
        }
        self.sent_together += 1;
        self.bytes += len as u64;
    }

    #[inline(always)]
    pub fn counters(&mut self) -> &mut Counters {
        &mut self.row.counters
    }

    /// The latest reply was a miss, or answered a write.
    #[inline(always)]
    pub fn note_no_hit(&mut self, is_miss: bool) {
        self.without_hit += 1;
        self.row.counters.misses += u64::from(is_miss);
    }

    /// `count` is how many were added.
    #[inline(always)]
    pub fn finish(mut self, count: u64) {
        self.record_service();
        self.row.counters.ok += count;
        self.row.counters.hits += count - self.without_hit;
        self.row.counters.rx_bytes += self.bytes;
    }

    #[inline(always)]
    fn record_service(&mut self) {
        if self.sent_together > 0 {
            self.pages.add(&mut self.row.service, self.now - self.sent, self.sent_together);
        }
    }
}

impl IntervalBuffer {
    /// The most pages that a row can need: those of five histograms and the statuses.
    const PAGES_PER_ROW: usize = 2 * (5 * PAGES + 2);
    /// The address space that a row reserves. It uses about a tenth.
    pub const BYTES_PER_ROW: usize = Self::PAGES_PER_ROW * PAGE * size_of::<u32>();

    pub fn new(rows: usize, pools: usize) -> Self {
        let touched = (rows * TOUCHED_PAGES_PER_ROW).min(MAX_TOUCHED_PAGES);
        Self {
            rows: vec![Row::default(); rows],
            pages: Pages::new(rows * Self::PAGES_PER_ROW + pools * 2 * PAGES, touched),
            connects: vec![Default::default(); pools],
            pools: vec![Counters::default(); pools],
        }
    }

    /// One that is not for a worker, and takes memory only as it needs it.
    pub fn untouched(rows: usize) -> Self {
        Self { rows: vec![Row::default(); rows], ..Self::default() }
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

    /// For a batch of good replies that arrive together.
    #[inline(always)]
    pub fn replies(&mut self, row: usize, now: u64) -> Replies<'_> {
        let (row, pages) = (&mut self.rows[row], &mut self.pages);
        Replies { row, pages, now, bytes: 0, without_hit: 0, sent: 0, sent_together: 0 }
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
        self.pages.add_many(&mut row.latency, waited, count);
        self.pages.add_many(&mut row.unanswered, waited, count);
    }

    pub fn record_connect(&mut self, pool: usize, length: u64, is_finished: bool) {
        let [all, unfinished] = &mut self.connects[pool];
        self.pages.add(all, length, 1);
        if !is_finished {
            self.pages.add(unfinished, length, 1);
        }
    }

    /// The measured window begins now. Without this, it began before the buffer's first reply.
    pub fn open_window(&mut self) {
        self.rows.iter_mut().for_each(|row| row.ok_before_window = row.counters.ok);
    }

    pub fn close_window(&mut self) {
        self.rows.iter_mut().for_each(|row| row.ok_in_window = Some(row.ok_in_window()));
    }

    /// Leaves out the times to connect.
    pub fn add(&mut self, row: usize, stats: &OpStats) {
        let (row, pages) = (&mut self.rows[row], &mut self.pages);
        row.ok_in_window = Some(row.ok_in_window() + stats.ok_in_window);
        row.counters += &stats.counters;
        for (buckets, hdr) in [
            (&mut row.latency, Some(&stats.latency.hdr)),
            (&mut row.unanswered, stats.latency.unanswered.as_ref()),
            (&mut row.service, Some(&stats.service.hdr)),
            (&mut row.unanswered_service, stats.service.unanswered.as_ref()),
            (&mut row.send_lag, Some(&stats.send_lag.hdr)),
        ] {
            for bucket in hdr.into_iter().flat_map(|hdr| hdr.iter_recorded()) {
                pages.add_many(buckets, bucket.value_iterated_to(), bucket.count_at_value());
            }
        }
        for (&status, &count) in &stats.statuses {
            pages.add_many(&mut row.statuses, status.into(), count);
        }
    }

    pub fn stats(&self, row: usize) -> OpStats {
        let (row, pages) = (&self.rows[row], &self.pages);
        OpStats {
            counters: row.counters,
            ok_in_window: row.ok_in_window(),
            connect: Times::default(),
            latency: times(pages, &row.latency, &row.unanswered),
            service: times(pages, &row.service, &row.unanswered_service),
            send_lag: Times { hdr: pages.hdr(&row.send_lag), unanswered: None },
            statuses: pages
                .counts(&row.statuses)
                .map(|(status, count)| (status as u16, count))
                .collect(),
        }
    }

    pub fn connects(&self, pool: usize) -> Times {
        let [all, unfinished] = &self.connects[pool];
        times(&self.pages, all, unfinished)
    }

    /// Shows `take` each row's number and contents, and empties the rows and the times to connect.
    pub fn drain_rows(&mut self, mut take: impl FnMut(usize, OpStats)) {
        (0..self.rows.len()).for_each(|row| take(row, self.stats(row)));
        self.rows.fill(Row::default());
        self.connects.fill(Default::default());
        self.pages.clear();
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;
    use crate::stats::histogram::{MAX_NS, lowest_in};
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
            let mut copy = IntervalBuffer::untouched(3);
            buffer.drain_rows(|row, stats| copy.add(row, &stats));
            for (ours, theirs) in rows(&mut copy).iter().zip(&expected) {
                prop_assert_eq!((ours.counters, &ours.statuses), (theirs.counters, &theirs.statuses));
                prop_assert_eq!(&ours.latency.hdr, &theirs.latency.hdr);
                prop_assert_eq!(&ours.service.hdr, &theirs.service.hdr);
                prop_assert_eq!(&ours.send_lag.hdr, &theirs.send_lag.hdr);
            }
            prop_assert!(rows(&mut buffer).iter().all(|row| row.latency.hdr.is_empty()));
        }
    }
}
