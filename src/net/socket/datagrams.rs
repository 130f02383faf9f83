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
    /// Whether datagrams are sent several to a packet, until the kernel refuses that.
    joins: bool,
}

impl Datagram {
    pub fn new(socket: UdpSocket) -> Self {
        // A kernel without it delivers datagrams one by one.
        _ = syscalls::set_option(&socket, libc::SOL_UDP, libc::UDP_GRO, 1);
        // An old kernel would ignore the request to cut a packet up.
        let joins = syscalls::set_option(&socket, libc::SOL_UDP, libc::UDP_SEGMENT, 0).is_ok();
        Self { socket, refused: 0, last_error: None, joins }
    }

    /// Returns how many of the datagrams are dealt with. A full socket leaves the rest.
    pub fn send(&mut self, StagedDatagrams { staged, bytes }: StagedDatagrams) -> usize {
        let (mut done, mut failed_before) = (0, false);
        while done < staged.len() {
            let datagrams = staged[done..].iter().map(|it| &bytes[it.start..it.end]);
            match syscalls::send_many(&self.socket, datagrams, self.joins) {
                Ok(count) => (done, failed_before) = (done + count, false),
                Err(error) if error.kind() == ErrorKind::WouldBlock => break,
                // The device or the route cannot take joined datagrams.
                Err(error)
                    if self.joins
                        && matches!(error.raw_os_error(), Some(libc::EIO | libc::EINVAL)) =>
                {
                    self.joins = false;
                }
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
pub struct SendQueue {
    bytes: Box<[u8]>,
    used: usize,
    staged: Vec<Staged>,
}

impl Default for SendQueue {
    fn default() -> Self {
        let bytes = vec![0; 4 * MAX_DATAGRAM].into();
        Self { bytes, used: 0, staged: Vec::with_capacity(MAX_STAGED) }
    }
}

impl SendQueue {
    /// How many more datagrams of up to this length it takes.
    #[inline]
    pub fn room(&self, max_len: usize) -> usize {
        (MAX_STAGED - self.staged.len()).min((self.bytes.len() - self.used) / max_len)
    }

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
    pub(super) fn flush(&mut self, mut send: impl FnMut(usize, StagedDatagrams) -> usize) {
        self.staged.sort_unstable();
        let (mut next, mut kept) = (0, 0);
        while let Some(&Staged { connection, .. }) = self.staged.get(next) {
            let rest = &self.staged[next..];
            let run = &rest[..rest.partition_point(|staged| staged.connection == connection)];
            let end = next + run.len();
            let done = send(connection, StagedDatagrams { staged: run, bytes: &self.bytes });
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
pub struct StagedDatagrams<'a> {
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
        match syscalls::receive_many(&connection.socket, &mut self.space, MAX_DATAGRAM) {
            Ok(lengths) => {
                let now = clock.now();
                for (buffer, (len, each)) in self.space.chunks_exact(MAX_DATAGRAM).zip(lengths) {
                    // An empty datagram counts too.
                    for start in (0..len.max(1)).step_by(each.max(1)) {
                        receiver.on_datagram(now, index, &buffer[start..len.min(start + each)]);
                    }
                }
            }
            Err(error) if error.kind() == ErrorKind::WouldBlock => {}
            Err(error) => connection.last_error = Some(error),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn datagrams_of_one_length_travel_joined_and_arrive_as_they_were_sent() {
        let [near, far] = [(); 2].map(|()| UdpSocket::bind("127.0.0.1:0").unwrap());
        near.connect(far.local_addr().unwrap()).unwrap();
        far.set_nonblocking(true).unwrap();
        let (mut near, far, mut send_queue) =
            (Datagram::new(near), Datagram::new(far), SendQueue::default());
        for (byte, len) in (0..).zip([30, 30, 30, 31, 0, 0, 600, 600]) {
            send_queue.stage(0, len, |out| (out[..len].fill(byte), len).1).unwrap();
        }
        send_queue.flush(|_, run| near.send(run));
        assert!(send_queue.is_empty() && near.joins && near.refused == 0);

        let mut space = vec![9; 8 * 1024];
        let packets = syscalls::receive_many(&far.socket, &mut space, 1024).unwrap();
        assert_eq!(packets[..], [(90, 30), (31, 31), (0, 0), (0, 0), (600, 600), (600, 600)]);
        assert_eq!(space[..90], *[[0; 30], [1; 30], [2; 30]].as_flattened());
    }
}
