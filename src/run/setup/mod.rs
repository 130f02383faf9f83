//! Before the load: opening the back ends, connecting, and probing the servers.

mod backends;
mod connect;
mod diagnose;
mod flows;
mod memory;
mod options;
mod probe;
mod reflector;
mod session;
mod tls_hint;

pub use backends::intended;
#[cfg(test)]
pub use backends::{Connected, Wait, open_backends};
pub use diagnose::diagnose;
pub use options::{BackendChoice, Options};
pub use session::Session;
pub use tls_hint::tls_hint;
