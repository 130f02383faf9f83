//! What release 0.1.0 took and wrote, the present program still takes and writes.
//!
//! The files in `release-0.1/` describe that release, and never change. `XGEN_BINARY` names
//! another program to test, such as the release itself.

mod flags;
mod profile_keys;
mod program;
mod results;
mod stored;
