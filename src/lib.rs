//! The `xgen` command. Its interface is its flags, profiles and results, not this library.

// In layer order: a module imports only from those above it.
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

#[doc(hidden)]
pub use cli::main;
