//! Checks a target's `host:port` without resolving it.

use std::net::{IpAddr, SocketAddr};

use super::error::Result;
use super::tree::Node;

pub fn checked(node: &Node) -> Result<String> {
    let address = node.text().trim();
    match fault(address) {
        None => Ok(address.to_owned()),
        Some(fault) => Err(node.error(format!("{address:?} {fault}"))),
    }
}

fn fault(address: &str) -> Option<&'static str> {
    const MALFORMED: &str =
        "is not host:port; write it like 127.0.0.1:11211, cache1:11211 or [::1]:11211";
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
            assert_eq!(fault(good), None, "{good}");
        }
        for (bad, cause) in [
            ("localhost", "not host:port"),
            ("::1:11211", "not host:port"),
            ("udp://localhost:1", "not host:port"),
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
            assert!(fault(bad).is_some_and(|fault| fault.contains(cause)), "{bad}");
        }
    }
}
