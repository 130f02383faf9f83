//! TLS and logins, against the real servers and their own counts.

use std::fs;

use crate::lab::{
    Backend, Lab, Memcached, Nginx, Process, Redis, Results, Shell, count, figure,
    make_certificates,
};

on_both_backends!(memcached, redis_with_a_client_certificate, nginx_and_virtual_users, failures);

fn shell_with_certificates(lab: &Lab) -> Shell<'_> {
    let shell = Shell::new(lab);
    make_certificates(shell.folder());
    shell
}

/// memcached on this port. It also has a plain one, 100 higher, over which it is asked.
fn tls_memcached(lab: &Lab, shell: &Shell, port: u16, name: &str) -> Memcached {
    let path = shell.folder().join(name);
    let files = format!("ssl_chain_cert={0}.pem,ssl_key={0}.key", path.display());
    let plain = format!("-l notls:192.0.2.2:{}", port + 100);
    let flags = format!("-Z -o {files} -l 192.0.2.2:{port} {plain}");
    Memcached::with_flags(&lab.server, port + 100, &flags)
}

/// TLS is on port 6380.
fn tls_redis(lab: &Lab, shell: &Shell) -> Redis {
    let flags = "--tls-port 6380 --tls-cert-file @/server.pem --tls-key-file @/server.key \
                 --tls-ca-cert-file @/ca.pem";
    Redis::with_flags(&lab.server, 6379, &flags.replace('@', shell.folder().to_str().unwrap()))
}

fn agreed(results: &Results) -> String {
    format!("{}{}", results.json["tls"]["versions"], results.json["tls"]["ciphers"])
}

fn handshakes(results: &Results) -> [u64; 2] {
    ["tls.handshakes", "tls.resumptions"].map(|it| count(&results.json, it))
}

