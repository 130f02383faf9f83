//! The back end that uses the kernel's sockets, and needs no privileges.

mod datagrams;
pub(super) mod syscalls;

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};

use anyhow::{Context, Result};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use socket2::{Domain, Socket, Type};

use super::{Backend, Bundle};
use crate::engine::{Clock, Network, Receiver, Refusal};
use crate::nic::Unreachable;
use datagrams::{Datagram, Inbox, Outbox};

const MOST_EVENTS: usize = 64;
/// The kernel cuts this down to `net.core.rmem_max`.
const RECEIVE_BUFFER: usize = 8 << 20;
/// How soon to try again when a socket was full.
const RETRY_NS: u64 = 50_000;

pub struct Sockets {
    connections: Vec<Datagram>,
    /// Level-triggered, so that one read of a ready socket is enough.
    poller: Epoll,
    outbox: Outbox,
    inbox: Inbox,
}

impl Sockets {
    pub fn open(bundles: &[Bundle]) -> Result<Self> {
        let sockets = super::per_connection(bundles).map(|bundle| connect_udp(None, bundle.target));
        Self::adopt(sockets.collect::<Result<_>>()?)
    }

    pub(super) fn adopt(sockets: Vec<UdpSocket>) -> Result<Self> {
        let poller = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).context("cannot make a poller")?;
        for (index, socket) in (0..).zip(&sockets) {
            poller.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, index)).context(
                "cannot watch another socket; use fewer connections, or raise \
                 fs.epoll.max_user_watches",
            )?;
        }
        let connections = sockets.into_iter().map(Datagram::new).collect();
        Ok(Self { connections, poller, outbox: Outbox::default(), inbox: Inbox::default() })
    }

    /// Readable when any of the sockets is.
    pub(super) fn descriptor(&self) -> RawFd {
        self.poller.0.as_raw_fd()
    }
}

/// Sends nothing: connecting a UDP socket only picks its route and port.
pub(super) fn connect_udp(local: Option<SocketAddr>, target: SocketAddr) -> Result<UdpSocket> {
    let connect = || -> io::Result<UdpSocket> {
        let socket = Socket::new(Domain::for_address(target), Type::DGRAM.nonblocking(), None)?;
        socket.set_recv_buffer_size(RECEIVE_BUFFER)?;
        if let Some(local) = local {
            socket.bind(&local.into())?;
        }
        socket.connect(&target.into())?;
        Ok(socket.into())
    };
    connect().map_err(|error| match error.kind() {
        ErrorKind::NetworkUnreachable | ErrorKind::HostUnreachable => {
            Unreachable::no_route(target.ip()).into()
        }
        ErrorKind::WouldBlock | ErrorKind::AddrInUse => anyhow::Error::new(error).context(
            "no local port is free; use fewer connections, or widen net.ipv4.ip_local_port_range",
        ),
        _ => anyhow::Error::new(error).context(format!("cannot open a socket to {target}")),
    })
}

impl Network for Sockets {
    #[inline]
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, Refusal> {
        self.outbox.stage(connection, max_len, write)
    }

    #[inline]
    fn flush(&mut self, _now: u64) {
        if !self.outbox.is_empty() {
            self.outbox.flush(&mut self.connections);
        }
    }

    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        let mut events = [EpollEvent::empty(); MOST_EVENTS];
        let ready = self.poller.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        for event in &events[..ready] {
            let index = event.data() as usize;
            self.inbox.receive(index, &mut self.connections[index], clock, receiver);
        }
        ready > 0
    }
}

impl Backend for Sockets {
    fn wait(&mut self, nanos: u64) {
        let nanos = if self.outbox.is_empty() { nanos } else { nanos.min(RETRY_NS) };
        super::wait_readable(&mut [super::readable(self.descriptor())], nanos);
    }

    fn local_drops(&mut self) -> u64 {
        let overflowed = self.connections.iter().map(|it| syscalls::drops(&it.socket));
        self.outbox.refused + overflowed.sum::<u64>()
    }

    fn last_error(&mut self, connection: usize) -> Option<io::Error> {
        self.connections[connection].take_error()
    }
}
