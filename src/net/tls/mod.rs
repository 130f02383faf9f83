//! TLS, as a layer over any back end. rustls does all of the cryptography and framing.
//!
//! To the engine, a stream is connected once its handshake is over. The requests that one turn
//! puts on a stream are encrypted together, at the flush.

mod meter;
mod session;
#[cfg(test)]
mod tests;

use std::io;

use super::tls_client::TlsClient;
use super::{Backend, EndpointConfig};
use crate::engine::{
    Clock, ConnectionError, Datagram, Network, Receiver, SendError, ShortDatagram,
};
use crate::stats::{TcpReport, TlsSummary};
use meter::HandshakeMeter;
use session::Session;

pub struct Tls<B> {
    inner: B,
    sessions: Sessions,
}

struct Sessions {
    /// By connection. One without TLS leaves a gap.
    all: Vec<Option<Box<Session>>>,
    /// Those with something to tell the back end beneath.
    dirty: Vec<usize>,
    /// Those with something to tell the engine.
    with_news: Vec<usize>,
    meter: HandshakeMeter,
}

impl Sessions {
    /// A connection's session, which the next flush will then look at.
    #[inline]
    fn touch(&mut self, connection: usize) -> Option<&mut Session> {
        let session = self.all[connection].as_deref_mut()?;
        if !std::mem::replace(&mut session.is_dirty, true) {
            self.dirty.push(connection);
        }
        Some(session)
    }
}

impl<B: Backend> Tls<B> {
    pub fn new(inner: B, configs: &[EndpointConfig]) -> Self {
        let mut all = Vec::new();
        for config in configs {
            // Its connections share what they need to resume, and other workers' do not.
            let client = config.tls.as_ref().map(TlsClient::with_own_cache);
            for _ in 0..config.connections {
                all.push(client.clone().map(|it| Session::new(all.len(), it, config).into()));
            }
        }
        let (dirty, with_news) = (Vec::with_capacity(all.len()), Vec::with_capacity(all.len()));
        Self { inner, sessions: Sessions { all, dirty, with_news, meter: Default::default() } }
    }
}

impl<B: Backend> Network for Tls<B> {
    #[inline]
    fn send(
        &mut self,
        connection: usize,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        match self.sessions.touch(connection) {
            Some(session) => session.stage(max_len, write),
            None => self.inner.send(connection, max_len, write),
        }
    }

    fn short_room(&mut self) -> usize {
        self.inner.short_room()
    }

    fn send_short<'a>(&mut self, datagrams: impl ExactSizeIterator<Item = ShortDatagram<'a>>) {
        self.inner.send_short(datagrams);
    }

    fn flush(&mut self, now: u64, clock: &impl Clock) {
        let Self { inner, sessions: Sessions { all, dirty, with_news, .. } } = self;
        for &connection in dirty.iter() {
            all[connection].as_mut().expect("only sessions are dirty").write(inner);
        }
        inner.flush(now, clock);
        // A stream is closed only now that its `close_notify` has left.
        for connection in dirty.drain(..) {
            let session = all[connection].as_mut().expect("only sessions are dirty");
            session.is_dirty = false;
            session.finish_closing(now, inner);
            with_news.extend(session.has_news().then_some(connection));
        }
    }

    #[inline]
    fn flushed_at(&self, connection: usize) -> u64 {
        self.inner.flushed_at(connection)
    }

    fn receive(&mut self, clock: &impl Clock, receiver: &mut impl Receiver) -> bool {
        let Self { inner, sessions } = self;
        let has_news = !sessions.with_news.is_empty();
        for connection in sessions.with_news.drain(..) {
            let session = sessions.all[connection].as_mut().expect("only sessions have news");
            session.tell_news(clock.now(), receiver);
        }
        let mut decrypter = Decrypter { sessions, clock, receiver, in_handshakes: 0 };
        let has_received = inner.receive(clock, &mut decrypter);
        if let length @ 1.. = decrypter.in_handshakes {
            receiver.on_stall(length);
        }
        has_received || has_news
    }

    fn connect(&mut self, now: u64, connection: usize) -> Result<(), ConnectionError> {
        match &mut self.sessions.all[connection] {
            Some(session) => session.connect(now, &mut self.inner),
            None => self.inner.connect(now, connection),
        }
    }

    fn close(&mut self, now: u64, connection: usize, is_orderly: bool) -> usize {
        match self.sessions.touch(connection) {
            Some(session) => session.close(now, is_orderly, &mut self.inner),
            None => self.inner.close(now, connection, is_orderly),
        }
    }

    fn allow(&mut self, connection: usize, bytes: usize) {
        match self.sessions.touch(connection) {
            Some(session) => session.allowance = Some(bytes),
            None => self.inner.allow(connection, bytes),
        }
    }

    fn is_closing(&self) -> bool {
        !self.sessions.dirty.is_empty() || self.inner.is_closing()
    }

    fn is_handshaking(&self, connection: usize) -> bool {
        self.sessions.all[connection].as_ref().is_some_and(|it| it.is_handshaking())
    }
}

