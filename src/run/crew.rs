//! The workers' threads, for the length of one stage.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::thread::{self, Thread};
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::anyhow;

use super::interrupt::Interrupt;
use super::layout::WorkerLayout;
use super::rotation::{self, FilledBuffer, IntervalTiming, IntervalWriter};
use super::worker::{EventLoop, LoopReport};
use super::{Error, cores};
use crate::engine::{Clock, Engine, NEVER, Stage};

/// How often the reader looks for filled buffers.
const TICK: Duration = Duration::from_millis(50);
/// Lets every worker learn the origin before it comes.
const HEAD_START: u64 = 200_000;
const NOT_YET: u64 = u64::MAX;

pub struct Worker {
    pub layout: WorkerLayout,
    pub engine: Engine,
    pub event_loop: Box<dyn EventLoop>,
    /// It panicked.
    pub is_broken: bool,
}

impl Worker {
    pub fn new(layout: WorkerLayout, event_loop: Box<dyn EventLoop>) -> Self {
        let engine = cores::confined(layout.cpu, || Engine::new(&layout.pool_configs()));
        Self { layout, engine, event_loop, is_broken: false }
    }

    fn work(&mut self, writer: &mut IntervalWriter, control: &Control) -> WorkerReport {
        let _guard = PanicGuard(control);
        let cpu = self.layout.cpu.filter(|&cpu| cores::pin(cpu));
        // By default a sleep may last 50 µs longer than asked.
        _ = nix::sys::prctl::set_timerslack(1);
        let before = self.event_loop.counters();
        let began = Instant::now();
        let run = AssertUnwindSafe(|| self.event_loop.run(&mut self.engine, writer, control));
        let run = catch_unwind(run).unwrap_or_else(|_| {
            control.give_up();
            self.is_broken = true;
            let origin = control.origin.load(Acquire).min(NEVER);
            let finished = self.engine.recorder().last_activity().saturating_sub(origin);
            LoopReport { origin, finished, left: super::nanos(began.elapsed()), ..panicked().run }
        });
        let started_at =
            UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64() - super::seconds(run.left);
        let after = self.event_loop.counters();
        let preempted = after.preempted.saturating_sub(before.preempted);
        let local_drops =
            after.local_drops.saturating_sub(before.local_drops) + self.engine.recorder().overflows;
        control.reader.unpark();
        WorkerReport {
            started_at,
            ok_after_end: writer.ok_after_end(&self.engine.recorder().buffer),
            run,
            cpu,
            preempted,
            local_drops,
            unusable_frames: after.unusable_frames - before.unusable_frames,
            retransmits: after.retransmits.saturating_sub(before.retransmits),
        }
    }
}

/// A worker's loop, and what the machine did to it meanwhile.
#[derive(Default)]
pub struct WorkerReport {
    pub run: LoopReport,
    /// The origin, in seconds since 1970.
    pub started_at: f64,
    pub ok_after_end: u64,
    pub cpu: Option<usize>,
    pub preempted: u64,
    pub local_drops: u64,
    pub unusable_frames: u64,
    pub retransmits: u64,
}

