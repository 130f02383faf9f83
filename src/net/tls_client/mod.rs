//! A group's TLS settings, and the connections that are made with them.

pub(super) mod failure;
mod verifier;

use std::io::{self, Read, Write};
use std::net::IpAddr;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use rustls::client::{ResolvesClientCert, Resumption};
use rustls::crypto::{CryptoProvider, ring};
use rustls::pki_types::pem::PemObject;
use rustls::pki_types::{CertificateDer, PrivateKeyDer, ServerName};
use rustls::sign::CertifiedKey;
use rustls::{CipherSuite, ClientConfig, ClientConnection, SignatureScheme, StreamOwned};
use x509_cert::der::Encode;

use crate::engine::TlsFailure;
use verifier::{Verifier, fields_of};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Version {
    Tls12,
    Tls13,
}

/// The fields are named as a profile's keys are. The first three hold PEM files' bytes.
#[derive(Default)]
pub struct TlsOptions {
    pub cacert: Option<Vec<u8>>,
    pub cert: Option<Vec<u8>>,
    /// If absent, the key is beside the certificate.
    pub key: Option<Vec<u8>>,
    pub sni: Option<String>,
    pub insecure: bool,
    pub version: Option<Version>,
    pub cipher: Option<String>,
    pub resume: bool,
    /// The protocol's name for ALPN.
    pub alpn: Option<&'static str>,
}

/// The name of the option at fault, and the cause with its remedy. It quotes no file.
type Refusal = (&'static str, String);

#[expect(
    deprecated,
    reason = "ring lacks post-quantum key exchange, but is small and quick to build"
)]
pub(super) fn provider() -> CryptoProvider {
    ring::default_provider()
}

/// As in IANA's registry.
pub fn cipher_name(suite: CipherSuite) -> String {
    suite.as_str().unwrap_or("unknown").replace("TLS13_", "TLS_")
}

fn cipher_names() -> impl Iterator<Item = String> {
    ring::ALL_CIPHER_SUITES.iter().map(|it| cipher_name(it.suite()))
}

/// Such as `ECDHE-RSA-AES128-GCM-SHA256`, which is what servers' settings say.
fn openssl_name(iana: &str) -> String {
    let name = iana.replace("TLS_", "").replace("_WITH", "").replace("AES_", "AES");
    name.replace("POLY1305_SHA256", "POLY1305").replace('_', "-")
}

#[derive(Clone)]
pub struct TlsSettings {
    config: Arc<ClientConfig>,
    identity: Option<Arc<CertifiedKey>>,
    sni: Option<ServerName<'static>>,
    resumes: bool,
}

impl std::fmt::Debug for TlsSettings {
    fn fmt(&self, f: &mut std::fmt::Formatter<'_>) -> std::fmt::Result {
        f.debug_struct("TlsSettings").finish_non_exhaustive()
    }
}

impl TlsSettings {
    pub fn new(options: &TlsOptions) -> Result<Self, Refusal> {
        let mut provider = provider();
        let algorithms = provider.signature_verification_algorithms;
        let verifier = match (options.insecure, &options.cacert) {
            (true, _) => Verifier::accepting_all(algorithms),
            (false, Some(pem)) => Verifier::new(certificates("cacert", pem)?, algorithms),
            (false, None) => Verifier::new(Vec::new(), algorithms),
        };
        let identity = identity(options, &provider)?;
        if let Some(wanted) = &options.cipher {
            provider.cipher_suites.retain(|it| {
                let iana = cipher_name(it.suite());
                [openssl_name(&iana), iana].iter().any(|name| name.eq_ignore_ascii_case(wanted))
            });
        }
        if provider.cipher_suites.is_empty() {
            let known = Vec::from_iter(cipher_names()).join(", ");
            return Err(("cipher", format!("is no cipher that xgen has; use one of {known}")));
        }
        let number = |it: &rustls::SupportedCipherSuite| match it.tls13() {
            Some(_) => Version::Tls13,
            None => Version::Tls12,
        };
        provider.cipher_suites.retain(|it| options.version.is_none_or(|only| only == number(it)));
        let versions = Vec::from_iter(provider.cipher_suites.iter().map(|it| it.version()));
        let mut config = ClientConfig::builder_with_provider(provider.into())
            .with_protocol_versions(&versions)
            .or(Err((
                "cipher",
                "belongs to the other version of TLS; change one of the two".into(),
            )))?
            .dangerous()
            .with_custom_certificate_verifier(Arc::new(verifier))
            .with_no_client_auth();
        config.alpn_protocols.extend(options.alpn.map(Vec::from));
        let sni = options.sni.clone().map(ServerName::try_from).transpose();
        let sni =
            sni.or(Err(("sni", "is no host name; give one such as cache.example.com".into())))?;
        Ok(Self { config: config.into(), identity, sni, resumes: options.resume })
    }

    /// For the server at `host:port`. A cluster's nodes give the address of its seed.
    pub fn client(&self, address: &str) -> TlsClient {
        let name = self.sni.clone().unwrap_or_else(|| server_name(address));
        let identity = Identity { key: self.identity.clone(), was_asked: false.into() };
        TlsClient { settings: self.clone(), name, identity: identity.into() }.with_own_cache()
    }
}

