//! TLS on one stream, through each of its connections.

use std::io::{self, BufRead, ErrorKind, Write};

use rustls::ClientConnection;

use crate::engine::{ConnectionError, Network, Receiver, SendError, TlsFailure};
use crate::net::tls_client::TlsClient;
use crate::net::{EndpointConfig, LateAddress};

const MAX_RECORD_LEN: usize = 1 << 14;

#[derive(Clone, Copy, PartialEq, Eq)]
enum Phase {
    /// Also while TCP connects.
    Down,
    Handshaking {
        since: u64,
    },
    Open {
        has_received: bool,
    },
    /// The engine has been told, and will close it.
    Lost,
    /// Its `close_notify` leaves at the next flush.
    Closing {
        then_connects: bool,
    },
}

pub struct Session {
    /// The back end's number for the stream.
    number: usize,
    client: TlsClient,
    late_address: Option<LateAddress>,
    tls: Option<ClientConnection>,
    phase: Phase,
    /// Holds this turn's requests, up to `staged`.
    plaintext: Box<[u8]>,
    staged: usize,
    /// The most that the back end takes at once.
    max_write: usize,
    /// The plaintext of the records that the back end has yet to take in full.
    backlog: usize,
    /// Whether the engine waits to hear of room.
    has_refused: bool,
    connect_failure: Option<ConnectionError>,
    /// How many more bytes may be delivered, if that is limited. A record is never split.
    pub allowance: Option<usize>,
    pub is_dirty: bool,
}

impl Session {
    pub fn new(number: usize, client: TlsClient, config: &EndpointConfig) -> Self {
        Self {
            number,
            client,
            late_address: config.late_address.clone(),
            tls: None,
            phase: Phase::Down,
            plaintext: vec![0; config.send_buffer_len()].into(),
            staged: 0,
            max_write: config.max_request_len,
            backlog: 0,
            has_refused: false,
            connect_failure: None,
            allowance: None,
            is_dirty: false,
        }
    }

    #[inline]
    pub fn is_handshaking(&self) -> bool {
        matches!(self.phase, Phase::Handshaking { .. })
    }

    #[inline]
    pub fn needs_flush(&self) -> bool {
        self.allowance.is_some() || self.tls.as_ref().is_some_and(|tls| tls.wants_write())
    }

    pub fn connect(&mut self, now: u64, network: &mut impl Network) -> Result<(), ConnectionError> {
        match &mut self.phase {
            Phase::Closing { then_connects } => *then_connects = true,
            _ => network.connect(now, self.number)?,
        }
        Ok(())
    }

    /// TCP has connected.
    pub fn begin_handshake(&mut self, now: u64, receiver: &mut impl Receiver) {
        self.phase = Phase::Handshaking { since: now };
        let late = self.late_address.as_ref().and_then(|it| it.get());
        match self.client.connection(late.map(|it| it.name.as_str())) {
            Ok(tls) => self.tls = Some(tls),
            Err(error) => self.fail(now, &error, receiver),
        }
    }

    #[inline]
    pub fn stage(
        &mut self,
        max_len: usize,
        write: impl FnOnce(&mut [u8]) -> usize,
    ) -> Result<usize, SendError> {
        if self.backlog + self.staged + max_len > self.plaintext.len() {
            self.has_refused = true;
            return Err(SendError::Full);
        }
        // No request follows the tail of a long one in the same record. memcached would leave it
        // in OpenSSL's buffer, and wait for the socket.
        if self.staged + max_len > MAX_RECORD_LEN {
            self.encrypt();
        }
        let len = write(&mut self.plaintext[self.staged..]);
        self.staged += len;
        Ok(len)
    }

    fn encrypt(&mut self) {
        if let (Some(tls), len @ 1..) = (&mut self.tls, std::mem::take(&mut self.staged)) {
            tls.writer().write_all(&self.plaintext[..len]).expect("its buffer has no limit");
            self.backlog += len;
        }
    }

    /// Encrypts what is staged, and gives the back end as many records as it takes.
    pub fn write(&mut self, network: &mut impl Network) {
        self.encrypt();
        let Some(tls) = self.tls.as_mut().filter(|_| self.phase != Phase::Lost) else { return };
        let mut wire = Wire { network, number: self.number, max_write: self.max_write };
        while tls.wants_write() && tls.write_tls(&mut wire).is_ok() {}
        if !tls.wants_write() {
            self.backlog = 0;
        }
        // The back end counts ciphertext, so it stops before the allowance is used up.
        if let Some(bytes) = self.allowance {
            network.allow(self.number, bytes);
        }
    }

