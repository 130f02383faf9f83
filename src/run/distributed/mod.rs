//! Runs on several machines at once, with MPI.

mod exchange;
mod ranks;
#[cfg(feature = "mpi")]
mod world;

pub use ranks::Ranks;
