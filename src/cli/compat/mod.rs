//! Subcommands that take another tool's flags and print its output.

mod front;
pub mod memaslap;
pub mod ycsb;
