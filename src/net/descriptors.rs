//! The limit on open files, which every connection counts against.

use anyhow::{Context, Result, ensure};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

/// For queues, pollers, outputs and whatever the caller left open.
const SPARE: u64 = 512;

/// Raises the limit if that is needed and allowed.
pub fn ensure_descriptors(connections: usize) -> Result<()> {
    let needed = connections as u64 + SPARE;
    let (soft, hard) =
        getrlimit(Resource::RLIMIT_NOFILE).context("cannot read the limit on open files")?;
    let allowed = hard.max(needed);
    ensure!(
        setrlimit(Resource::RLIMIT_NOFILE, allowed, allowed).is_ok() || soft >= needed,
        "{connections} connections need {needed} file descriptors, but this process may open only \
         {hard}; raise that with `ulimit -n {needed}`, or use fewer connections"
    );
    Ok(())
}