/// Runs one stage on every worker. `read` is shown each worker's filled buffers, and may end the
/// stage early, as does a fault that `find_fault` finds. A worker's last buffer stays in its recorder.
pub fn run_stage(
    workers: &mut [Worker],
    interrupt: &Interrupt,
    timing: IntervalTiming,
    mut stage_of: impl FnMut(usize, &WorkerLayout) -> Stage,
    mut read: impl FnMut(usize, &mut FilledBuffer) -> ControlFlow<()>,
    mut find_fault: impl FnMut() -> Option<String>,
) -> Result<Vec<WorkerReport>, Error> {
    let load = |(index, worker): (usize, &mut Worker)| {
        cores::confined(worker.layout.cpu, || {
            worker.engine.load(stage_of(index, &worker.layout));
            rotation::pair(timing, &worker.engine.recorder().buffer)
        })
    };
    let (mut writers, mut readers): (Vec<_>, Vec<_>) =
        workers.iter_mut().enumerate().map(load).unzip();
    let mut free_cpus = cores::allowed();
    free_cpus.retain(|&cpu| workers.iter().all(|worker| worker.layout.cpu != Some(cpu)));
    let control = &Control::new(workers.len(), interrupt);
    thread::scope(|scope| {
        let _guard = PanicGuard(control);
        let spawn = |(index, (worker, writer)): (usize, (_, _))| {
            let thread = thread::Builder::new().name(format!("worker {index}"));
            thread.spawn_scoped(scope, move || Worker::work(worker, writer, control))
        };
        let threads: Result<Vec<_>, _> =
            workers.iter_mut().zip(&mut writers).enumerate().map(spawn).collect();
        let threads = threads.map_err(|error| {
            control.give_up();
            Error::Failed(anyhow!("cannot start a worker thread: {error}; use fewer threads"))
        })?;
        let mut read_buffers = || {
            for (index, reader) in readers.iter_mut().enumerate() {
                reader.take(|filled| {
                    if read(index, filled).is_break() {
                        control.abort();
                    }
                });
            }
        };
        let mut fault = None;
        cores::confined(free_cpus, || {
            while !control.have_all_finished() {
                thread::park_timeout(TICK);
                read_buffers();
                fault = fault.take().or_else(|| find_fault().inspect(|_| control.abort()));
            }
        });
        let reports =
            threads.into_iter().map(|thread| thread.join().unwrap_or_else(|_| panicked()));
        let mut reports: Vec<_> = reports.collect();
        replace_faults(&mut reports, fault);
        read_buffers();
        Ok(reports)
    })
}

/// Puts a fault that struck every worker in the place of what each made of it.
pub fn replace_faults(reports: &mut [WorkerReport], fault: Option<String>) {
    if fault.is_some() {
        reports.iter_mut().for_each(|report| report.run.fault.clone_from(&fault));
    }
}

fn panicked() -> WorkerReport {
    let fault = Some("a worker panicked, which is a bug in xgen; please report it".into());
    WorkerReport { run: LoopReport { fault, ..LoopReport::default() }, ..WorkerReport::default() }
}

/// All that the threads of a stage share. It is only read until the stage nears its end.
pub struct Control<'a> {
    interrupt: &'a Interrupt,
    reader: Thread,
    unready: AtomicUsize,
    origin: AtomicU64,
    aborted: AtomicBool,
    /// A thread is gone, so nobody may wait for the rest.
    broken: AtomicBool,
    unfinished: AtomicUsize,
}

impl<'a> Control<'a> {
    pub fn new(workers: usize, interrupt: &'a Interrupt) -> Self {
        Self {
            interrupt,
            reader: thread::current(),
            unready: workers.into(),
            origin: NOT_YET.into(),
            aborted: false.into(),
            broken: false.into(),
            unfinished: workers.into(),
        }
    }

    /// Waits for the other workers, and returns the origin that all of them use.
    pub fn start_together(&self, clock: &impl Clock) -> u64 {
        if self.unready.fetch_sub(1, Relaxed) == 1 {
            self.origin.store(clock.now() + HEAD_START, Release);
        }
        loop {
            match self.origin.load(Acquire) {
                NOT_YET if self.broken.load(Relaxed) => return clock.now(),
                NOT_YET => thread::yield_now(),
                origin => return origin,
            }
        }
    }

    /// Only for virtual time, which must not outrun the reader.
    pub fn await_reader(&self, is_ready: impl Fn() -> bool) {
        while !is_ready() && !self.broken.load(Relaxed) {
            self.reader.unpark();
            thread::yield_now();
        }
    }

    #[inline]
    pub fn should_stop(&self) -> bool {
        self.aborted.load(Relaxed) || self.interrupt.is_raised()
    }

    pub fn abort(&self) {
        self.aborted.store(true, Relaxed);
    }

    fn give_up(&self) {
        self.abort();
        self.broken.store(true, Relaxed);
    }

    pub fn finish_one(&self) {
        self.unfinished.fetch_sub(1, Relaxed);
    }

    #[inline]
    pub fn have_all_finished(&self) -> bool {
        self.unfinished.load(Relaxed) == 0 || self.broken.load(Relaxed)
    }
}

struct PanicGuard<'a>(&'a Control<'a>);

impl Drop for PanicGuard<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.give_up();
        }
    }
}
