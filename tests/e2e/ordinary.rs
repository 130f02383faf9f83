//! Servers as people really set them up, and mistakes in naming them.

use std::net::TcpStream;

use crate::lab::{Backend, Lab, Memcached, Nginx, Process, Redis};

on_both_backends!(
    pythons_server_takes_the_load,
    pipelining_survives_a_limit_on_requests,
    the_wrong_protocol_is_named,
);

const PYTHON_SERVER: &str = "import http.server as h, sys
h.HTTPServer((sys.argv[1], 8080), h.SimpleHTTPRequestHandler).serve_forever()";

fn pythons_server_takes_the_load(lab: &Lab, backend: Backend) {
    let (folder, ip) = (tempfile::tempdir().unwrap(), lab.server.address.to_string());
    // Python looks up its own name, which takes long if it tries the network.
    let script = format!("import socket; socket.getfqdn = str\n{PYTHON_SERVER}");
    let mut server = Process::spawn(
        lab.server.command().current_dir(&folder).args(["python3", "-c", &script, &ip]),
    );
    let address = format!("{ip}:8080");
    server.wait_until("Python listens", |_| {
        lab.server.enter(|| TcpStream::connect(&address).is_ok())
    });
    let xgen = lab.xgen(backend, &address).http().concurrency(16, 1).set("target.timeout", "30s");
    let results = xgen.requests(100).run();
    assert_eq!(results.expect_all_answered(), server.output().matches("\"GET / ").count() as u64);
}

fn pipelining_survives_a_limit_on_requests(lab: &Lab, backend: Backend) {
    let nginx = Nginx::start(&lab.server);
    let xgen = lab.xgen(backend, &nginx.address).http().set("workload.http.path", "/limited");
    let results = xgen.concurrency(2, 16).requests(1000).run();
    nginx.take_log(results.expect_all_answered());
    assert!(results.total("ok") == 1000 && results.total("retries") > 0);
}

fn the_wrong_protocol_is_named(lab: &Lab, backend: Backend) {
    let (redis, memcached) = (Redis::start(&lab.server), Memcached::start(&lab.server));
    for (address, protocol, named) in [
        (&redis.address, "memcached-binary", "redis"),
        (&redis.address, "memcached-ascii", "redis"),
        (&memcached.address.to_string(), "redis", "memcached-ascii"),
    ] {
        let xgen = lab
            .xgen(backend, address)
            .set("target.transport", "tcp")
            .set("target.protocol", protocol);
        xgen.expect_refusal(1, &[&format!("seems to speak {named}")]);
    }
}

#[test]
fn a_refused_preload_gets_the_remedy_for_its_error() {
    let Some(lab) = Lab::new() else { return };
    let redis = Redis::start(&lab.server);
    // No packet leaves for a primary on the server's own loopback.
    for (change, remedy) in
        [("replicaof 127.0.0.1 1", "primary"), ("config set requirepass x", "XGEN_PASSWORD")]
    {
        redis.ask(change);
        let xgen = lab.xgen(Backend::Socket, &redis.address).set("target.transport", "tcp");
        xgen.set("target.protocol", "redis")
            .set("workload.preload", true)
            .expect_refusal(1, &[remedy]);
    }
}

#[test]
fn every_shipped_profile_fits_the_schema() {
    let Some(lab) = Lab::new() else { return };
    let folder = tempfile::tempdir().unwrap();
    let schema =
        crate::lab::xgen_in(&lab.client, &folder, "schema").finish().expect_status(0).stdout;
    std::fs::write(folder.path().join("schema.json"), schema).unwrap();
    let mut validator = lab.client.command();
    validator.current_dir(&folder).args(["/usr/bin/python3", "-m", "jsonschema", "schema.json"]);
    let entries = ["profiles", "profiles/elgg", "benches"].map(|it| std::fs::read_dir(it).unwrap());
    let paths = entries.into_iter().flatten().map(|entry| entry.unwrap().path());
    for (number, path) in
        paths.filter(|it| it.extension().is_some_and(|it| it == "toml")).enumerate()
    {
        let profile: toml::Table = std::fs::read_to_string(path).unwrap().parse().unwrap();
        std::fs::write(
            folder.path().join(number.to_string()),
            serde_json::to_vec(&profile).unwrap(),
        )
        .unwrap();
        validator.args(["--instance", &number.to_string()]);
    }
    assert!(validator.get_args().len() > 40);
    Process::spawn(&mut validator).finish().expect_status(0);
}
