//! Reading a trace for the length of one measurement, on a thread that keeps off the workers' cores.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, PoisonError, mpsc};
use std::thread;
use std::time::Duration;

use anyhow::Result;

use crate::engine::{Schedule, Window};
use crate::profile::Plan;
use crate::run::layout::WorkerLayout;
use crate::run::worker::cores;
use crate::stats::{Measurements, TraceSummary};
use crate::workload::trace::{Dealer, Feed, Pace, Reader, Tally};
use crate::workload::{Arrivals, Pacing, Seed, Source};

/// How long the reader sleeps while a ring is full.
const NAP: Duration = Duration::from_micros(500);
/// The run starts once the rings are full or the trace is read, or else after this.
const HEAD_START: Duration = Duration::from_secs(1);

#[derive(Default)]
struct Shared {
    must_stop: AtomicBool,
    /// What has been read so far, and why the reading has failed if it has.
    progress: Mutex<(Tally, Option<String>)>,
}

/// Nobody waits for its thread, which may be waiting for a pipe.
pub struct Replay {
    shared: Arc<Shared>,
    format: &'static str,
    /// In the order of the workers and their sources.
    feeds: std::vec::IntoIter<Feed>,
}

/// A reader with the plan's pace and limits, if the plan has a trace. `end` is the run's.
pub fn reader(plan: &Plan, end: u64) -> Option<Result<Reader>> {
    let group = &plan.groups[0];
    let pace = match &group.pacing {
        Pacing::Unpaced => Pace::None,
        Pacing::Recorded { speed } => Pace::Recorded(*speed),
        Pacing::Paced { rate, gaps, .. } => {
            Pace::Given(Arrivals::new(rate, *gaps, 0.0, Seed(plan.seed)).into())
        }
    };
    Some(Reader::open(group.trace.clone()?, pace).map(|mut reader| {
        (reader.remaining, reader.until) = (plan.requests.unwrap_or(u64::MAX), end);
        reader
    }))
}

impl Replay {
    pub fn start(plan: &Plan, end: u64, layouts: &[&WorkerLayout]) -> Result<Option<Self>> {
        let (Some(spec), Some(mut reader)) =
            (&plan.groups[0].trace, reader(plan, end).transpose()?)
        else {
            return Ok(None);
        };
        let count = layouts.iter().map(|it| it.sources(plan).len()).sum();
        let is_paced = plan.groups[0].pacing != Pacing::Unpaced;
        let (mut dealer, feeds) =
            Dealer::new(count, plan.shard, is_paced, spec.catalog.max_text_len());
        let (shared, (is_ahead, has_got_ahead)) = (Arc::<Shared>::default(), mpsc::channel::<()>());
        let (own, mut is_ahead) = (shared.clone(), Some(is_ahead));
        let read = move || {
            let mut wait = || {
                drop(is_ahead.take());
                thread::sleep(NAP);
                !own.must_stop.load(Relaxed)
            };
            while reader.step().is_some_and(|step| dealer.deal(step, &mut wait))
                && !own.must_stop.load(Relaxed)
            {
                *own.progress.lock().unwrap_or_else(PoisonError::into_inner) =
                    (reader.tally().clone(), reader.failure.clone());
            }
            while !dealer.hand_over_all() && wait() {}
            // The feeds end before the run is let go.
            drop(dealer);
        };
        let cpus = cores::free_of(layouts.iter().map(|it| it.cpu));
        thread::Builder::new().name("trace".into()).spawn(|| cores::confined(cpus, read))?;
        _ = has_got_ahead.recv_timeout(HEAD_START);
        Ok(Some(Self { shared, format: spec.format.name(), feeds: feeds.into_iter() }))
    }

    /// For the next source. All of a trace's times count from the start of the warm-up, whose
    /// schedule passes the source on to the measurement's.
    pub fn schedules(&mut self, windows: impl Iterator<Item = Window>) -> Vec<Schedule> {
        let mut feed = self.feeds.next();
        let schedule = |window| Schedule {
            source: Source::of_trace(feed.take()),
            window: Window { start: 0, ..window },
        };
        windows.map(schedule).collect()
    }

    pub fn finish(self, run: &mut Measurements) {
        let (tally, failure) =
            self.shared.progress.lock().unwrap_or_else(PoisonError::into_inner).clone();
        let Tally { skipped, changed } = tally;
        run.trace = Some(TraceSummary { format: self.format.into(), skipped, changed });
        run.failure = run.failure.take().or(failure);
        // The rows were made before anyone knew what the trace holds.
        run.operations.retain(|_, it| it.scheduled > 0);
    }
}

impl Drop for Replay {
    fn drop(&mut self) {
        self.shared.must_stop.store(true, Relaxed);
    }
}
