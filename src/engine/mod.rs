//! One worker's state.

/// The most requests in flight on one connection: a small share of the 16-bit datagram ids.
pub const MAX_DEPTH: usize = 4096;