fn certificates(option: &'static str, pem: &[u8]) -> Result<Vec<CertificateDer<'static>>, Refusal> {
    let all = CertificateDer::pem_slice_iter(pem).collect::<Result<Vec<_>, _>>().ok();
    all.filter(|all| all.iter().any(|it| fields_of(it).is_ok())).ok_or((
        option,
        "holds no certificate that can be read; give a PEM file with BEGIN CERTIFICATE".into(),
    ))
}

/// rustls's own check that the two belong together refuses X.509 v1.
fn identity(
    options: &TlsOptions,
    provider: &CryptoProvider,
) -> Result<Option<Arc<CertifiedKey>>, Refusal> {
    let (cert, key, holder) = match (&options.cert, &options.key) {
        (None, None) => return Ok(None),
        (None, Some(_)) => return Err(("key", "needs its certificate; give --cert too".into())),
        (Some(cert), None) => (cert, cert, "cert"),
        (Some(cert), Some(key)) => (cert, key, "key"),
    };
    let chain = certificates("cert", cert)?;
    let key = PrivateKeyDer::from_pem_slice(key).or(Err((
        holder,
        "holds no private key, or one with a passphrase; give --key a PEM file without one, as \
         `openssl pkey` writes"
            .into(),
    )))?;
    let key = provider.key_provider.load_private_key(key).or(Err((
        holder,
        "holds a key that xgen cannot use; give RSA of 2,048 to 4,096 bits, P-256, P-384 or Ed25519"
            .into(),
    )))?;
    let of_cert = fields_of(&chain[0]).ok().and_then(|it| it.subject_public_key_info.to_der().ok());
    if key.public_key().zip(of_cert).is_some_and(|(of_key, of_cert)| *of_key != *of_cert) {
        return Err((holder, "holds the key of another certificate; give the pair".into()));
    }
    Ok(Some(CertifiedKey::new(chain, key).into()))
}

/// A Unix socket's server is `localhost`.
fn server_name(address: &str) -> ServerName<'static> {
    let host = address.rsplit_once(':').map_or("", |it| it.0).trim_matches(['[', ']']);
    match host.split('%').next().unwrap_or(host).parse::<IpAddr>() {
        Ok(ip) => ip.into(),
        Err(_) => ServerName::try_from(host.to_owned())
            .unwrap_or_else(|_| "localhost".try_into().expect("it is a name")),
    }
}

#[derive(Debug)]
struct Identity {
    key: Option<Arc<CertifiedKey>>,
    was_asked: AtomicBool,
}

impl ResolvesClientCert for Identity {
    fn resolve(&self, _issuers: &[&[u8]], _: &[SignatureScheme]) -> Option<Arc<CertifiedKey>> {
        self.was_asked.store(true, Relaxed);
        self.key.clone()
    }

    fn has_certs(&self) -> bool {
        self.key.is_some()
    }
}

/// Makes connections to one server.
#[derive(Clone, Debug)]
pub struct TlsClient {
    settings: TlsSettings,
    name: ServerName<'static>,
    identity: Arc<Identity>,
}

impl TlsClient {
    /// A copy that resumes only its own sessions.
    pub(super) fn with_own_cache(&self) -> Self {
        let mut copy = self.clone();
        let config = Arc::make_mut(&mut copy.settings.config);
        config.client_auth_cert_resolver = self.identity.clone();
        config.resumption =
            if self.settings.resumes { Resumption::default() } else { Resumption::disabled() };
        copy
    }

    /// For another node of the same cluster. Managed clusters often announce IP addresses, and
    /// have a certificate for the name of the seed.
    pub fn for_node(&self, address: &str) -> Self {
        Self { name: self.name_of(address), ..self.clone() }
    }

    fn name_of(&self, node: &str) -> ServerName<'static> {
        match (&self.name, server_name(node)) {
            _ if self.settings.sni.is_some() => self.name.clone(),
            (ServerName::DnsName(_), ServerName::IpAddress(_)) => self.name.clone(),
            (_, own) => own,
        }
    }

    /// To its own server, or as [`Self::for_node`].
    pub(super) fn connection(&self, node: Option<&str>) -> Result<ClientConnection, rustls::Error> {
        let name = node.map_or_else(|| self.name.clone(), |it| self.name_of(it));
        let mut tls = ClientConnection::new(self.settings.config.clone(), name)?;
        tls.set_buffer_limit(None);
        Ok(tls)
    }

    /// Whether the server has asked for a client certificate, and there is none.
    pub(super) fn lacks_certificate(&self) -> bool {
        self.identity.key.is_none() && self.identity.was_asked.load(Relaxed)
    }

    pub(super) fn explain(&self, error: &rustls::Error, is_handshaking: bool) -> TlsFailure {
        failure::cause(error, is_handshaking, self.lacks_certificate())
    }

    /// Does the handshake on a blocking stream, off the request path.
    pub fn wrap<S: Read + Write>(
        &self,
        mut stream: S,
    ) -> Result<impl Read + Write + use<S>, TlsFailure> {
        let mut tls = self.connection(None).map_err(|it| self.explain(&it, true))?;
        while tls.is_handshaking() {
            tls.complete_io(&mut stream).map_err(|error| match error.kind() {
                io::ErrorKind::WouldBlock | io::ErrorKind::TimedOut => TlsFailure::Unanswered,
                _ => self.explain_io(&error, true).unwrap_or(TlsFailure::ClosedInHandshake),
            })?;
        }
        Ok(StreamOwned::new(tls, stream))
    }

    /// The cause of an error on a stream from [`Self::wrap`], if TLS is to blame.
    pub fn explain_io(&self, error: &io::Error, is_handshaking: bool) -> Option<TlsFailure> {
        match error.get_ref().and_then(|it| it.downcast_ref()) {
            Some(error) => Some(self.explain(error, is_handshaking)),
            None => self.lacks_certificate().then_some(TlsFailure::CertificateWanted),
        }
    }
}