    /// `on_handshake` is shown a handshake that these bytes complete, and when it began.
    #[inline]
    pub fn read(
        &mut self,
        now: u64,
        mut bytes: &[u8],
        receiver: &mut impl Receiver,
        mut on_handshake: impl FnMut(&ClientConnection, u64),
    ) {
        while let (Some(tls), Phase::Handshaking { .. } | Phase::Open { .. }, [_, ..]) =
            (&mut self.tls, self.phase, bytes)
        {
            if !matches!(tls.read_tls(&mut bytes), Ok(1..)) {
                return self.lose(now, ConnectionError::Tls(TlsFailure::Other), receiver);
            }
            let processed = tls.process_new_packets();
            if let Phase::Handshaking { since } = self.phase
                && processed.is_ok()
                && !tls.is_handshaking()
            {
                on_handshake(tls, since);
                self.phase = Phase::Open { has_received: false };
                receiver.on_connected(now, self.number);
            }
            let mut reader = tls.reader();
            while let Ok(plaintext @ [_, ..]) = reader.fill_buf() {
                let len = plaintext.len();
                receiver.on_bytes(now, self.number, plaintext);
                reader.consume(len);
                self.phase = Phase::Open { has_received: true };
                self.allowance.iter_mut().for_each(|left| *left = left.saturating_sub(len));
            }
            match processed {
                Ok(state) if !state.peer_has_closed() => {}
                Ok(_) => self.lose(now, ConnectionError::Closed, receiver),
                Err(error) => self.fail(now, &error, receiver),
            }
        }
    }

    #[cold]
    fn fail(&mut self, now: u64, error: &rustls::Error, receiver: &mut impl Receiver) {
        let failure = self.client.explain(error, self.is_handshaking());
        self.lose(now, ConnectionError::Tls(failure), receiver);
    }

    /// Tells the engine, once, that the connection has ended.
    #[cold]
    pub fn lose(&mut self, now: u64, error: ConnectionError, receiver: &mut impl Receiver) {
        let is_unexplained = !matches!(error, ConnectionError::Tls(_));
        let error = match self.phase {
            Phase::Lost | Phase::Closing { .. } => return,
            // A server that resets the connection may take its alert with it.
            Phase::Handshaking { .. } | Phase::Open { has_received: false }
                if is_unexplained && self.client.lacks_certificate() =>
            {
                ConnectionError::Tls(TlsFailure::CertificateWanted)
            }
            Phase::Handshaking { .. } if is_unexplained => {
                ConnectionError::Tls(TlsFailure::ClosedInHandshake)
            }
            _ => error,
        };
        self.phase = Phase::Lost;
        receiver.on_closed(now, self.number, error);
    }

    /// Returns how many bytes never left. A record that left in part counts as not having left.
    pub fn close(&mut self, now: u64, is_orderly: bool, network: &mut impl Network) -> usize {
        let unsent = std::mem::take(&mut self.staged) + std::mem::take(&mut self.backlog);
        (self.has_refused, self.connect_failure, self.allowance) = (false, None, None);
        match (self.phase, &mut self.tls) {
            (Phase::Closing { .. }, _) => {}
            // Without this, OpenSSL forgets the session and servers log an error.
            (Phase::Open { .. }, Some(tls)) if is_orderly && unsent == 0 => tls.send_close_notify(),
            _ => {
                (self.phase, self.tls) = (Phase::Down, None);
                return unsent.max(network.close(now, self.number, is_orderly && unsent == 0));
            }
        }
        self.phase = Phase::Closing { then_connects: false };
        0
    }

    #[inline]
    pub fn finish_closing(&mut self, now: u64, network: &mut impl Network) {
        let Phase::Closing { then_connects } = self.phase else { return };
        (self.phase, self.tls) = (Phase::Down, None);
        network.close(now, self.number, true);
        if then_connects {
            self.connect_failure = network.connect(now, self.number).err();
        }
    }

    #[inline]
    pub fn has_news(&self) -> bool {
        self.connect_failure.is_some() || (self.has_refused && self.backlog == 0)
    }

    pub fn tell_news(&mut self, now: u64, receiver: &mut impl Receiver) {
        if let Some(error) = self.connect_failure.take() {
            self.lose(now, error, receiver);
        } else if std::mem::take(&mut self.has_refused) {
            receiver.on_writable(now, self.number);
        }
    }
}

/// The stream beneath a session.
struct Wire<'a, N> {
    network: &'a mut N,
    number: usize,
    max_write: usize,
}

impl<N: Network> Write for Wire<'_, N> {
    fn write(&mut self, bytes: &[u8]) -> io::Result<usize> {
        let bytes = &bytes[..bytes.len().min(self.max_write)];
        let copy = |out: &mut [u8]| {
            out[..bytes.len()].copy_from_slice(bytes);
            bytes.len()
        };
        self.network.send(self.number, bytes.len(), copy).map_err(|_| ErrorKind::WouldBlock.into())
    }

    fn flush(&mut self) -> io::Result<()> {
        Ok(())
    }
}
