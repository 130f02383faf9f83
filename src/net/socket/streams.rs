//! A TCP or Unix stream: never blocking, and written once for all that a turn put on it.

use std::io::{self, ErrorKind, Read};
use std::net::{IpAddr, SocketAddr};
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};
use socket2::{SockAddr, Socket, Type};

use crate::engine::{Clock, ConnectionError, Receiver, SendError};
use crate::net::{EndpointConfig, LateAddress, THROTTLED_WINDOW, syscalls};

pub struct Stream {
    address: SockAddr,
    late_address: Option<LateAddress>,
    /// The connection's number, which is also its name in the poller.
    index: usize,
    socket: Option<Socket>,
    is_connecting: bool,
    watched: EpollFlags,
    /// How many more bytes may be read.
    allowance: usize,
    local_address: Option<IpAddr>,
    is_throttled: bool,
    /// A failed write takes the socket's error, so that the next read would see a plain end.
    write_failure: Option<ConnectionError>,
    /// Pages that no request reaches are never touched.
    buffer: Box<[u8]>,
    unwritten: std::ops::Range<usize>,
    has_refused: bool,
    /// The bytes that this connection has been given, and that the kernel has taken.
    staged: u64,
    written: u64,
    earlier_retransmits: u64,
}

impl Stream {
    pub fn new(index: usize, address: SockAddr, config: &EndpointConfig) -> Self {
        Self {
            address,
            late_address: config.late_address.clone(),
            index,
            socket: None,
            is_connecting: false,
            watched: EpollFlags::empty(),
            allowance: usize::MAX,
            local_address: config.local_address,
            is_throttled: config.is_throttled,
            write_failure: None,
            buffer: vec![0; config.send_buffer_len()].into(),
            unwritten: 0..0,
            has_refused: false,
            staged: 0,
            written: 0,
            earlier_retransmits: 0,
        }
    }

