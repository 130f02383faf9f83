//! How the threads of a stage start and stop together.

use super::interrupt::Interrupt;
use crate::engine::{Clock, NEVER};
use std::sync::atomic::Ordering::{Acquire, Relaxed, Release};
use std::sync::atomic::{AtomicBool, AtomicU64, AtomicUsize};
use std::thread::{self, Thread};

/// Lets every worker learn the origin before it comes.
const HEAD_START: u64 = 200_000;
const NOT_YET: u64 = u64::MAX;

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

    pub fn origin(&self) -> u64 {
        self.origin.load(Acquire).min(NEVER)
    }

    pub fn wake_reader(&self) {
        self.reader.unpark();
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

    pub fn give_up(&self) {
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

/// Releases the other threads if this one panics.
pub struct PanicGuard<'a>(pub &'a Control<'a>);

impl Drop for PanicGuard<'_> {
    fn drop(&mut self) {
        if thread::panicking() {
            self.0.give_up();
        }
    }
}
