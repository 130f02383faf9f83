//! The state of one flow, without any I/O: which id the next request gets, and which request a
//! reply answers. Datagrams are matched by id, and a stream's replies by their order.

mod datagram;
mod guess;
mod quarantine;
mod stream;
#[cfg(test)]
mod tests;

pub use datagram::DatagramFlow;
pub use stream::{CloseReason, Phase, Stream, StreamEvent};

/// The message for a request that timed out in the middle of its reply.
pub const UNFINISHED: &[u8] =
    b"a reply had begun but not ended when its request timed out: it was \
                                endless or too slow, or a part was lost";
