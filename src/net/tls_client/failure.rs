//! From rustls's errors to the causes that a user can act on.

use rustls::{AlertDescription as Alert, CertificateError as Certificate, Error};

use crate::engine::TlsFailure;

/// `lacks_certificate`: the server has asked for a client certificate, and there is none.
pub fn cause(error: &Error, is_handshaking: bool, lacks_certificate: bool) -> TlsFailure {
    match error {
        Error::InvalidCertificate(error) => match error {
            Certificate::UnknownIssuer => TlsFailure::UnknownIssuer,
            Certificate::NotValidForName | Certificate::NotValidForNameContext { .. } => {
                TlsFailure::WrongName
            }
            Certificate::Expired | Certificate::ExpiredContext { .. } => TlsFailure::Expired,
            Certificate::NotValidYet | Certificate::NotValidYetContext { .. } => {
                TlsFailure::NotYetValid
            }
            _ if *error == super::verifier::VERSION_1 => TlsFailure::Version1,
            _ => TlsFailure::BadCertificate,
        },
        Error::AlertReceived(Alert::CertificateRequired) if lacks_certificate => {
            TlsFailure::CertificateWanted
        }
        // TLS 1.2 has no alert of its own for a missing certificate.
        Error::AlertReceived(Alert::HandshakeFailure | Alert::BadCertificate)
            if lacks_certificate =>
        {
            TlsFailure::CertificateWanted
        }
        Error::AlertReceived(
            Alert::BadCertificate
            | Alert::CertificateRequired
            | Alert::UnsupportedCertificate
            | Alert::CertificateRevoked
            | Alert::CertificateExpired
            | Alert::CertificateUnknown
            | Alert::UnknownCA,
        ) => TlsFailure::CertificateRefused,
        Error::AlertReceived(
            Alert::HandshakeFailure | Alert::ProtocolVersion | Alert::InsufficientSecurity,
        )
        | Error::PeerIncompatible(_) => TlsFailure::NothingInCommon,
        Error::AlertReceived(Alert::UnrecognisedName) => TlsFailure::WrongName,
        Error::InvalidMessage(_) if is_handshaking => TlsFailure::NotTls,
        _ => TlsFailure::Other,
    }
}
