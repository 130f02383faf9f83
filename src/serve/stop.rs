//! When to stop serving.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::{Duration, Instant};

use signal_hook::consts::{SIGINT, SIGTERM};

/// How long an idle server goes without asking whether to stop.
pub const TICK: Duration = Duration::from_millis(20);

/// SIGINT, SIGTERM or the end of a duration.
pub struct Stop {
    signalled: Arc<AtomicBool>,
    duration: Option<Duration>,
}

impl Stop {
    /// Catches the signals from now on.
    pub fn new(duration: Option<Duration>) -> io::Result<Self> {
        let signalled = Arc::default();
        for signal in [SIGINT, SIGTERM] {
            signal_hook::flag::register(signal, Arc::clone(&signalled))?;
        }
        Ok(Self { signalled, duration })
    }

    /// Starts the clock, and returns a function that says whether to stop.
    pub(super) fn start(self) -> impl Fn() -> bool {
        let start = Instant::now();
        move || {
            self.signalled.load(Ordering::Relaxed)
                || self.duration.is_some_and(|duration| start.elapsed() >= duration)
        }
    }

    pub fn wait(self) {
        let stopped = self.start();
        while !stopped() {
            std::thread::sleep(TICK);
        }
    }
}
