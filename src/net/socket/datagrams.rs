//! Connected UDP sockets, written and read in batches.

use std::io::{self, ErrorKind};
use std::net::UdpSocket;

use crate::engine::{Clock, Receiver, SendError};
use crate::net::syscalls;
use crate::net::syscalls::BATCH;

const MAX_DATAGRAM: usize = 64 << 10;
const RECEIVE_BATCH: usize = 32;
const MAX_STAGED: usize = 4 * BATCH;

pub struct Datagram {
    pub socket: UdpSocket,
    /// Datagrams that the kernel would not take.
    pub refused: u64,
    last_error: Option<io::Error>,
}

impl Datagram {
    pub fn new(socket: UdpSocket) -> Self {
        Self { socket, refused: 0, last_error: None }
    }

    /// Returns how many of the datagrams are dealt with. A full socket leaves the rest.
    pub fn send(&mut self, Run { staged, bytes }: Run) -> usize {
        let (mut done, mut failed_before) = (0, false);
        while done < staged.len() {
            let datagrams = staged[done..].iter().map(|it| &bytes[it.start..it.end]);
            match syscalls::send_many(&self.socket, datagrams) {
                Ok(count) => (done, failed_before) = (done + count, false),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                Err(error) => {
                    // The first error may only be ICMP's news of an earlier datagram.
                    done += usize::from(failed_before);
                    self.refused += u64::from(failed_before);
                    failed_before = !failed_before;
                    self.last_error = Some(error);
                }
            }
        }
        done
    }

    pub fn take_error(&mut self) -> Option<io::Error> {
        self.socket.take_error().ok().flatten().or(self.last_error.take())
    }
}

#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
struct Staged {
    connection: usize,
    start: usize,
    end: usize,
}

/// Datagrams that wait for the next flush.
pub struct Outbox {
    bytes: Box<[u8]>,
    used: usize,
    staged: Vec<Staged>,
}

impl Default for Outbox {
    fn default() -> Self {
        let bytes = vec![0; 4 * MAX_DATAGRAM].into();
        Self { bytes, used: 0, staged: Vec::with_capacity(MAX_STAGED) }
    }
}

impl Outbox {
    #[inline]
    pub fn stage(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        let start = self.used;
        if self.staged.len() == MAX_STAGED || self.bytes.len() - start < max_len {
            return Err(SendError::Busy);
        }
        self.used += write(&mut self.bytes[start..]);
        self.staged.push(Staged { connection, start, end: self.used });
        Ok(self.used - start)
    }

    pub fn is_empty(&self) -> bool {
        self.staged.is_empty()
    }

    /// Gives `send` each connection's datagrams, and keeps those that it has not dealt with.
    pub(super) fn flush(&mut self, mut send: impl FnMut(usize, Run) -> usize) {
        self.staged.sort_unstable();
        let (mut next, mut kept) = (0, 0);
        while let Some(&Staged { connection, .. }) = self.staged.get(next) {
            let rest = &self.staged[next..];
            let run = &rest[..rest.partition_point(|staged| staged.connection == connection)];
            let end = next + run.len();
            let done = send(connection, Run { staged: run, bytes: &self.bytes });
            self.staged.copy_within(next + done..end, kept);
            kept += end - next - done;
            next = end;
        }
        self.staged.truncate(kept);
        if kept == 0 {
            self.used = 0;
        }
    }
}

/// One connection's staged datagrams.
pub struct Run<'a> {
    staged: &'a [Staged],
    bytes: &'a [u8],
}

/// Room for one batch of replies. Pages that no reply reaches are never touched.
pub struct Inbox {
    space: Box<[u8]>,
}

impl Default for Inbox {
    fn default() -> Self {
        Self { space: vec![0; RECEIVE_BATCH * MAX_DATAGRAM].into() }
    }
}

impl Inbox {
    pub fn receive(
        &mut self,
        index: usize,
        connection: &mut Datagram,
        clock: &impl Clock,
        receiver: &mut impl Receiver,
    ) {
        let (socket, lengths) = (&connection.socket, &mut [0; BATCH]);
        match syscalls::receive_many(socket, &mut self.space, MAX_DATAGRAM, lengths) {
            Ok(lengths) => {
                let now = clock.now();
                for (buffer, &len) in self.space.chunks_exact(MAX_DATAGRAM).zip(lengths) {
                    receiver.on_datagram(now, index, &buffer[..len]);
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => connection.last_error = Some(error),
        }
    }
}
