//! Servers that the release preloaded still give a hit with the right value for every key.

use std::io::{BufRead, BufReader, Write};
use std::net::TcpStream;

use base64::prelude::{BASE64_STANDARD, Engine};
use serde::Deserialize;
use serde_json::Value;

use crate::program::{Server, expect_exit, xgen};

#[derive(Deserialize)]
struct Preload {
    protocol: String,
    servers: usize,
    profile: String,
    /// The server's index, the key, and the value in base64.
    items: Vec<(usize, String, String)>,
}

fn store(server: &Server, protocol: &str, key: &str, value: &[u8]) {
    let (start, end, expected) = match protocol {
        "ycsb-line" => (format!("SET {key} "), "\n", "OK"),
        _ => (format!("set {key} 0 0 {}\r\n", value.len()), "\r\n", "STORED"),
    };
    let mut stream = TcpStream::connect(&server.address).unwrap();
    stream.write_all(&[start.as_bytes(), value, end.as_bytes()].concat()).unwrap();
    assert_eq!(BufReader::new(stream).lines().next().unwrap().unwrap(), expected);
}

#[test]
fn what_the_release_stored_still_verifies() {
    let preloads: std::collections::BTreeMap<String, Preload> =
        toml::from_str(include_str!("../release-0.1/stored.toml")).unwrap();
    for (name, Preload { protocol, servers, profile, items }) in preloads {
        let servers: Vec<_> = (0..servers).map(|_| Server::start(&protocol)).collect();
        for (server, key, value) in &items {
            store(&servers[*server], &protocol, key, &BASE64_STANDARD.decode(value).unwrap());
        }
        let folder = tempfile::tempdir().unwrap();
        let [input, output] = ["profile.toml", "run.json"].map(|it| folder.path().join(it));
        std::fs::write(&input, profile).unwrap();
        let addresses: Vec<_> = servers.iter().map(|it| it.address.as_str()).collect();
        // Enough uniform draws to take in every key.
        let requests = 30 * items.len();
        let args = format!(
            "--protocol {protocol} --target {} --set experiment.requests={requests} \
             --set experiment.seed=2 --set workload.verify=1 --set target.timeout=20s",
            addresses.join(",")
        );
        expect_exit(xgen(&args).arg("-P").arg(input).arg("-o").arg(&output), 0);
        let result: Value = serde_json::from_slice(&std::fs::read(output).unwrap()).unwrap();
        assert_eq!(result["total"]["verified"], requests, "{name}");
        assert_eq!(result["key_popularity"]["distinct_keys"], items.len(), "{name}");
    }
}
