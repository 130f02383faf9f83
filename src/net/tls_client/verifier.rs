//! Which server certificates are accepted.
//!
//! rustls follows the web's rules, which refuse the certificates that people make for a test: one
//! that signs itself, has no alternative names, or is X.509 v1. Such a certificate is accepted if
//! it is itself among the trusted ones, and the server proves that it has its key.

use rustls::client::danger::{HandshakeSignatureValid, ServerCertVerified, ServerCertVerifier};
use rustls::client::{verify_server_cert_signed_by_trust_anchor, verify_server_name};
use rustls::crypto::{self, WebPkiSupportedAlgorithms};
use rustls::pki_types::{CertificateDer, ServerName, UnixTime};
use rustls::server::ParsedCertificate;
use rustls::{CertificateError, DigitallySignedStruct, Error, RootCertStore, SignatureScheme};
use x509_cert::certificate::{Certificate, TbsCertificate, Version};
use x509_cert::der::{Decode, Encode};
use x509_cert::ext::pkix::SubjectAltName;

/// Stands for a v1 certificate that another has signed, for which rustls has no error of its own.
pub const VERSION_1: CertificateError = CertificateError::ApplicationVerificationFailure;

#[derive(Debug)]
pub struct Verifier {
    /// Absent if nothing is checked.
    roots: Option<RootCertStore>,
    /// The certificates that the user has named.
    pinned: Vec<CertificateDer<'static>>,
    algorithms: WebPkiSupportedAlgorithms,
}

pub fn fields_of(certificate: &CertificateDer) -> Result<TbsCertificate, Error> {
    let certificate = Certificate::from_der(certificate).or(Err(CertificateError::BadEncoding))?;
    Ok(certificate.tbs_certificate)
}

impl Verifier {
    pub fn accepting_all(algorithms: WebPkiSupportedAlgorithms) -> Self {
        Self { roots: None, pinned: Vec::new(), algorithms }
    }

    /// Trusts these certificates, or else the system's.
    pub fn new(named: Vec<CertificateDer<'static>>, algorithms: WebPkiSupportedAlgorithms) -> Self {
        let mut roots = RootCertStore::empty();
        roots.add_parsable_certificates(match named.is_empty() {
            true => rustls_native_certs::load_native_certs().certs,
            false => named.clone(),
        });
        Self { roots: Some(roots), pinned: named, algorithms }
    }

    fn is_pinned(&self, certificate: &CertificateDer) -> bool {
        self.pinned.iter().any(|it| it == certificate)
    }
}

/// It must be in date, and have the name if it has any alternative names.
fn verify_pinned(leaf: &CertificateDer, name: &ServerName, now: UnixTime) -> Result<(), Error> {
    let fields = fields_of(leaf)?;
    if now.as_secs() > fields.validity.not_after.to_unix_duration().as_secs() {
        return Err(CertificateError::Expired.into());
    } else if now.as_secs() < fields.validity.not_before.to_unix_duration().as_secs() {
        return Err(CertificateError::NotValidYet.into());
    }
    match fields.get::<SubjectAltName>() {
        Ok(None) => Ok(()),
        _ => verify_server_name(&ParsedCertificate::try_from(leaf)?, name),
    }
}

/// A plainer cause than rustls's for refusing a home-made certificate, if it is one.
fn home_made_cause(leaf: &CertificateDer) -> Option<Error> {
    let fields = fields_of(leaf).ok()?;
    match fields.issuer == fields.subject {
        true => Some(CertificateError::UnknownIssuer.into()),
        false => (fields.version == Version::V1).then(|| VERSION_1.into()),
    }
}

impl ServerCertVerifier for Verifier {
    fn verify_server_cert(
        &self,
        leaf: &CertificateDer<'_>,
        intermediates: &[CertificateDer<'_>],
        name: &ServerName<'_>,
        _ocsp_response: &[u8],
        now: UnixTime,
    ) -> Result<ServerCertVerified, Error> {
        match &self.roots {
            None => {}
            Some(_) if self.is_pinned(leaf) => verify_pinned(leaf, name, now)?,
            Some(roots) => {
                let algorithms = self.algorithms.all;
                let signed = ParsedCertificate::try_from(leaf).and_then(|it| {
                    verify_server_cert_signed_by_trust_anchor(
                        &it,
                        roots,
                        intermediates,
                        now,
                        algorithms,
                    )
                    .map(|()| it)
                });
                verify_server_name(
                    &signed.map_err(|it| home_made_cause(leaf).unwrap_or(it))?,
                    name,
                )?;
            }
        }
        Ok(ServerCertVerified::assertion())
    }

    fn verify_tls12_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.roots.is_none() {
            return Ok(HandshakeSignatureValid::assertion());
        } else if !self.is_pinned(leaf) {
            return crypto::verify_tls12_signature(message, leaf, signed, &self.algorithms);
        }
        let key = fields_of(leaf)?.subject_public_key_info.subject_public_key;
        let of_scheme = self.algorithms.mapping.iter().filter(|it| it.0 == signed.scheme);
        let is_valid = of_scheme
            .flat_map(|it| it.1)
            .any(|it| it.verify_signature(key.raw_bytes(), message, signed.signature()).is_ok());
        is_valid
            .then(HandshakeSignatureValid::assertion)
            .ok_or(CertificateError::BadSignature.into())
    }

    fn verify_tls13_signature(
        &self,
        message: &[u8],
        leaf: &CertificateDer<'_>,
        signed: &DigitallySignedStruct,
    ) -> Result<HandshakeSignatureValid, Error> {
        if self.roots.is_none() {
            return Ok(HandshakeSignatureValid::assertion());
        } else if !self.is_pinned(leaf) {
            return crypto::verify_tls13_signature(message, leaf, signed, &self.algorithms);
        }
        let key = fields_of(leaf)?.subject_public_key_info.to_der();
        let key = key.or(Err(CertificateError::BadEncoding))?.into();
        crypto::verify_tls13_signature_with_raw_key(message, &key, signed, &self.algorithms)
    }

    fn supported_verify_schemes(&self) -> Vec<SignatureScheme> {
        self.algorithms.supported_schemes()
    }
}
