//! The outcome of taking one datagram.

use crate::core::{Malformed, Reply};

/// What one datagram did for its request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Progress {
    /// The reply is whole, and its [`Partial`](crate::Partial) is released.
    Complete(Reply),
    /// More datagrams are needed.
    Pending,
    /// This datagram was seen before.
    Duplicate,
    /// The datagram answers another request with the same low 16 bits.
    Foreign,
    /// The datagram cannot be part of the reply; its [`Partial`](crate::Partial) is released.
    Malformed(Malformed),
    /// There was no room to hold the datagram, so it was dropped, as the rest of its reply will be.
    Overflow,
}
