//! The built-in responder, for demos and tests: one thread that answers on UDP and TCP.

mod memcached;
mod sockets;
mod stop;
mod stream;
pub mod xdp;

#[cfg(test)]
mod tests;

use std::fmt;
use std::io::{self, Write};
use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Context, Result};

use memcached::Memcached;
use sockets::Sockets;
pub use stop::Stop;

/// The store's bound, which is also memcached's default.
const MEMORY_LIMIT: usize = 64 << 20;

pub struct Options {
    /// Port 0 picks one that is free for both UDP and TCP.
    pub listen: SocketAddr,
    pub duration: Option<Duration>,
}

/// Marks an error as one of set-up, and names the address or interface.
#[derive(Debug)]
pub struct CannotListen(pub String);

impl fmt::Display for CannotListen {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(f, "cannot listen on {}", self.0.escape_debug())
    }
}

/// The server's side of a protocol, without I/O.
trait Service {
    /// Appends the reply to the first request in a stream's `input`.
    fn answer(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step;

    /// Passes each datagram of the reply to `send`.
    fn answer_datagram(&mut self, datagram: &[u8], send: impl FnMut(&[u8]));
}

/// What became of a request.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
enum Step {
    /// It had this many bytes. Those that have not arrived yet are to be discarded.
    Consumed(usize),
    Incomplete,
    /// The client quit, or there is no telling where its next request starts.
    Close,
}

/// Answers until SIGINT, SIGTERM or the end of the duration.
pub fn run(options: &Options) -> Result<()> {
    let stop = Stop::new(options.duration)?;
    let sockets =
        Sockets::bind(options.listen).with_context(|| CannotListen(options.listen.to_string()))?;
    writeln!(io::stdout(), "listening on {}", sockets.address()?)?;
    Ok(sockets.serve(&mut Memcached::new(MEMORY_LIMIT), stop.start())?)
}
