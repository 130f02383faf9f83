//! Waiting during set-up, which a signal cuts short.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

/// A copper link can take 30 seconds to come back after its driver has reset it.
pub const LINK_PATIENCE: Duration = Duration::from_secs(35);
const LOOK_EVERY: Duration = Duration::from_millis(20);

#[derive(Debug)]
pub struct Interrupted;

impl fmt::Display for Interrupted {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str("interrupted")
    }
}

impl std::error::Error for Interrupted {}

/// Tells whether a signal has come.
#[derive(Clone, Copy)]
pub struct Watch<'a>(pub &'a dyn Fn() -> bool);

impl Watch<'_> {
    pub(super) fn is_interrupted(self) -> bool {
        self.0()
    }

    pub(super) fn check(self) -> Result<()> {
        ensure!(!self.is_interrupted(), Interrupted);
        Ok(())
    }

    /// Returns whether the link was down.
    pub(super) fn await_carrier(
        self,
        name: &str,
        patience: Duration,
        mut has_carrier: impl FnMut() -> Result<bool>,
    ) -> Result<bool> {
        if has_carrier()? {
            return Ok(false);
        }
        log::info!("setting up XDP took {name}'s link down; waiting up to {patience:?} for it");
        let deadline = Instant::now() + patience;
        while !has_carrier()? {
            self.check()?;
            ensure!(
                Instant::now() < deadline,
                "{name} has had no carrier for {patience:?} since XDP was set up; check its cable \
                 and `dmesg`, or use `--backend socket`"
            );
            std::thread::sleep(LOOK_EVERY);
        }
        Ok(true)
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_wait_for_carrier_ends_with_the_link_a_signal_or_the_time() {
        let calm = Watch(&|| false);
        assert!(!calm.await_carrier("eth9", LINK_PATIENCE, || Ok(true)).unwrap());
        let mut states = [false, false, false, true].into_iter();
        assert!(calm.await_carrier("eth9", LINK_PATIENCE, || Ok(states.next().unwrap())).unwrap());
        assert_eq!(states.len(), 0);

        let error = Watch(&|| true).await_carrier("eth9", LINK_PATIENCE, || Ok(false)).unwrap_err();
        assert!(error.is::<Interrupted>());
        let error = calm.await_carrier("eth9", LOOK_EVERY, || Ok(false)).unwrap_err();
        assert!(error.to_string().contains("eth9 has had no carrier"), "{error}");
    }
}
