//! What every protocol is built from. Nothing here knows any protocol.

mod codec;
mod error;
mod http_request;
mod message;
mod operation;
mod reader;
pub(crate) mod short_cut;
mod summary;
mod template;
pub(crate) mod udp_frame;
mod value;
mod writer;

pub(crate) use codec::{
    Codec, HttpEvent, HttpListener, Login, Messages, Properties, Reader, Shape,
};
pub(crate) use error::{Fault, WRONG_KIND};
pub use error::{Malformed, Unsupported};
pub use http_request::{HttpMethod, HttpRequest};
pub use message::{Framing, MAX_KEY_LEN, Reply, Request};
pub(crate) use message::{MAX_DATAGRAM, MAX_VALUE_LEN};
pub use operation::{Expiry, Operation};
pub(crate) use reader::{Body, Head, Line, decimal, digest};
pub use short_cut::SimpleReply;
pub(crate) use summary::{ErrorText, Summary};
pub(crate) use template::{Filling, Template};
pub(crate) use value::{KeyCopy, RunningHash, ValueTracker};
pub(crate) use writer::{Fields, Keys, Writer};