    pub fn connect(&mut self, poller: &Epoll) -> io::Result<()> {
        if let Some(server) = self.late_address.as_ref().and_then(|it| it.get()) {
            self.address = server.address.into();
        }
        let socket = Socket::new(self.address.domain(), Type::STREAM.nonblocking(), None)?;
        if !self.address.is_unix() {
            socket.set_tcp_nodelay(true)?;
        }
        if self.is_throttled {
            socket.set_recv_buffer_size(THROTTLED_WINDOW)?;
        }
        if let Some(address) = self.local_address {
            socket.bind(&SocketAddr::new(address, 0).into())?;
        }
        (self.watched, self.allowance) = (EpollFlags::EPOLLIN | EpollFlags::EPOLLOUT, usize::MAX);
        match socket.connect(&self.address) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
            _ => poller.add(&socket, EpollEvent::new(self.watched, self.index as u64))?,
        }
        (self.socket, self.is_connecting) = (Some(socket), true);
        Ok(())
    }

    /// Returns how many bytes never left.
    pub fn close(&mut self, is_orderly: bool) -> usize {
        let (staged, written) =
            (std::mem::take(&mut self.staged), std::mem::take(&mut self.written));
        (self.unwritten, self.has_refused, self.write_failure) = (0..0, false, None);
        let Some(socket) = self.socket.take() else { return 0 };
        let info = syscalls::tcp_info(&socket);
        self.earlier_retransmits += info.retransmits;
        let unsent = staged.saturating_sub(info.bytes_sent.unwrap_or(written));
        if !is_orderly || unsent > 0 {
            // A reset also discards what the kernel has yet to send.
            _ = socket.set_linger(Some(Duration::ZERO));
        }
        unsent as usize
    }

    /// Whether a call to [`Self::write`] is now needed, and the request's length.
    #[inline]
    pub fn stage(
        &mut self,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<(bool, usize), SendError> {
        let room = &mut self.buffer[self.unwritten.end..];
        if room.len() < max_len {
            self.has_refused = true;
            return Err(SendError::Full);
        }
        let (is_first, len) = (self.unwritten.is_empty(), write(room));
        self.unwritten.end += len;
        self.staged += len as u64;
        Ok((is_first, len))
    }

    pub fn write(&mut self, poller: &Epoll) {
        let Some(socket) = &self.socket else { return };
        if !self.unwritten.is_empty() {
            match socket.send_with_flags(&self.buffer[self.unwritten.clone()], libc::MSG_NOSIGNAL) {
                Ok(len) => {
                    self.unwritten.start += len;
                    self.written += len as u64;
                }
                Err(error) if is_transient(&error) => {}
                Err(error) => (self.write_failure, self.unwritten) = (Some(classify(&error)), 0..0),
            }
        }
        if self.unwritten.is_empty() {
            self.unwritten = 0..0;
        }
        self.watch(poller);
    }

    pub fn allow(&mut self, bytes: usize, poller: &Epoll) {
        self.allowance = bytes;
        self.watch(poller);
    }

    #[inline]
    fn watch(&mut self, poller: &Epoll) {
        let mut wanted = EpollFlags::empty();
        wanted.set(EpollFlags::EPOLLIN, self.allowance > 0);
        // After a refusal, the event is also what tells the engine of the new room.
        wanted.set(
            EpollFlags::EPOLLOUT,
            !self.unwritten.is_empty() || self.has_refused || self.is_connecting,
        );
        if let Some(socket) = self.socket.as_ref().filter(|_| wanted != self.watched)
            && poller.modify(socket, &mut EpollEvent::new(wanted, self.index as u64)).is_ok()
        {
            self.watched = wanted;
        }
    }

    pub fn handle(
        &mut self,
        events: EpollFlags,
        poller: &Epoll,
        space: &mut [u8],
        clock: &impl Clock,
        receiver: &mut impl Receiver,
    ) {
        let Some(mut socket) = self.socket.as_ref() else { return };
        if std::mem::take(&mut self.is_connecting) {
            if let Ok(Some(error)) | Err(error) = socket.take_error() {
                return receiver.on_closed(clock.now(), self.index, classify(&error));
            }
            receiver.on_connected(clock.now(), self.index);
        }
        if events != EpollFlags::EPOLLOUT {
            // An error or a hang-up is reported whatever is watched, until it has been read.
            let room =
                if self.allowance > 0 { self.allowance.min(space.len()) } else { space.len() };
            match socket.read(&mut space[..room]) {
                Ok(0) => receiver.on_closed(
                    clock.now(),
                    self.index,
                    self.write_failure.unwrap_or(ConnectionError::Closed),
                ),
                Ok(len) => {
                    self.allowance = self.allowance.saturating_sub(len);
                    receiver.on_bytes(clock.now(), self.index, &space[..len]);
                }
                Err(error) if is_transient(&error) => {}
                Err(error) => receiver.on_closed(clock.now(), self.index, classify(&error)),
            }
        }
        if events.contains(EpollFlags::EPOLLOUT) {
            if self.unwritten.is_empty() && std::mem::take(&mut self.has_refused) {
                receiver.on_writable(clock.now(), self.index);
            }
            self.write(poller);
        } else if self.allowance == 0 {
            self.watch(poller);
        }
    }

    pub fn retransmits(&self) -> u64 {
        self.earlier_retransmits
            + self.socket.as_ref().map_or(0, |it| syscalls::tcp_info(it).retransmits)
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

pub fn classify(error: &io::Error) -> ConnectionError {
    match error.raw_os_error().unwrap_or(0) {
        _ if error.kind() == ErrorKind::TimedOut => ConnectionError::TimedOut,
        libc::ECONNREFUSED | libc::ENOENT | libc::EPROTOTYPE => ConnectionError::Refused,
        libc::EHOSTUNREACH | libc::ENETUNREACH | libc::ENETDOWN | libc::EAFNOSUPPORT => {
            ConnectionError::Unreachable
        }
        libc::EAGAIN => ConnectionError::Busy,
        libc::EACCES | libc::EPERM => ConnectionError::Forbidden,
        libc::EADDRNOTAVAIL | libc::EADDRINUSE => ConnectionError::OutOfPorts,
        libc::EMFILE | libc::ENFILE | libc::ENOSPC => ConnectionError::OutOfDescriptors,
        libc::ENOBUFS | libc::ENOMEM => ConnectionError::OutOfMemory,
        _ => ConnectionError::Reset,
    }
}
