//! A worker's loop.

use super::control::Control;
use super::cores;
use super::intervals::IntervalWriter;
use super::monitor::LoopMonitor;
use crate::engine::{Clock, Engine, NEVER};
use crate::net::Backend;
use crate::run::time::MILLISECOND;
use crate::stats::{TcpReport, TlsSummary};

/// How long an interrupted run waits for what is in flight.
const TIMEOUT_AFTER_STOP: u64 = 1000 * MILLISECOND;
/// A sleeping worker looks this often whether to stop.
const MAX_SLEEP: u64 = 20 * MILLISECOND;

/// When a worker with nothing to do polls instead of sleeping.
#[derive(Clone, Copy, Debug)]
pub struct Spin {
    /// For this long after it last had work, since a reply is likely to be near.
    pub after_work: u64,
    /// For this long before a deadline, since waking takes a while.
    pub before_deadline: u64,
}

impl Spin {
    pub const ALWAYS: Self = Self { after_work: NEVER, before_deadline: NEVER };
    pub const BRIEFLY: Self = Self { after_work: 200_000, before_deadline: 200_000 };
    /// For a worker whose core others need.
    pub const NOT_AT_ALL: Self = Self { after_work: 0, before_deadline: 0 };
}

/// How a worker's part in a stage went. Times count from the stage's origin.
#[derive(Clone, Debug, Default)]
pub struct LoopReport {
    pub origin: u64,
    pub finished: u64,
    /// When it left the loop, once all had finished.
    pub left: u64,
    /// Since the recorded part began.
    pub busy: u64,
    pub handed_off: u64,
    pub fault: Option<String>,
}

/// Counts so far.
#[derive(Clone, Copy, Default)]
pub struct BackendCounters {
    pub local_drops: u64,
    pub unusable_frames: u64,
    pub tcp: TcpReport,
    /// Nanoseconds that this thread has waited for its core.
    pub preempted: u64,
}

/// A back end and a clock, with their types hidden from everything but the loop.
pub trait EventLoop: Send {
    fn run(
        &mut self,
        engine: &mut Engine,
        writer: &mut IntervalWriter,
        control: &Control,
    ) -> LoopReport;

    fn counters(&mut self) -> BackendCounters;

    fn take_handshakes(&mut self) -> Option<TlsSummary> {
        None
    }

    fn last_error(&mut self, connection: usize) -> Option<std::io::Error>;
}

pub struct PollLoop<B, C> {
    pub backend: B,
    pub clock: C,
    pub spin: Spin,
}

impl<B: Backend, C: Clock + Send> EventLoop for PollLoop<B, C> {
    fn run(
        &mut self,
        engine: &mut Engine,
        writer: &mut IntervalWriter,
        control: &Control,
    ) -> LoopReport {
        let Self { backend, clock, spin } = self;
        let origin = control.start_together(clock);
        engine.start(origin);
        let mut monitor = LoopMonitor::new(clock.now(), origin + writer.timing.start);
        let mut shutdown =
            Shutdown { run: LoopReport { origin, ..LoopReport::default() }, ..Shutdown::default() };
        let mut sent = false;
        loop {
            let received = engine.receive(backend, clock);
            let now = clock.now();
            monitor.note_turn(now, received || sent, engine, backend);
            if now >= origin + writer.due() {
                if C::IS_VIRTUAL {
                    control.await_reader(|| writer.can_swap());
                }
                writer.swap(now - origin, &mut engine.recorder().buffer);
            }
            if !received || now >= monitor.caught_up {
                engine.expire(now);
            }
            sent = engine.send(now, backend, clock);
            if shutdown.is_over(now, engine, backend, control) {
                let handed_off = backend.handed_off() - monitor.handed_off_before;
                return LoopReport {
                    left: now.saturating_sub(origin),
                    busy: monitor.busy,
                    handed_off,
                    ..shutdown.run
                };
            }
            if !received && !sent && now - monitor.last_work >= spin.after_work {
                let deadline = engine.next_deadline(now).min(origin + writer.due());
                let sleep = deadline.saturating_sub(now + spin.before_deadline).min(MAX_SLEEP);
                if sleep > 0 {
                    backend.wait(sleep);
                    monitor.last_turn = clock.now();
                }
            }
        }
    }

    fn counters(&mut self) -> BackendCounters {
        BackendCounters {
            local_drops: self.backend.local_drops(),
            unusable_frames: self.backend.unusable_frames(),
            tcp: self.backend.tcp_report(),
            preempted: cores::time_preempted().filter(|_| !C::IS_VIRTUAL).unwrap_or(0),
        }
    }

    fn take_handshakes(&mut self) -> Option<TlsSummary> {
        self.backend.take_handshakes()
    }

    fn last_error(&mut self, connection: usize) -> Option<std::io::Error> {
        self.backend.last_error(connection)
    }
}

#[derive(Default)]
struct Shutdown {
    is_stopped: bool,
    is_finished: bool,
    run: LoopReport,
}

impl Shutdown {
    /// A worker that has finished goes on until all have, since its queue may get their replies.
    #[inline]
    fn is_over(
        &mut self,
        now: u64,
        engine: &mut Engine,
        backend: &mut impl Backend,
        control: &Control,
    ) -> bool {
        if self.run.fault.is_none() {
            self.run.fault = backend.fault();
        }
        if !self.is_stopped && (self.run.fault.is_some() || control.should_stop()) {
            control.abort();
            engine.stop(now, TIMEOUT_AFTER_STOP);
            self.is_stopped = true;
        }
        if !self.is_finished && engine.is_finished() {
            self.is_finished = true;
            self.run.finished = now.saturating_sub(self.run.origin);
            control.finish_one();
        }
        self.is_finished && control.have_all_finished()
    }
}
