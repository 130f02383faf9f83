//! Waiting for a time that several machines have agreed on.

use std::time::{Duration, SystemTime};

use anyhow::anyhow;

use crate::profile::Plan;
use crate::run::error::Error;
use crate::run::setup::Session;

/// Time enough to open again the connections that a server closed while they were idle.
const CHECK_AHEAD: Duration = Duration::from_secs(2);
const MAX_LATENESS: Duration = Duration::from_millis(100);
const MAX_SLEEP: Duration = Duration::from_millis(20);

pub fn wait_for_start(session: &mut Session, plan: &Plan, start: SystemTime) -> Result<(), Error> {
    if let Ok(wait) = start.duration_since(SystemTime::now()) {
        log::info!("starting in {:.1} s", wait.as_secs_f64());
        if wait > CHECK_AHEAD {
            sleep_until(session, start - CHECK_AHEAD)?;
            session.drain(plan)?;
        }
    }
    sleep_until(session, start)?;
    match start.elapsed() {
        Ok(late) if late > MAX_LATENESS => Err(Error::Failed(anyhow!(
            "ready only {:.1} s after --start-at; leave more time to connect and preload",
            late.as_secs_f64()
        ))),
        _ => Ok(()),
    }
}

fn sleep_until(session: &Session, time: SystemTime) -> Result<(), Error> {
    while let Ok(left) = time.duration_since(SystemTime::now()) {
        if session.interrupt.is_raised() {
            return Err(Error::Interrupted);
        }
        std::thread::sleep(left.min(MAX_SLEEP));
    }
    Ok(())
}
