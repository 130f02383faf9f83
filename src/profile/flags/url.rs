//! A server's URL, as the settings that it stands for.

use xgen_codec::Protocol;

use super::edit::{remove_from_groups, set, set_addresses, set_in_workloads, set_tls};
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::tree::Node;

const EXAMPLES: &str = "write one such as http://127.0.0.1:8080/, redis://127.0.0.1 or memcached+udp://127.0.0.1:11211";
const MEMCACHED: &str = "memcached";

pub struct Url {
    /// It shows nothing that may be a password.
    pub origin: Origin,
    protocol: String,
    /// HTTP's, unless it is `/`.
    pub path: Option<String>,
    transport: String,
    pub has_tls: bool,
    addresses: Vec<String>,
    /// The login and the database, as keys of `[target]`.
    settings: Vec<(&'static str, String)>,
}

impl Url {
    pub fn parse(text: &str, order: usize) -> Result<Self> {
        let text = text.trim();
        let is_scheme =
            |it: &str| it.chars().all(|c| c.is_ascii_alphanumeric() || "+-".contains(c));
        let Some((scheme, rest)) = text.split_once("://").filter(|it| is_scheme(it.0)) else {
            return Err(Origin::Nowhere.error(format!("the server is not a URL; {EXAMPLES}")));
        };
        let shown = match rest.split_once('?') {
            _ if rest.contains('@') => format!("{scheme}://…"),
            Some((before, _)) => format!("{scheme}://{before}?…"),
            None => text.to_owned(),
        };
        let origin = Origin::Flag { text: shown.into(), order };
        let lower = scheme.to_ascii_lowercase();
        let (protocol, transport) = lower.split_once('+').unwrap_or((&lower, "tcp"));
        let has_tls = ["https", "rediss"].contains(&protocol) || transport == "tls";
        let protocol = protocol
            .strip_suffix('s')
            .filter(|it| ["http", "redis"].contains(it))
            .unwrap_or(protocol);
        let transport = if transport == "tls" { "tcp" } else { transport };
        let is_known =
            protocol == MEMCACHED || Protocol::ALL.iter().any(|it| it.name() == protocol);
        if !is_known || !["tcp", "udp", "unix"].contains(&transport) {
            return Err(origin.error(format!("unknown scheme; {EXAMPLES}")));
        }
        let mut url = Self {
            origin,
            protocol: protocol.to_owned(),
            path: None,
            transport: transport.to_owned(),
            has_tls,
            addresses: Vec::new(),
            settings: Vec::new(),
        };
        // Several servers may each have the scheme.
        let rest = if protocol == "http" {
            rest.into()
        } else {
            rest.replace(&format!(",{scheme}://"), ",")
        };
        // In a URL that cannot be read, any part may be a password.
        url.read(&rest).map_err(|cause| Origin::Nowhere.error(format!("{scheme}://…: {cause}")))?;
        Ok(url)
    }

    /// Takes what follows the scheme. An error quotes none of it.
    fn read(&mut self, mut rest: &str) -> std::result::Result<(), String> {
        let (is_http, is_redis) = (self.protocol == "http", self.protocol == "redis");
        let has_login = is_redis || self.protocol.starts_with(MEMCACHED);
        if let Some((login, after)) =
            rest.rsplit_once('@').filter(|_| has_login && !rest.starts_with('/'))
        {
            let (user, password) = login.split_once(':').unwrap_or((login, ""));
            for (key, text) in [("username", user), ("password", password)] {
                let text = decoded(text).ok_or("its login has a stray %; write that as %25")?;
                self.settings.extend((!text.is_empty()).then_some((key, text)));
            }
            rest = after;
        }
        let (servers, tail) = match (self.transport.as_str(), is_http) {
            ("unix", true) => rest.split_once(':').unwrap_or((rest, "")),
            ("unix", false) => rest.split_at(rest.find('?').unwrap_or(rest.len())),
            _ => rest.split_at(rest.find(['/', '?', '#']).unwrap_or(rest.len())),
        };
        if servers.contains('@') && self.transport != "unix" {
            return Err(match is_http {
                true => {
                    "a login is not sent; give it as a header, as in -H 'Authorization: Basic …'"
                }
                false => "only Redis and memcached have a login; leave it out, as in masstree://127.0.0.1",
            }
            .into());
        }
        self.addresses =
            servers.split(',').map(|it| self.address(it)).collect::<Option<_>>().ok_or_else(
                || {
                    format!(
                        "it needs a host and a port from 1 to 65535, or a socket's path; {EXAMPLES}"
                    )
                },
            )?;
        let database = tail.strip_prefix('/').or(tail.strip_prefix("?db="));
        match database.filter(|it| is_redis && it.parse::<u32>().is_ok()) {
            Some(number) => self.settings.push(("database", number.to_owned())),
            None if is_http => self.path = Some(request_path(tail)).filter(|it| it != "/"),
            None if tail.is_empty() || tail == "/" => {}
            None => {
                return Err(
                    "only Redis's database may follow the server, as in redis://127.0.0.1/2".into(),
                );
            }
        }
        Ok(())
    }

