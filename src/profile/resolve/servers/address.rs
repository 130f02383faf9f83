//! Checks a target's `host:port` or socket path, without resolving or opening it.

use std::net::{IpAddr, SocketAddr};

use crate::profile::Transport;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;

/// The size of `sun_path`, without its terminating zero.
const MAX_PATH_LEN: usize = 107;

pub fn checked(node: &Node, transport: Transport) -> Result<String> {
    let (address, error) = match (transport, node.text().trim()) {
        (Transport::Unix, _) => (node.text(), path_error(node.text())),
        (_, address) if address.contains('@') && !address.starts_with('/') => {
            return Err(node.error(
                "has a user's name or password; give only host:port, and put those in \
                 target.username and target.password",
            ));
        }
        (_, address) => (address, error(address)),
    };
    match error {
        None => Ok(address.to_owned()),
        Some(error) => Err(node.error(format!("{address:?} {error}"))),
    }
}

fn path_error(path: &str) -> Option<&'static str> {
    if path.trim().is_empty() || path.contains('\0') {
        Some("is not a path; give the socket's, such as /run/redis/redis-server.sock")
    } else if path.len() > MAX_PATH_LEN {
        Some("is longer than the 107 bytes of a socket's path; give a relative path, or a link")
    } else if !path.contains('/') && error(path).is_none() {
        Some("is a host and port; set target.transport to tcp, or start a path with ./")
    } else {
        None
    }
}

fn error(address: &str) -> Option<&'static str> {
    const MALFORMED: &str =
        "is not host:port; write it like 127.0.0.1:11211, cache1:11211 or [::1]:11211";
    if address.starts_with(['/', '.']) || address.ends_with(".sock") {
        return Some("is a path, not host:port; for a Unix socket set target.transport to unix");
    }
    if address.contains("://") {
        return Some(
            "is a URL, not host:port; give it on the command line, as in xgen URL -P FILE",
        );
    }
    let Some((host, port)) = address.rsplit_once(':') else { return Some(MALFORMED) };
    if let Ok(literal) = address.parse::<SocketAddr>() {
        let ip = literal.ip().to_canonical();
        if ip.is_multicast() || matches!(ip, IpAddr::V4(ip) if ip.is_broadcast()) {
            return Some("is a broadcast or multicast address; give one server's own address");
        } else if ip.is_unspecified() {
            return Some("names no host; give the server's own address, such as 127.0.0.1");
        }
    } else if !is_host_name(host) {
        return Some(MALFORMED);
    }
    (!matches!(port.parse::<u16>(), Ok(1..))).then_some("has a bad port; give one from 1 to 65535")
}

/// A name's last label is not a number: resolvers would read `224.1` or `0xe0000001` as addresses.
fn is_host_name(host: &str) -> bool {
    let host = host.strip_suffix('.').unwrap_or(host).to_ascii_lowercase();
    let is_label = |label: &str| {
        !label.is_empty() && label.bytes().all(|b| b.is_ascii_alphanumeric() || b"-_".contains(&b))
    };
    let last = host.rsplit('.').next().unwrap_or_default();
    let is_number = last.starts_with("0x") || last.bytes().all(|byte| byte.is_ascii_digit());
    host.split('.').all(is_label) && !is_number
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_single_hosts_with_ports_pass() {
        for good in ["127.0.0.1:1", "localhost:11211", "[::1]:11211", "cache-1.example.:65535"] {
            assert_eq!(error(good), None, "{good}");
        }
        for (bad, cause) in [
            ("localhost", "not host:port"),
            ("::1:11211", "not host:port"),
            ("udp://localhost:1", "not host:port"),
            ("http://localhost:80/a", "xgen URL"),
            (":1", "not host:port"),
            ("224.1:1", "not host:port"),
            ("0xe0000001:1", "not host:port"),
            ("localhost:0", "bad port"),
            ("localhost:65536", "bad port"),
            ("0.0.0.0:1", "no host"),
            ("255.255.255.255:1", "broadcast"),
            ("224.0.0.1:1", "multicast"),
            ("[ff02::1]:1", "multicast"),
            ("[::ffff:224.0.0.1]:1", "multicast"),
        ] {
            assert!(error(bad).is_some_and(|error| error.contains(cause)), "{bad}");
        }
    }
}
