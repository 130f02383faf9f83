use std::cell::Cell;
use std::io::{Read, Write};
use std::sync::Arc;

use rustls::pki_types::PrivateKeyDer;
use rustls::sign::{CertifiedKey, SingleCertAndKey};
use rustls::{ServerConfig, ServerConnection};

use super::*;
use crate::engine::TlsFailure;
use crate::net::Endpoint;
use crate::net::testing::{Event, Memory, Sent, Server, VirtualClock};
use crate::net::tls_client::{self as client, TlsOptions, TlsSettings};

/// Each reading takes a microsecond.
#[derive(Default)]
struct Ticking(Cell<u64>);

impl Clock for Ticking {
    fn now(&self) -> u64 {
        self.0.replace(self.0.get() + 1000)
    }
}

#[derive(Default)]
struct Heard {
    connected: u32,
    writable: u32,
    bytes: Vec<u8>,
    closed: Vec<ConnectionError>,
    stalled: u64,
}

impl Receiver for Heard {
    fn on_datagrams(&mut self, _: u64, _: &[Datagram]) {}

    fn on_connected(&mut self, _: u64, _: usize) {
        self.connected += 1;
    }

    fn on_bytes(&mut self, _: u64, _: usize, bytes: &[u8]) {
        self.bytes.extend(bytes);
    }

    fn on_writable(&mut self, _: u64, _: usize) {
        self.writable += 1;
    }

    fn on_closed(&mut self, _: u64, _: usize, error: ConnectionError) {
        self.closed.push(error);
    }

    fn on_stall(&mut self, length: u64) {
        self.stalled += length;
    }
}

/// Sends back what it is sent, seven bytes of ciphertext at a time.
fn echo() -> impl Server {
    const ED25519_PKCS8: &[u8] =
        b"\x30\x2e\x02\x01\x00\x30\x05\x06\x03\x2b\x65\x70\x04\x22\x04\x20";
    let key = PrivateKeyDer::Pkcs8([ED25519_PKCS8, &[7; 32]].concat().into());
    let key = client::provider().key_provider.load_private_key(key).unwrap();
    let identity = SingleCertAndKey::from(CertifiedKey::new(vec![b"any"[..].into()], key));
    let config = ServerConfig::builder_with_provider(client::provider().into());
    let config = config.with_safe_default_protocol_versions().unwrap().with_no_client_auth();
    let (config, mut tls) = (Arc::new(config.with_cert_resolver(Arc::new(identity))), None);
    move |mut sent: Sent<'_>| {
        if sent.is_connect() {
            tls = Some(ServerConnection::new(config.clone()).unwrap());
            return vec![(0, Event::Connected)];
        }
        let (tls, mut plaintext, mut records) = (tls.as_mut().unwrap(), Vec::new(), Vec::new());
        while !sent.bytes.is_empty() {
            tls.read_tls(&mut sent.bytes).unwrap();
            tls.process_new_packets().unwrap();
            _ = tls.reader().read_to_end(&mut plaintext);
        }
        tls.writer().write_all(&plaintext).unwrap();
        while tls.write_tls(&mut records).unwrap() > 0 {}
        records.chunks(7).map(|piece| (0, Event::Bytes(piece.into()))).collect()
    }
}

fn connect<S: Server>(server: S) -> (Tls<Memory<S>>, Heard) {
    let options = TlsOptions { insecure: true, resume: true, ..TlsOptions::default() };
    let config = EndpointConfig {
        endpoint: Endpoint::Unix("s".into()),
        late_address: None,
        tls: Some(TlsSettings::new(&options).unwrap().client("host:1")),
        local_address: None,
        is_throttled: false,
        connections: 1,
        depth: 1,
        max_request_len: 40_000,
        max_reply_datagram_len: 0,
        probe: Vec::new(),
    };
    let (mut tls, mut heard) =
        (Tls::new(Memory::new(VirtualClock::default(), server), &[config]), Heard::default());
    tls.connect(0, 0).unwrap();
    settle(&mut tls, &mut heard);
    (tls, heard)
}

fn settle(tls: &mut impl Network, heard: &mut Heard) {
    let clock = Ticking::default();
    for _ in 0..8 {
        tls.flush(0, &clock);
        tls.receive(&clock, heard);
    }
}

#[test]
fn bytes_pass_whole_and_only_handshakes_count_as_a_stall() {
    let (mut tls, mut heard) = connect(echo());
    assert!(heard.connected == 1 && heard.bytes.is_empty() && heard.stalled > 0);
    heard.stalled = 0;
    let request = Vec::from_iter((0..40_000).map(|at| (at % 251) as u8));
    let copy = |out: &mut [u8]| (&request[..]).read(out).unwrap();
    assert_eq!(tls.send(0, request.len(), copy), Ok(request.len()));
    assert_eq!(tls.send(0, request.len(), copy), Err(SendError::Full));
    settle(&mut tls, &mut heard);
    assert!(heard.bytes == request && heard.closed.is_empty());
    assert_eq!((heard.writable, heard.stalled), (1, 0));
}

#[test]
fn a_stream_can_connect_again_at_once_and_resumes() {
    let (mut tls, mut heard) = connect(echo());
    assert_eq!(tls.close(0, 0, true), 0);
    tls.connect(0, 0).unwrap();
    settle(&mut tls, &mut heard);
    let summary = tls.take_handshakes().unwrap();
    assert_eq!((heard.connected, summary.handshakes, summary.resumptions), (2, 2, 1));
    assert_eq!(tls.send(0, 5, |_| 5), Ok(5));
    assert_eq!(tls.close(0, 0, true), 5, "what was staged never left");
}

#[test]
fn a_server_in_the_clear_is_reported_once() {
    let (_, heard) = connect(|sent: Sent<'_>| match sent.is_connect() {
        true => vec![(0, Event::Connected)],
        false => vec![
            (0, Event::Bytes(b"ERROR\r\n".into())),
            (0, Event::Closed(ConnectionError::Closed)),
        ],
    });
    assert_eq!(
        (heard.connected, heard.closed),
        (0, vec![ConnectionError::Tls(TlsFailure::NotTls)])
    );
}
