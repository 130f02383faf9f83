//! What a worker's handshakes agreed on, and how long they took.

use rustls::{CipherSuite, ClientConnection, HandshakeKind, ProtocolVersion};

use crate::net::tls_client::cipher_name;
use crate::stats::{Histogram, TlsSummary};

#[derive(Default)]
pub struct HandshakeMeter {
    times: Histogram,
    resumptions: u64,
    /// Each distinct one. It outlasts [`Self::take`], as the connections do.
    agreed: Vec<(ProtocolVersion, CipherSuite)>,
}

impl HandshakeMeter {
    pub fn note(&mut self, tls: &ClientConnection, length: u64) {
        self.times.record(length);
        self.resumptions += u64::from(tls.handshake_kind() == Some(HandshakeKind::Resumed));
        let agreed = tls.negotiated_cipher_suite().map(|it| (it.version().version, it.suite()));
        self.agreed.extend(agreed.filter(|it| !self.agreed.contains(it)));
    }

    /// The handshakes since the last call.
    pub fn take(&mut self) -> TlsSummary {
        let name = |version| if version == ProtocolVersion::TLSv1_3 { "1.3" } else { "1.2" };
        TlsSummary {
            versions: self.agreed.iter().map(|it| name(it.0).to_owned()).collect(),
            ciphers: self.agreed.iter().map(|it| cipher_name(it.1)).collect(),
            resumptions: std::mem::take(&mut self.resumptions),
            ..TlsSummary::of_times(&self.times.take())
        }
    }
}