fn memcached(lab: &Lab, backend: Backend) {
    let shell = shell_with_certificates(lab);
    let server = tls_memcached(lab, &shell, 11211, "server");
    let before = server.stat("total_connections");
    let flags = "memcached+tls://192.0.2.2 --cacert ca.pem -c 3 --pipeline 4 -n 600 --ratio 1:2 \
                 --keys 20 --preload --value-size 1-100000 --set workload.verify=1 --server-stats";
    let results = shell.results(backend, flags);
    assert_eq!(results.expect_all_answered() + 20, server.stat("cmd_get") + server.stat("cmd_set"));
    assert_eq!(results.total("verified"), server.stat("get_hits"));
    assert_eq!(count(&results.json["servers"][0], "counted.by_server"), 600);
    // The preload has a connection of its own, and so has whoever reads the server's figures.
    assert_eq!([handshakes(&results)[0], server.stat("total_connections") - before], [4, 5]);
    assert_eq!(agreed(&results), r#"["1.3"]["TLS_AES_256_GCM_SHA384"]"#);
    assert!(figure(&results.json, "tls.handshake_us.p50") > 0.0);
    assert!(results.process.stdout.contains("4 handshakes"));
    assert_eq!(server.stat("ssl_handshake_errors"), 0);
}

fn redis_with_a_client_certificate(lab: &Lab, backend: Backend) {
    let shell = shell_with_certificates(lab);
    let redis = tls_redis(lab, &shell);
    let url = "rediss://192.0.2.2:6380 --cacert ca.pem --cert client.pem --key client.key -c 1 \
               -n 45 --set target.reconnect_every=10 -l trace";
    for (flags, expected, resumptions) in [
        ("--cipher TLS_CHACHA20_POLY1305_SHA256", r#"["1.3"]["TLS_CHACHA20_POLY1305_SHA256"]"#, 4),
        ("--no-resume --sni cache.test", r#"["1.3"]["TLS_AES_256_GCM_SHA384"]"#, 0),
        (
            "--tls-version 1.2 --cipher ECDHE-ECDSA-AES128-GCM-SHA256",
            r#"["1.2"]["TLS_ECDHE_ECDSA_WITH_AES_128_GCM_SHA256"]"#,
            4,
        ),
    ] {
        redis.ask("config resetstat");
        let results = shell.results(backend, &format!("{url} {flags}"));
        // One connection was this test's own.
        assert_eq!(
            handshakes(&results),
            [redis.stat("total_connections_received") - 1, resumptions]
        );
        assert_eq!(
            (results.expect_all_answered(), &*agreed(&results)),
            (redis.calls("get"), expected)
        );
        let said = format!("{}{}", results.json, results.process);
        assert!(!said.contains(shell.read("client.key").lines().nth(1).unwrap()));
    }
}

const SCENARIO: &str = "[scenario]
users = 2
ramp_up = 0
think = 0
session_length = 2
operations = [{ name = 'visit', requests = [{ path = '/enter', redirects = true, contains = 's=1' }] }]
";

fn nginx_and_virtual_users(lab: &Lab, backend: Backend) {
    let shell = shell_with_certificates(lab);
    let nginx = Nginx::with_tls(&lab.server, &shell.folder().join("server"));
    nginx.add_file("large", 300_000);
    let results = shell.results(backend, "https://192.0.2.2/large --cacert ca.pem -c 2 -n 20");
    assert_eq!(nginx.take_log(results.expect_all_answered()).len(), 20);
    assert!((6_000_000..6_010_000).contains(&results.total("rx_bytes")));

    // The second request of a visit follows a redirect to https://, with a Secure cookie.
    fs::write(shell.folder().join("users.toml"), SCENARIO).unwrap();
    let results = shell.results(backend, "https://192.0.2.2 --cacert ca.pem -P users.toml -n 4");
    assert_eq!((results.expect_all_answered(), nginx.take_log(16).len()), (8, 16));
    assert_eq!(handshakes(&results)[0], 5, "one for each session, and one in set-up");

    // 8 Mbit/s carry the file in 0.3 s, less what a throttle allows ahead.
    let slow = SCENARIO.replace("'/enter', redirects = true, contains = 's=1'", "'/large'");
    let class = "classes = [{ name = 'slow', bandwidth_mbps = 8 }]";
    fs::write(shell.folder().join("slow.toml"), slow + class).unwrap();
    let results = shell.results(backend, "https://192.0.2.2 -k -P slow.toml -n 1");
    assert!(
        results.expect_all_answered() == 2 && figure(&results.json, "total.latency_us.min") > 2e5
    );
}

fn failures(lab: &Lab, backend: Backend) {
    let shell = shell_with_certificates(lab);
    let names = ["server", "expired", "client", "own", "own-v1", "own-expired"];
    let _servers =
        Vec::from_iter((1..).zip(names).map(|(port, it)| tls_memcached(lab, &shell, port, it)));
    let _redis = tls_redis(lab, &shell);
    let _nginx = Nginx::with_tls(&lab.server, &shell.folder().join("server"));
    let line = |flags: &str| format!("{} -c 1 -n 3", flags.replace('@', "://192.0.2.2:"));
    for (flags, phrases) in [
        ("memcached+tls@1", ["unknown issuer", "--cacert"]),
        ("memcached+tls@4 --cacert ca.pem", ["unknown issuer", "-k"]),
        ("memcached+tls@5 --cacert own.pem", ["unknown issuer", "-k"]),
        ("memcached+tls@1 --cacert ca.pem --sni other.test", ["another name", "--sni"]),
        ("memcached+tls@1 --cacert server.pem --sni other.test", ["another name", "--sni"]),
        ("memcached+tls@2 --cacert ca.pem", ["has expired", "clock"]),
        ("memcached+tls@6 --cacert own-expired.pem", ["has expired", "clock"]),
        ("memcached+tls@3 --cacert ca.pem", ["X.509 v1", "own certificate"]),
        (
            "memcached+tls@1 -k --cipher ECDHE-RSA-AES128-GCM-SHA256",
            ["none of the TLS", "--cipher"],
        ),
        ("rediss@6380 -k", ["wants a client certificate", "--cert"]),
        ("rediss@6380 -k --tls-version 1.2", ["wants a client certificate", "--cert"]),
        ("rediss@6380 -k --cert own.pem --key own.key", ["refused the client certificate", "CA"]),
        ("https@8080", ["speaks no TLS", "http://"]),
        ("memcached@1", ["seems to speak TLS", "memcached+tls://"]),
        ("redis@6380", ["seems to speak TLS", "rediss://"]),
        ("http@443", ["seems to speak TLS", "https://"]),
    ] {
        shell.run(&format!("{} {}", line(flags), backend.flags()), 1).expect_message(&phrases);
    }
    for flags in ["4 -k", "5 -k", "2 -k", "4 --cacert own.pem", "5 --cacert own-v1.pem"] {
        for version in ["1.2", "1.3"].into_iter().filter(|_| backend == Backend::Socket) {
            let flags = line(&format!("memcached+tls@{flags} --tls-version {version}"));
            assert_eq!(shell.results(backend, &flags).expect_all_answered(), 3);
        }
    }
}

#[test]
fn the_systems_roots_are_trusted_and_bad_files_are_named() {
    let Some(lab) = Lab::new() else { return };
    let shell = shell_with_certificates(&lab);
    let _server = tls_memcached(&lab, &shell, 11211, "server");
    let url = "memcached+tls://192.0.2.2 -n 3";
    shell.start(&format!("env SSL_CERT_FILE=ca.pem $XGEN {url}")).finish().expect_status(0);
    for (flags, phrase) in [
        ("--cacert ca.key", "no certificate"),
        ("--cacert none.pem", "cannot read"),
        ("--cert client.pem", "no private key"),
        ("--cert client.pem --key own.key", "another certificate"),
        ("--key client.key", "--cert"),
        ("--cert client.pem --key \"$(cat client.key)\"", "name of a file"),
        ("--set \"target.tls.key=$(cat client.key)\"", "name of a file"),
        ("--cipher RC4", "TLS_AES_128_GCM_SHA256"),
        ("--cipher TLS_AES_128_GCM_SHA256 --tls-version 1.2", "other version"),
    ] {
        let said = shell.run(&format!("{url} {flags}"), 2).stderr;
        assert!(said.contains(phrase), "{said}");
        assert!(!said.contains(shell.read("client.key").lines().nth(1).unwrap()), "{said}");
    }
}

#[test]
fn memcached_takes_a_login_in_each_protocol() {
    let Some(lab) = Lab::new() else { return };
    let shell = Shell::new(&lab);
    let sasl = "mech_list: plain\nsasldb_path: ./sasldb\n";
    for (name, text) in [("users", "ann:s3cret\n"), ("memcached.conf", sasl), ("in", "s3cret")] {
        fs::write(shell.folder().join(name), text).unwrap();
    }
    shell.start("saslpasswd2 -p -a memcached -c -f sasldb ann <in").finish().expect_status(0);
    let start = |flags: &str| {
        let line = format!("memcached -u root -v -l 192.0.2.2 {flags}");
        let mut server = lab.server.command();
        server.current_dir(shell.folder());
        Process::spawn(server.env("SASL_CONF_PATH", ".").args(line.split(' ')))
    };
    let mut servers = [start("-p 1 -Y users"), start("-p 2 -S")];
    for (server, port) in servers.iter_mut().zip(1..) {
        server.wait_until("it listens", |_| lab.server.listens_on(port));
    }
    for (scheme, port) in [("memcached", 1), ("memcached-meta", 1), ("memcached-binary", 2)] {
        let url = |login| format!("{scheme}://{login}192.0.2.2:{port} -n 50 --server-stats");
        let results = shell.results(Backend::Socket, &url("ann:s3cret@"));
        assert_eq!(count(&results.json["servers"][0], "counted.by_server"), 50);
        assert_eq!(results.expect_all_answered(), 50);
        assert!(!format!("{}{}", results.json, results.process.stderr).contains("s3cret"));
        shell
            .start(&format!("env XGEN_PASSWORD=s3cret $XGEN {}", url("ann@")))
            .finish()
            .expect_status(0);
        shell.run(&url("ann:wrong@"), 1).expect_message(&["refused the user", "XGEN_PASSWORD"]);
        shell.run(&url("ann@"), 2).expect_message(&["needs a password"]);
        shell.run(&url(""), 1).expect_message(&["target.username"]);
    }
}
