//! The back end that uses the kernel's sockets, and needs no privileges.

mod datagrams;
mod streams;

use std::io::{self, ErrorKind};
use std::net::{SocketAddr, UdpSocket};
use std::os::fd::{AsRawFd, RawFd};
use std::time::Duration;

use anyhow::{Context, Result};
use nix::sys::epoll::{Epoll, EpollCreateFlags, EpollEvent, EpollFlags, EpollTimeout};
use socket2::{Domain, SockAddr, Socket, Type};

use super::{Backend, Endpoint, EndpointConfig, per_connection, syscalls};
use crate::engine::{Clock, ConnectionError, MAX_SHORT_LEN, Network, Receiver, SendError};
use crate::nic::Unreachable;
use crate::stats::TcpReport;
use datagrams::{Datagram, Inbox, SendQueue};
use streams::Stream;
pub use streams::classify;

const MAX_EVENTS: usize = 64;
/// The kernel cuts this down to `net.core.rmem_max`.
const RECEIVE_BUFFER: usize = 8 << 20;
/// How soon to try again when a socket was full.
const RETRY_NS: u64 = 50_000;

/// The most that one read of a stream takes.
const READ_BYTES: usize = 256 << 10;

enum Connection {
    Datagram(Datagram),
    Stream(Box<Stream>),
    /// Another back end's.
    Foreign,
}

impl Connection {
    fn open(index: usize, config: &EndpointConfig) -> Result<Self> {
        let address = match &config.endpoint {
            Endpoint::Udp(target) => {
                return Ok(Self::Datagram(Datagram::new(connect_udp(None, *target)?)));
            }
            Endpoint::Tcp(target) => SockAddr::from(*target),
            Endpoint::Unix(path) => SockAddr::unix(path).with_context(|| {
                format!("{} is no socket's path; give a shorter one", path.display())
            })?,
        };
        Ok(Self::Stream(Stream::new(index, address, config).into()))
    }

    fn datagram(&mut self) -> &mut Datagram {
        let Self::Datagram(datagram) = self else { unreachable!("only datagrams are staged") };
        datagram
    }

    fn stream(&mut self) -> &mut Stream {
        let Self::Stream(stream) = self else { unreachable!("only streams connect") };
        stream
    }
}

pub struct Sockets {
    connections: Vec<Connection>,
    /// Level-triggered, so that one read of a ready socket is enough.
    poller: Epoll,
    send_queue: SendQueue,
    inbox: Inbox,
    /// Streams that this turn has put bytes on.
    dirty: Vec<usize>,
    /// By connection, since each takes a system call of its own.
    flushed_at: Vec<u64>,
    read_space: Box<[u8]>,
}

impl Sockets {
    pub fn open(configs: &[EndpointConfig]) -> Result<Self> {
        let configs = per_connection(configs).enumerate();
        Self::of(
            configs
                .map(|(index, config)| Connection::open(index, config))
                .collect::<Result<_>>()?,
        )
    }

    /// Listens on another back end's sockets, one or none for each of its connections.
    pub(super) fn adopt(sockets: impl Iterator<Item = Option<UdpSocket>>) -> Result<Self> {
        let datagrams = sockets.map(|socket| socket.map(Datagram::new));
        Self::of(datagrams.map(|it| it.map_or(Connection::Foreign, Connection::Datagram)).collect())
    }

    fn of(connections: Vec<Connection>) -> Result<Self> {
        let poller = Epoll::new(EpollCreateFlags::EPOLL_CLOEXEC).context("cannot make a poller")?;
        for (index, connection) in (0..).zip(&connections) {
            let Connection::Datagram(Datagram { socket, .. }) = connection else { continue };
            poller.add(socket, EpollEvent::new(EpollFlags::EPOLLIN, index)).context(
                "cannot watch another socket; use fewer connections, or raise \
                 fs.epoll.max_user_watches",
            )?;
        }
        Ok(Self {
            dirty: Vec::with_capacity(connections.len()),
            flushed_at: vec![0; connections.len()],
            connections,
            poller,
            send_queue: SendQueue::default(),
            inbox: Inbox::default(),
            read_space: vec![0; READ_BYTES].into(),
        })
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
    ) -> Result<usize, SendError> {
        let Connection::Stream(stream) = &mut self.connections[connection] else {
            return self.send_queue.stage(connection, max_len, write);
        };
        let (is_first, len) = stream.stage(max_len, write)?;
        self.dirty.extend(is_first.then_some(connection));
        Ok(len)
    }

    #[inline]
    fn short_room(&mut self) -> usize {
        self.send_queue.room(MAX_SHORT_LEN)
    }

    #[inline]
    fn flush(&mut self, _now: u64, clock: &impl Clock) {
        if !self.send_queue.is_empty() {
            self.send_queue.flush(|index, datagrams| {
                self.flushed_at[index] = clock.now();
                self.connections[index].datagram().send(datagrams)
            });
        }
        for index in self.dirty.drain(..) {
            self.flushed_at[index] = clock.now();
            self.connections[index].stream().write(&self.poller);
        }
    }

    #[inline]
    fn flushed_at(&self, connection: usize) -> u64 {
        self.flushed_at[connection]
    }

    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        let mut events = [EpollEvent::empty(); MAX_EVENTS];
        let ready = self.poller.wait(&mut events, EpollTimeout::ZERO).unwrap_or(0);
        for event in &events[..ready] {
            let index = event.data() as usize;
            match &mut self.connections[index] {
                Connection::Datagram(datagram) => {
                    self.inbox.receive(index, datagram, clock, receiver)
                }
                Connection::Stream(stream) => {
                    stream.handle(
                        event.events(),
                        &self.poller,
                        &mut self.read_space,
                        clock,
                        receiver,
                    );
                }
                Connection::Foreign => {}
            }
        }
        ready > 0
    }

    fn connect(&mut self, _now: u64, connection: usize) -> Result<(), ConnectionError> {
        self.connections[connection].stream().connect(&self.poller).map_err(|it| classify(&it))
    }

    fn allow(&mut self, connection: usize, bytes: usize) {
        self.connections[connection].stream().allow(bytes, &self.poller);
    }

    fn close(&mut self, _now: u64, connection: usize, is_orderly: bool) -> usize {
        self.connections[connection].stream().close(is_orderly)
    }
}

impl Backend for Sockets {
    fn wait(&mut self, nanos: u64) {
        let nanos = if self.send_queue.is_empty() { nanos } else { nanos.min(RETRY_NS) };
        syscalls::poll(&mut [syscalls::readable(self.descriptor())], Duration::from_nanos(nanos));
    }

    fn local_drops(&mut self) -> u64 {
        let of = |connection: &Connection| match connection {
            Connection::Datagram(datagram) => datagram.refused + syscalls::drops(&datagram.socket),
            _ => 0,
        };
        self.connections.iter().map(of).sum()
    }

    fn tcp_report(&self) -> TcpReport {
        let of = |connection: &Connection| match connection {
            Connection::Stream(stream) => stream.retransmits(),
            _ => 0,
        };
        TcpReport { retransmits: self.connections.iter().map(of).sum(), ..TcpReport::default() }
    }

    fn last_error(&mut self, connection: usize) -> Option<io::Error> {
        let Connection::Datagram(datagram) = &mut self.connections[connection] else { return None };
        datagram.take_error()
    }
}
