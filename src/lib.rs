//! The `xgen` command. Its interface is its flags, profiles and results, not this library.

// In layer order: a module imports only from those above it.
mod cpu;

mod workload;

mod stats;

mod engine;

mod nic;

mod net;

mod profile;

mod run;

mod report;

mod serve;

mod cli;

#[cfg(test)]
mod testing;

/// What the targets in fuzz/ reach for.
#[cfg(fuzzing)]
pub mod fuzzing {
    pub use crate::net::xdp::tcp::fuzzing::receive_frames;
    pub use crate::profile::translate;
    pub use crate::profile::{EVERY_FILE, OutputFormat, Overrides, Plan, Source, from_source};
    pub use crate::report::{Named, json, plan_text, render, render_all};
    pub use crate::run::parse_slot_map;
    pub use crate::stats::{OpStats, Record, Summary, merge_shards};
    pub use crate::workload::scenario::{UserSet, Users};
    pub use crate::workload::trace;
    pub use crate::workload::{Seed, Share};
}

// Keeps the rest from being dead code, and from being compiled for the fuzzer.
#[cfg(fuzzing)]
const _: fn() -> std::process::ExitCode = cli::main;

#[cfg(not(fuzzing))]
#[doc(hidden)]
pub use cli::main;
