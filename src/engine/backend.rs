//! What the engine asks of a back end.

use super::TlsFailure;

/// A time that does not come, and to which a timeout can still be added.
pub const NEVER: u64 = u64::MAX / 4;

/// For each sender and turn, so that replies and other senders are never kept waiting for long.
pub(super) const SEND_BATCH: usize = 64;

/// Nanoseconds since an origin that all workers share.
pub trait Clock {
    /// Whether it stands still while the worker computes.
    const IS_VIRTUAL: bool = false;

    fn now(&self) -> u64;
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum SendError {
    /// The back end has no room until it has flushed.
    Busy,
    /// This stream has no room until [`Receiver::on_writable`].
    Full,
}

/// Why a stream ended, or could not be opened.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum ConnectionError {
    /// In good order, by the server.
    Closed,
    Reset,
    Refused,
    /// The server's queue of new connections is full.
    Busy,
    Unreachable,
    TimedOut,
    Forbidden,
    OutOfPorts,
    OutOfDescriptors,
    OutOfMemory,
    Tls(TlsFailure),
}

impl ConnectionError {
    pub fn text(self) -> &'static str {
        match self {
            Self::Closed => "the server closed the connection",
            Self::Reset => "the connection was reset",
            Self::Refused => "the connection was refused, so nothing listens there",
            Self::Busy => "the server's queue of new connections is full",
            Self::Unreachable => "there is no route to the host, or it is down",
            Self::TimedOut => "the connection timed out",
            Self::Forbidden => "permission to connect was denied",
            Self::OutOfPorts => "this machine ran out of local ports",
            Self::OutOfDescriptors => "this machine ran out of file descriptors",
            Self::OutOfMemory => "this machine ran out of memory for sockets",
            Self::Tls(failure) => failure.text(),
        }
    }

    /// Whether the server has only kept the connection waiting.
    pub fn is_wait(self) -> bool {
        matches!(self, Self::Busy | Self::TimedOut | Self::Tls(TlsFailure::Unanswered))
    }

    /// Whether it is a limit of this machine, for which the server is not to blame.
    pub fn is_local(self) -> bool {
        matches!(self, Self::OutOfPorts | Self::OutOfDescriptors | Self::OutOfMemory)
    }
}

/// A datagram that a back end can copy and sum as one block of a fixed size.
#[derive(Clone, Copy)]
pub struct ShortDatagram<'a> {
    pub connection: usize,
    pub len: usize,
    /// The payload, and then zeros.
    pub padded: &'a [u8; MAX_SHORT_LEN],
}

pub const MAX_SHORT_LEN: usize = 64;

pub trait Network {
    /// Queues the message that `write` puts in a buffer of at least `max_len` bytes, and returns
    /// its length.
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError>;

    /// How many datagrams [`Self::send_short`] would take now.
    fn short_room(&mut self) -> usize;

    /// As [`Self::send`] for each. There must be room.
    fn send_short<'a>(&mut self, datagrams: impl ExactSizeIterator<Item = ShortDatagram<'a>>) {
        for datagram in datagrams {
            let copy = |out: &mut [u8]| {
                out[..datagram.len].copy_from_slice(&datagram.padded[..datagram.len]);
                datagram.len
            };
            self.send(datagram.connection, datagram.len, copy).expect("there is room");
        }
    }

    /// Pushes out what is queued. Called every turn.
    fn flush(&mut self, now: u64, clock: &impl Clock);

    /// When a connection's messages were last handed to the ring or the kernel. The clock is read
    /// just before that, so that no reply can come earlier.
    fn flushed_at(&self, connection: usize) -> u64;

    /// Delivers a batch of what has arrived, and returns whether there was any. The clock is read
    /// after the batch is taken, so that no reply is timed before its arrival.
    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool;

    /// Begins to open a stream. Either [`Receiver::on_connected`] or [`Receiver::on_closed`] follows.
    fn connect(&mut self, now: u64, connection: usize) -> Result<(), ConnectionError>;

    /// Ends a stream, whatever its state, by FIN or else by reset. Nothing more is heard of it. It
    /// may be connected again at once, so a back end that needs time to close must queue that.
    ///
    /// Returns how many of the bytes that it was given never left. If there are any, it resets.
    fn close(&mut self, now: u64, connection: usize, is_orderly: bool) -> usize;

    /// Delivers no more than so many further bytes of a stream, until told again. The rest waits in
    /// its receive window. A new stream has no limit.
    fn allow(&mut self, connection: usize, bytes: usize);

    /// Whether a closed stream still needs the worker's turns.
    fn is_closing(&self) -> bool {
        false
    }

    /// Whether a stream that is not yet connected has only its TLS handshake left.
    fn is_handshaking(&self, _connection: usize) -> bool {
        false
    }
}

#[derive(Clone, Copy)]
pub struct Datagram<'a> {
    pub connection: usize,
    pub payload: &'a [u8],
}

pub trait Receiver {
    fn on_datagrams(&mut self, now: u64, datagrams: &[Datagram]);

    fn on_datagram(&mut self, now: u64, connection: usize, payload: &[u8]) {
        self.on_datagrams(now, &[Datagram { connection, payload }]);
    }

    fn on_connected(&mut self, now: u64, connection: usize);

    /// A stream's next bytes, all of which are consumed.
    fn on_bytes(&mut self, now: u64, connection: usize, bytes: &[u8]);

    /// A stream that was [`SendError::Full`] has room again.
    fn on_writable(&mut self, now: u64, connection: usize);

    /// Comes after the stream's last bytes. The engine answers with [`Network::close`].
    fn on_closed(&mut self, now: u64, connection: usize, error: ConnectionError);

    /// The worker has kept its requests waiting for this long, through no fault of the server's.
    fn on_stall(&mut self, _length: u64) {}
}
