//! A target's TLS settings, from a normalized tree.

use xgen_codec::Protocol;

use super::paths::{self, TLS_FILES};
use crate::net::tls_client::{TlsOptions, TlsSettings, Version};
use crate::profile::Transport;
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::Node;

const MAX_FILE_MIB: u64 = 4;

/// Makes the files' paths absolute.
pub fn normalize(target: &mut Node) -> Result<()> {
    let Some(tls) = target.get_mut("tls") else { return Ok(()) };
    for name in TLS_FILES {
        let Some(file) = tls.get_mut(name) else { continue };
        if file.text().contains("-----") {
            // Its origin could quote it.
            let cause = format!("{}: give the name of a file, and not what it holds", file.key);
            return Err(Origin::Nowhere.error(cause));
        }
        paths::make_absolute(file)?;
    }
    Ok(())
}

pub fn settings(
    target: &Node,
    protocol: Protocol,
    transport: Transport,
) -> Result<Option<TlsSettings>> {
    let Some(tls) = target.get("tls").filter(|it| it["enabled"].flag()) else { return Ok(None) };
    if transport == Transport::Udp {
        return Err(tls.error("TLS needs a stream; use tcp or unix, or leave TLS out"));
    }
    let [cacert, cert, key] =
        TLS_FILES.map(|name| tls.get(name).map(|it| paths::read(it, MAX_FILE_MIB)).transpose());
    let text = |name| tls.get(name).map(|it| it.text().to_owned());
    let options = TlsOptions {
        cacert: cacert?,
        cert: cert?,
        key: key?,
        sni: text("sni"),
        insecure: tls["insecure"].flag(),
        version: text("version")
            .map(|it| if it == "1.2" { Version::Tls12 } else { Version::Tls13 }),
        cipher: text("cipher"),
        resume: tls["resume"].flag(),
        alpn: (protocol == Protocol::Http).then_some("http/1.1"),
    };
    TlsSettings::new(&options).map(Some).map_err(|(name, cause)| tls[name].error(cause))
}
