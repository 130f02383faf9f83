//! One folder for each protocol, and the registry that lists them.

mod echo;
mod http;
mod masstree;
mod memcached;
mod redis;
mod registry;
mod ycsb;

pub use redis::cluster;
pub use registry::Protocol;
pub(crate) use registry::{AnyCodec, States};
