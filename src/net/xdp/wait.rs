//! Waiting during set-up, which a signal cuts short.

use std::fmt;
use std::time::{Duration, Instant};

use anyhow::{Result, ensure};

use crate::nic::Interface;

/// A copper link can take 30 seconds to come back after its driver has reset it.
pub const LINK_TIMEOUT: Duration = Duration::from_secs(35);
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
pub struct InterruptCheck<'a>(pub &'a dyn Fn() -> bool);

impl InterruptCheck<'_> {
    pub(super) fn is_interrupted(self) -> bool {
        self.0()
    }

    pub(super) fn check(self) -> Result<()> {
        ensure!(!self.is_interrupted(), Interrupted);
        Ok(())
    }
}

/// Whether the link is up, and how often it has gone down.
type ReadCarrier<'a> = Box<dyn FnMut() -> Result<(bool, u32)> + 'a>;

/// Follows a link that attaching XDP, binding a queue or changing a setting may reset.
pub struct Carrier<'a> {
    name: &'a str,
    read: ReadCarrier<'a>,
    interrupt: InterruptCheck<'a>,
    timeout: Duration,
    /// As of the last wait.
    losses: u32,
}

impl<'a> Carrier<'a> {
    pub fn new(interface: &'a Interface, interrupt: InterruptCheck<'a>) -> Result<Self> {
        let (name, losses) = (&interface.name, interface.carrier()?.1);
        let read = Box::new(|| interface.carrier());
        Ok(Self { name, read, interrupt, timeout: LINK_TIMEOUT, losses })
    }

    /// Whether the link is down, or has been since the last wait.
    pub fn has_dropped(&mut self) -> Result<bool> {
        Ok((self.read)()? != (true, self.losses))
    }

    /// Waits until the link is up, and returns whether it has been down since the last wait.
    pub fn wait(&mut self) -> Result<bool> {
        self.interrupt.check()?;
        if !self.has_dropped()? {
            return Ok(false);
        }
        let (name, timeout) = (self.name, self.timeout);
        log::info!("{name}'s link is down, as after any change to XDP; waiting up to {timeout:?}");
        let deadline = Instant::now() + timeout;
        loop {
            let is_up;
            (is_up, self.losses) = (self.read)()?;
            if is_up {
                return Ok(true);
            }
            self.interrupt.check()?;
            ensure!(
                Instant::now() < deadline,
                "{name} has had no carrier for {timeout:?}; check its cable, the other end and `dmesg`"
            );
            std::thread::sleep(LOOK_EVERY);
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    /// A link that goes through these states, and stays in the last.
    fn link<'a>(mut states: &'a [(bool, u32)], interrupt: InterruptCheck<'a>) -> Carrier<'a> {
        let read = Box::new(move || {
            let state = states[0];
            states = &states[usize::from(states.len() > 1)..];
            Ok(state)
        });
        Carrier { name: "eth9", read, interrupt, timeout: 5 * LOOK_EVERY, losses: 0 }
    }

    #[test]
    fn the_wait_for_carrier_ends_with_the_link_a_signal_or_the_time() {
        let calm = InterruptCheck(&|| false);
        assert!(!link(&[(true, 0)], calm).wait().unwrap());
        for states in [&[(false, 1), (false, 1), (true, 1)][..], &[(true, 1)]] {
            let mut reset = link(states, calm);
            assert!(reset.wait().unwrap() && !reset.wait().unwrap());
        }
        assert!(
            link(&[(false, 1)], InterruptCheck(&|| true)).wait().unwrap_err().is::<Interrupted>()
        );
        let error = link(&[(false, 1)], calm).wait().unwrap_err();
        assert!(error.to_string().contains("eth9 has had no carrier"), "{error}");
    }
}
