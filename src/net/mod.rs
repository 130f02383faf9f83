//! Back ends: the ways in which a worker's bytes reach a server. None knows a protocol.

mod backend;
mod descriptors;
mod endpoint;
pub mod socket;
mod syscalls;
#[cfg(test)]
pub mod testing;
pub mod tls;
pub mod tls_client;
pub mod xdp;

pub use backend::Backend;
pub use descriptors::ensure_descriptors;
pub use endpoint::{Endpoint, EndpointConfig, LateAddress, NewServer};
use endpoint::{MIN_WINDOW, THROTTLED_WINDOW, per_connection};