    fn address(&self, server: &str) -> Option<String> {
        if self.transport == "unix" {
            return decoded(server).filter(|path| !path.is_empty());
        }
        let default_port = match self.protocol.as_str() {
            "http" if self.has_tls => Some(443),
            "http" => Some(80),
            "redis" => Some(6379),
            "masstree" => Some(2117),
            name => name.starts_with(MEMCACHED).then_some(11211),
        };
        let (host, port) = match server.rsplit_once(':').filter(|_| !server.ends_with(']')) {
            Some((host, port)) => (host, port.parse::<u16>().ok().filter(|&port| port > 0)?),
            None => (server, default_port?),
        };
        (!host.is_empty()).then(|| format!("{host}:{port}"))
    }

    /// Whether it can mean this protocol. `memcached://` leaves open which of its three.
    pub fn allows(&self, protocol: &str) -> bool {
        same_name(protocol, &self.protocol)
            || self.protocol == MEMCACHED && protocol.to_lowercase().starts_with(MEMCACHED)
    }

    pub fn apply(&self, profile: &mut Node) -> Result<()> {
        let node = |text: &str| Node::of(text, &self.origin);
        let before = profile.find("target").and_then(|it| it.find("protocol")?.written());
        if !before.is_some_and(|name| self.allows(name)) {
            set(profile, "target.protocol", node(&self.protocol))?;
        }
        set(profile, "target.transport", node(&self.transport))?;
        set_addresses(profile, self.addresses.iter().map(String::as_str), &self.origin)?;
        for (key, value) in &self.settings {
            set(profile, &format!("target.{key}"), node(value))?;
        }
        set_tls(profile, self.has_tls, &self.origin)?;
        for key in self.settings.iter().map(|it| it.0).chain(["protocol", "transport"]) {
            remove_from_groups(profile, key, &[key]);
        }
        self.path.as_ref().map_or(Ok(()), |path| set_in_workloads(profile, "http.path", node(path)))
    }
}

/// Without a fragment, and with what cannot be sent percent-encoded, as a browser does.
pub fn request_path(text: &str) -> String {
    let text = text.split('#').next().unwrap_or_default();
    let encoded = text.bytes().map(|byte| match byte.is_ascii_graphic() {
        true => char::from(byte).to_string(),
        false => format!("%{byte:02X}"),
    });
    let root = if text.starts_with('/') { "" } else { "/" };
    root.to_owned() + &encoded.collect::<String>()
}

fn decoded(text: &str) -> Option<String> {
    let mut pieces = text.split('%');
    let mut bytes = pieces.next()?.as_bytes().to_vec();
    for piece in pieces {
        let (digits, rest) = piece.split_at_checked(2)?;
        bytes.push(u8::from_str_radix(digits, 16).ok().filter(|_| !digits.starts_with('+'))?);
        bytes.extend(rest.as_bytes());
    }
    String::from_utf8(bytes).ok()
}
