//! What the event loop needs of a protocol.

use std::time::Duration;

/// The limit for Masstree and ycsb-line.
pub const MAX_REQUEST_LEN: usize = 2 << 20;

/// Bounds the memory that one request or datagram can make its reply take.
pub const MAX_REPLY_LEN: usize = 32 << 20;

/// Counts, by operation or outcome.
pub type Served = Vec<(&'static str, u64)>;

/// The server's side of a protocol, without I/O.
pub trait Service {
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
pub enum Step {
    /// The request was this many bytes long. Any that have not arrived yet must be discarded.
    Consumed(usize),
    Incomplete,
    /// The client quit, or there is no telling where its next request starts.
    Close,
}
