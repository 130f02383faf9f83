//! A TCP or Unix stream: never blocking, and written once for all that a turn put on it.

use std::io::{self, ErrorKind, Read};
use std::time::Duration;

use nix::sys::epoll::{Epoll, EpollEvent, EpollFlags};
use socket2::{SockAddr, Socket, Type};

use super::syscalls;
use crate::engine::{Clock, Loss, Receiver, Refusal};

pub struct Stream {
    address: SockAddr,
    /// The connection's number, which is also its name in the poller.
    index: usize,
    socket: Option<Socket>,
    is_connecting: bool,
    watches_writable: bool,
    /// A failed write takes the socket's error, so that the next read would see a plain end.
    write_failure: Option<Loss>,
    /// Pages that no request reaches are never touched.
    buffer: Box<[u8]>,
    unwritten: std::ops::Range<usize>,
    has_refused: bool,
    earlier_retransmits: u64,
}

impl Stream {
    pub fn new(index: usize, address: SockAddr, buffer_len: usize) -> Self {
        Self {
            address,
            index,
            socket: None,
            is_connecting: false,
            watches_writable: false,
            write_failure: None,
            buffer: vec![0; buffer_len].into(),
            unwritten: 0..0,
            has_refused: false,
            earlier_retransmits: 0,
        }
    }

    pub fn connect(&mut self, poller: &Epoll) -> io::Result<()> {
        let socket = Socket::new(self.address.domain(), Type::STREAM.nonblocking(), None)?;
        if !self.address.is_unix() {
            socket.set_tcp_nodelay(true)?;
        }
        match socket.connect(&self.address) {
            Err(error) if error.raw_os_error() != Some(libc::EINPROGRESS) => return Err(error),
            _ => poller.add(&socket, self.interest(true))?,
        }
        (self.socket, self.is_connecting, self.watches_writable) = (Some(socket), true, true);
        Ok(())
    }

    pub fn close(&mut self, is_orderly: bool) {
        self.earlier_retransmits = self.retransmits();
        if let Some(socket) = self.socket.take().filter(|_| !is_orderly) {
            // A reset also discards what the kernel has yet to send.
            _ = socket.set_linger(Some(Duration::ZERO));
        }
        (self.unwritten, self.has_refused, self.write_failure) = (0..0, false, None);
    }

    /// Whether a call to [`Self::write`] is now needed, and the request's length.
    #[inline]
    pub fn stage(
        &mut self,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<(bool, usize), Refusal> {
        let room = &mut self.buffer[self.unwritten.end..];
        if room.len() < max_len {
            self.has_refused = true;
            return Err(Refusal::Full);
        }
        let (is_first, len) = (self.unwritten.is_empty(), write(room));
        self.unwritten.end += len;
        Ok((is_first, len))
    }

    pub fn write(&mut self, poller: &Epoll) {
        let Some(socket) = &self.socket else { return };
        if !self.unwritten.is_empty() {
            match socket.send_with_flags(&self.buffer[self.unwritten.clone()], libc::MSG_NOSIGNAL) {
                Ok(len) => self.unwritten.start += len,
                Err(error) if is_transient(&error) => {}
                Err(error) => (self.write_failure, self.unwritten) = (Some(loss(&error)), 0..0),
            }
        }
        if self.unwritten.is_empty() {
            self.unwritten = 0..0;
        }
        // After a refusal, the event is also what tells the engine of the new room.
        let watch = !self.unwritten.is_empty() || self.has_refused;
        if watch != self.watches_writable
            && poller.modify(socket, &mut self.interest(watch)).is_ok()
        {
            self.watches_writable = watch;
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
                return receiver.on_closed(clock.now(), self.index, loss(&error));
            }
            receiver.on_connected(clock.now(), self.index);
        }
        if events != EpollFlags::EPOLLOUT {
            match socket.read(space) {
                Ok(0) => receiver.on_closed(
                    clock.now(),
                    self.index,
                    self.write_failure.unwrap_or(Loss::Closed),
                ),
                Ok(len) => receiver.on_bytes(clock.now(), self.index, &space[..len]),
                Err(error) if is_transient(&error) => {}
                Err(error) => receiver.on_closed(clock.now(), self.index, loss(&error)),
            }
        }
        if events.contains(EpollFlags::EPOLLOUT) {
            if self.unwritten.is_empty() && std::mem::take(&mut self.has_refused) {
                receiver.on_writable(clock.now(), self.index);
            }
            self.write(poller);
        }
    }

    pub fn retransmits(&self) -> u64 {
        self.earlier_retransmits + self.socket.as_ref().map_or(0, syscalls::retransmits)
    }

    fn interest(&self, writable: bool) -> EpollEvent {
        let extra = if writable { EpollFlags::EPOLLOUT } else { EpollFlags::empty() };
        EpollEvent::new(EpollFlags::EPOLLIN | extra, self.index as u64)
    }
}

fn is_transient(error: &io::Error) -> bool {
    matches!(error.kind(), ErrorKind::WouldBlock | ErrorKind::Interrupted)
}

pub fn loss(error: &io::Error) -> Loss {
    match error.raw_os_error().unwrap_or(0) {
        libc::ECONNREFUSED | libc::ENOENT | libc::EPROTOTYPE => Loss::Refused,
        libc::EHOSTUNREACH | libc::ENETUNREACH | libc::ENETDOWN | libc::EAFNOSUPPORT => {
            Loss::Unreachable
        }
        libc::ETIMEDOUT => Loss::TimedOut,
        libc::EAGAIN => Loss::Busy,
        libc::EACCES | libc::EPERM => Loss::Forbidden,
        libc::EADDRNOTAVAIL
        | libc::EMFILE
        | libc::ENFILE
        | libc::ENOBUFS
        | libc::ENOMEM
        | libc::ENOSPC => Loss::Exhausted,
        _ => Loss::Reset,
    }
}
