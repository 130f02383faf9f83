//! What to do about an error, where its words say.

/// The first entry that has any of its signs in a message gives the remedy.
const REMEDIES: &[(&[&str], &str)] = &[
    (&["seems to speak TLS"], "use https://, rediss://, memcached+tls:// or --tls"),
    (&["speaks no TLS"], "check the port, or use http://, redis:// or memcached://"),
    (&["unknown issuer"], "name the issuer's certificate with --cacert, or check nothing with -k"),
    (&["for another name"], "give the certificate's name with --sni, or check nothing with -k"),
    (
        &["certificate has expired", "not valid yet"],
        "check this machine's clock, renew the certificate, or check nothing with -k",
    ),
    (
        &["X.509 v1", "signature is not valid"],
        "name the server's own certificate with --cacert, or check nothing with -k",
    ),
    (&["wants a client certificate"], "give one with --cert and --key"),
    (&["refused the client certificate"], "give --cert one that the server's CA has signed"),
    (&["TLS versions and ciphers"], "check --tls-version and --cipher; xgen has TLS 1.2 and 1.3"),
    (
        &["unauthenticated", "status 32: "],
        "log in with target.username, and XGEN_PASSWORD or target.password",
    ),
    (&["seems to speak SSH"], "check the port"),
    (&["seems to speak"], "set target.protocol to that, or check the port"),
    (
        &["out of local ports"],
        "reconnect less often, use fewer connections, widen net.ipv4.ip_local_port_range, or \
         set net.ipv4.tcp_tw_reuse=1",
    ),
    (&["out of file descriptors"], "raise `ulimit -n` or fs.file-max, or use fewer connections"),
    (&["out of memory for sockets"], "use fewer connections"),
    (
        &["NOAUTH", "WRONGPASS", "ERR AUTH", "invalid password"],
        "check the password, in XGEN_PASSWORD or target.password",
    ),
    (&["NOPERM"], "check target.username and that user's permissions"),
    (&["DENIED"], "give the server a password, or turn its protected mode off"),
    (&["DB index"], "check target.database"),
    (&["READONLY"], "this is a replica, so give its primary's address"),
    (&["LOADING"], "wait until the server has loaded its data"),
    (&["MOVED", "ASK ", "CLUSTERDOWN"], "this is a node of a Redis Cluster, so add --cluster"),
    (
        &["CROSSSLOT"],
        "in a Redis Cluster a command's keys must share a hash tag; add --cluster, or write one",
    ),
    (&["cluster support disabled"], "this is no Redis Cluster, so leave out --cluster"),
    (&["in a loop", "cluster was down", "TRYAGAIN until"], "see `redis-cli --cluster check`"),
    (
        &["WRONGTYPE"],
        "choose a workload.keys.prefix that holds no other data; a preload stores strings",
    ),
    (
        &["too large", "Too large"],
        "use smaller values, or raise the server's limit on an item's size",
    ),
    (
        &["OOM ", "out of memory", "Out of memory"],
        "give the server more memory, or use fewer keys or smaller values",
    ),
    (
        &["max number of clients", "Too many open connections"],
        "use fewer connections, or raise the server's limit",
    ),
    (&["connection was refused"], "check the address and the port"),
    (&["no route", "connection timed out"], "check the address, the route and any firewall"),
    (&["queue of new connections"], "raise the server's backlog, or use fewer connections"),
    (&["permission to connect"], "check the socket's permissions and any firewall"),
    (&["greeting got no answer"], "check target.protocol, and that the server is not stuck"),
];

fn for_status(status: u16) -> Option<&'static str> {
    Some(match status {
        401 | 403 | 407 => "check the request's credentials",
        404 | 410 => "check the path and the Host header",
        405 | 501 => "check the method",
        413 => "send a smaller body, or raise the server's limit",
        414 | 431 => "shorten the path or the headers",
        429 => "lower the load, or raise the server's rate limit",
        _ => return None,
    })
}

pub fn remedy_for(message: &str) -> Option<&'static str> {
    let status = match message.split_once("the status was ") {
        Some((_, status)) => Some(status),
        None => message.strip_prefix("HTTP/1.").and_then(|rest| rest.split(' ').nth(1)),
    };
    match status {
        Some(status) => status.parse().ok().and_then(for_status),
        None => {
            let fits = |signs: &[&str]| signs.iter().any(|sign| message.contains(sign));
            REMEDIES.iter().find(|(signs, _)| fits(signs)).map(|&(_, remedy)| remedy)
        }
    }
}

/// The message, and after it the remedy if one is known.
pub fn with_remedy(message: &str) -> String {
    let (remedy, message) = (remedy_for(message), message.trim_end_matches('.'));
    remedy.map_or(message.to_owned(), |remedy| format!("{message}; {remedy}"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_remedy_fits_the_error_or_is_left_out() {
        for (message, remedy) in [
            ("NOAUTH Authentication required.", "XGEN_PASSWORD"),
            ("READONLY You can't write against a read only replica.", "primary"),
            ("LOADING Redis is loading the dataset in memory", "wait until"),
            ("MOVED 3999 127.0.0.1:6381", "Cluster"),
            ("OOM command not allowed when used memory > 'maxmemory'.", "more memory"),
            ("SERVER_ERROR object too large for cache", "item's size"),
            ("HTTP/1.1 404 Not Found", "the path"),
            ("HTTP/1.1 413 Request Entity Too Large", "smaller body"),
            ("login: the status was 401", "credentials"),
        ] {
            let text = with_remedy(message);
            assert!(text.split_once("; ").is_some_and(|it| it.1.contains(remedy)), "{text}");
        }
        for message in ["HTTP/1.1 500 out of memory", "ERR syntax error", "HTTP/1.1"] {
            assert_eq!(with_remedy(message), message);
        }
    }
}
