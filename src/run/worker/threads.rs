//! The workers' threads, for the length of one stage.

use std::ops::ControlFlow;
use std::panic::{AssertUnwindSafe, catch_unwind};
use std::thread;
use std::time::{Duration, Instant, UNIX_EPOCH};

use anyhow::anyhow;

use super::control::{Control, PanicGuard};
use super::cores;
use super::event_loop::{EventLoop, LoopReport};
use super::interrupt::Interrupt;
use super::intervals::{FilledBuffer, IntervalTiming, IntervalWriter, buffer_pair};
use crate::engine::{Engine, Stage};
use crate::run::error::Error;
use crate::run::layout::WorkerLayout;
use crate::run::time::{nanos, seconds};
use crate::stats::TcpReport;

/// How often the reader looks for filled buffers.
const TICK: Duration = Duration::from_millis(50);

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
            let origin = control.origin();
            let finished = self.engine.recorder().last_activity().saturating_sub(origin);
            LoopReport { origin, finished, left: nanos(began.elapsed()), ..panicked().run }
        });
        let started_at = UNIX_EPOCH.elapsed().unwrap_or_default().as_secs_f64() - seconds(run.left);
        let after = self.event_loop.counters();
        let preempted = after.preempted.saturating_sub(before.preempted);
        let local_drops =
            after.local_drops.saturating_sub(before.local_drops) + self.engine.recorder().overflows;
        control.wake_reader();
        WorkerReport {
            started_at,
            run,
            cpu,
            preempted,
            local_drops,
            unusable_frames: after.unusable_frames - before.unusable_frames,
            tcp: after.tcp.since(&before.tcp),
        }
    }
}

/// A worker's loop, and what the machine did to it meanwhile.
#[derive(Default)]
pub struct WorkerReport {
    pub run: LoopReport,
    /// The origin, in seconds since 1970.
    pub started_at: f64,
    pub cpu: Option<usize>,
    pub preempted: u64,
    pub local_drops: u64,
    pub unusable_frames: u64,
    pub tcp: TcpReport,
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
            buffer_pair(timing, &worker.engine.recorder().buffer)
        })
    };
    let (mut writers, mut readers): (Vec<_>, Vec<_>) =
        workers.iter_mut().enumerate().map(load).unzip();
    let free_cpus = cores::free_of(workers.iter().map(|worker| worker.layout.cpu));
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

/// Ends a phase before the measurement if a signal or a fault cut its stage short.
pub fn check_completed(reports: &[WorkerReport], interrupt: &Interrupt) -> Result<(), Error> {
    match reports.iter().find_map(|report| report.run.fault.clone()) {
        Some(fault) => Err(Error::Failed(anyhow!(fault))),
        None if interrupt.is_raised() => Err(Error::Interrupted),
        None => Ok(()),
    }
}
