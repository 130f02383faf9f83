//! SIGINT and SIGTERM, as a flag.

use std::io;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use signal_hook::consts::{SIGINT, SIGTERM};
use signal_hook::flag;

/// Once this is dropped, the signals end the process again. The default one catches nothing.
#[derive(Default)]
pub struct Interrupt {
    raised: Arc<AtomicBool>,
    released: Arc<AtomicBool>,
}

impl Interrupt {
    pub fn catch() -> io::Result<Self> {
        let interrupt = Self::default();
        for signal in [SIGINT, SIGTERM] {
            flag::register_conditional_default(signal, interrupt.released.clone())?;
            flag::register(signal, interrupt.raised.clone())?;
        }
        Ok(interrupt)
    }

    #[inline]
    pub fn is_raised(&self) -> bool {
        self.raised.load(Relaxed)
    }

    #[cfg(test)]
    pub fn trigger(&self) -> impl Fn() + use<> {
        let raised = self.raised.clone();
        move || raised.store(true, Relaxed)
    }
}

impl Drop for Interrupt {
    fn drop(&mut self) {
        self.released.store(true, Relaxed);
    }
}
