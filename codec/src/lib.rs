//! Request encoders and incremental reply parsers.
//!
//! A [`Command`] is prepared once. After that, encoding a request and parsing a reply allocate
//! nothing, and no input makes them panic.

mod command;
mod core;
mod datagram;
mod greeting;
mod observer;
mod protocols;
mod stream;

pub use self::core::{
    Expiry, Framing, HttpMethod, HttpRequest, MAX_KEY_LEN, Malformed, Operation, Reply, Request,
    Unsupported,
};
pub use command::Command;
pub use datagram::{Partial, Progress, Reassembler, datagram_id};
pub use greeting::Greeting;
pub use observer::{Digest, Observer, Value};
pub use protocols::Protocol;
pub use stream::StreamParser;
#[doc(hidden)]
pub use {self::core::SimpleReply, datagram::ReplyShapes, protocols::cluster};
