//! The built-in responder, for demos and tests: one thread that answers on UDP and TCP, or on a
//! Unix socket.

mod echo;
mod listener;
mod masstree;
mod memcached;
mod rows;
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
pub use listener::Place;
use masstree::Masstree;
use memcached::Memcached;
use sockets::Sockets;
pub use stop::Stop;
use ycsb_line::YcsbLine;

/// The cache's bound, which is also memcached's default.
const MEMORY_LIMIT: usize = 64 << 20;
/// The ordered store cannot evict, so it has more.
const ROWS_MEMORY_LIMIT: usize = 256 << 20;
/// For the ordered store's protocols.
const LONGEST_REQUEST: usize = 2 << 20;
/// Bounds the memory that one request or datagram can make its reply take.
const LONGEST_REPLY: usize = 32 << 20;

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
    pub listen: Place,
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

/// Counts, by operation or outcome.
type Served = Vec<(&'static str, u64)>;

/// The server's side of a protocol, without I/O.
trait Service {
    /// Whether the protocol also runs over UDP.
    const DATAGRAMS: bool = false;

    /// Appends the reply to the first request in a stream's `input`.
    fn answer(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step;

    /// The same, for the request with which a stream begins.
    fn answer_first(&mut self, input: &[u8], output: &mut Vec<u8>) -> Step {
        self.answer(input, output)
    }

    /// How long the first request in `input` waits before it is answered.
    fn delay(&self, _input: &[u8]) -> Duration {
        Duration::ZERO
    }

    /// Passes each datagram of the reply to `send`.
    fn answer_datagram(&mut self, _datagram: &[u8], _send: impl FnMut(&[u8])) {}

    fn served(&self) -> Served;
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
    writeln!(io::stdout(), "listening on {}", sockets.place()?)?;
    sockets.serve(&mut service, stop.start())?;
    let counts: Vec<_> = service.served().iter().map(|(name, n)| format!("{name}={n}")).collect();
    match writeln!(io::stdout(), "served {}", counts.join(" ")) {
        // A script may have read only the address.
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(()),
        outcome => Ok(outcome?),
    }
}
