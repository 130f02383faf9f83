//! The flags that stand for keys of `[target.tls]`.

use super::edit::{set_in_targets, set_tls};
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::Node;

/// The values as typed.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct TlsFlags {
    pub is_on: bool,
    pub cacert: Option<String>,
    pub cert: Option<String>,
    pub key: Option<String>,
    pub sni: Option<String>,
    pub insecure: bool,
    pub version: Option<String>,
    pub cipher: Option<String>,
    pub no_resume: bool,
}

impl TlsFlags {
    /// Any of them switches TLS on, unless a URL has said that there is none.
    pub(super) fn apply(
        &self,
        profile: &mut Node,
        has_plain_url: bool,
        order: usize,
    ) -> Result<()> {
        let origin = |flag: &str| Origin::Flag { text: flag.into(), order };
        let switch = |is_given: bool, value: &str| is_given.then(|| value.to_owned());
        let mut is_on = self.is_on;
        for (flag, key, value) in [
            ("--cacert", "cacert", &self.cacert),
            ("--cert", "cert", &self.cert),
            ("--key", "key", &self.key),
            ("--sni", "sni", &self.sni),
            ("-k", "insecure", &switch(self.insecure, "true")),
            ("--tls-version", "version", &self.version),
            ("--cipher", "cipher", &self.cipher),
            ("--no-resume", "resume", &switch(self.no_resume, "false")),
        ] {
            let Some(value) = value else { continue };
            if has_plain_url && !self.is_on {
                return Err(origin(flag).error(
                    "the URL has no TLS; write https://, rediss:// or memcached+tls://, or add --tls",
                ));
            }
            set_in_targets(profile, "tls", key, Node::of(value, &origin(flag)))?;
            is_on = true;
        }
        if is_on { set_tls(profile, true, &origin("--tls")) } else { Ok(()) }
    }
}