impl<B: Backend> Backend for Tls<B> {
    fn wait(&mut self, nanos: u64) {
        if self.sessions.with_news.is_empty() {
            self.inner.wait(nanos);
        }
    }

    #[inline]
    fn fault(&mut self) -> Option<String> {
        self.inner.fault()
    }

    fn handed_off(&self) -> u64 {
        self.inner.handed_off()
    }

    fn local_drops(&mut self) -> u64 {
        self.inner.local_drops()
    }

    fn unusable_frames(&self) -> u64 {
        self.inner.unusable_frames()
    }

    fn tcp_report(&self) -> TcpReport {
        self.inner.tcp_report()
    }

    fn take_handshakes(&mut self) -> Option<TlsSummary> {
        Some(self.sessions.meter.take())
    }

    fn last_error(&mut self, connection: usize) -> Option<io::Error> {
        self.inner.last_error(connection)
    }
}

/// Stands between the back end and the engine for one batch.
struct Decrypter<'a, C, R> {
    sessions: &'a mut Sessions,
    clock: &'a C,
    receiver: &'a mut R,
    /// The nanoseconds for which handshakes have kept the worker from its other connections.
    in_handshakes: u64,
}

impl<C: Clock, R: Receiver> Receiver for Decrypter<'_, C, R> {
    fn on_datagrams(&mut self, now: u64, datagrams: &[Datagram]) {
        self.receiver.on_datagrams(now, datagrams);
    }

    fn on_connected(&mut self, now: u64, connection: usize) {
        let Some(session) = self.sessions.touch(connection) else {
            return self.receiver.on_connected(now, connection);
        };
        let began = self.clock.now();
        session.begin_handshake(now, self.receiver);
        self.in_handshakes += self.clock.now() - began;
    }

    #[inline]
    fn on_bytes(&mut self, now: u64, connection: usize, bytes: &[u8]) {
        let Some(session) = &mut self.sessions.all[connection] else {
            return self.receiver.on_bytes(now, connection, bytes);
        };
        let began = session.is_handshaking().then(|| self.clock.now());
        session.read(now, bytes, self.receiver, |tls, since| {
            self.sessions.meter.note(tls, self.clock.now() - since);
        });
        self.in_handshakes += began.map_or(0, |began| self.clock.now() - began);
        if session.needs_flush() {
            self.sessions.touch(connection);
        }
    }

    fn on_writable(&mut self, now: u64, connection: usize) {
        if self.sessions.touch(connection).is_none() {
            self.receiver.on_writable(now, connection);
        }
    }

    fn on_closed(&mut self, now: u64, connection: usize, error: ConnectionError) {
        match &mut self.sessions.all[connection] {
            Some(session) => session.lose(now, error, self.receiver),
            None => self.receiver.on_closed(now, connection, error),
        }
    }
}
