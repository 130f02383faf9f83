//! Why a TLS connection failed.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum TlsFailure {
    UnknownIssuer,
    WrongName,
    Expired,
    NotYetValid,
    Version1,
    BadCertificate,
    CertificateWanted,
    CertificateRefused,
    NothingInCommon,
    NotTls,
    ClosedInHandshake,
    Unanswered,
    Other,
}

impl TlsFailure {
    pub fn text(self) -> &'static str {
        match self {
            Self::UnknownIssuer => "the server's certificate has an unknown issuer",
            Self::WrongName => "the server's certificate is for another name",
            Self::Expired => "the server's certificate has expired",
            Self::NotYetValid => "the server's certificate is not valid yet",
            Self::Version1 => {
                "the server's certificate is X.509 v1, whose issuer xgen cannot check"
            }
            Self::BadCertificate => "the server's certificate or its signature is not valid",
            Self::CertificateWanted => "the server wants a client certificate",
            Self::CertificateRefused => "the server refused the client certificate",
            Self::NothingInCommon => {
                "the server accepts none of the TLS versions and ciphers offered"
            }
            Self::NotTls => "the port speaks no TLS",
            Self::ClosedInHandshake => {
                "the server hung up in the TLS handshake, as if the port speaks no TLS"
            }
            Self::Unanswered => "the TLS handshake got no answer, as if the port speaks no TLS",
            Self::Other => "the server broke TLS's rules, or ended the connection with an alert",
        }
    }
}
