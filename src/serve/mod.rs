//! The built-in responder, for demos and tests: one thread that answers on UDP and TCP, or on a
//! Unix socket.

mod echo;
mod listener;
mod masstree;
mod memcached;
mod rows;
mod service;
mod sockets;
mod stop;
mod stream;
pub mod xdp;
mod ycsb_line;

#[cfg(test)]
mod tests;

use std::fmt;
use std::io::{self, Write};
use std::time::Duration;

use anyhow::{Context, Result};

use echo::Echo;
pub use listener::ListenAddress;
use masstree::Masstree;
use memcached::Memcached;
use service::Service;
use sockets::Sockets;
pub use stop::Stop;
use ycsb_line::YcsbLine;

/// The cache's bound, which is also memcached's default.
const MEMORY_LIMIT: usize = 64 << 20;
/// The ordered store cannot evict, so it has more.
const ROWS_MEMORY_LIMIT: usize = 256 << 20;

#[derive(Clone, Copy, Debug, PartialEq, Eq, clap::ValueEnum)]
pub enum Protocol {
    #[value(aliases = ["memcached-ascii", "memcached-binary", "memcached-meta"])]
    Memcached,
    Masstree,
    XylemEcho,
    YcsbLine,
}

impl Protocol {
    pub fn usual_port(self) -> u16 {
        match self {
            Self::Memcached => 11211,
            Self::Masstree => 2117,
            Self::XylemEcho => 9999,
            Self::YcsbLine => 7000,
        }
    }
}

pub struct Options {
    pub protocol: Protocol,
    pub listen: ListenAddress,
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

/// Answers until SIGINT, SIGTERM or the end of the duration, then prints what it served.
pub fn run(options: &Options) -> Result<()> {
    match options.protocol {
        Protocol::Memcached => serve(Memcached::new(MEMORY_LIMIT), options),
        Protocol::Masstree => serve(Masstree::new(ROWS_MEMORY_LIMIT), options),
        Protocol::XylemEcho => serve(Echo::default(), options),
        Protocol::YcsbLine => serve(YcsbLine::new(ROWS_MEMORY_LIMIT), options),
    }
}

fn serve<S: Service>(mut service: S, options: &Options) -> Result<()> {
    let stop = Stop::new(options.duration)?;
    let sockets = Sockets::bind(&options.listen, S::DATAGRAMS)
        .with_context(|| CannotListen(options.listen.to_string()))?;
    writeln!(io::stdout(), "listening on {}", sockets.local_address()?)?;
    sockets.serve(&mut service, stop.start())?;
    let counts: Vec<_> = service.served().iter().map(|(name, n)| format!("{name}={n}")).collect();
    match writeln!(io::stdout(), "served {}", counts.join(" ")) {
        // A script may have read only the address.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => Ok(outcome?),
    }
}
