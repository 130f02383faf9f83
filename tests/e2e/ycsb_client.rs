//! `xgen ycsb-client`, against `xgen serve`.

use std::fs;
use std::io::{BufRead, BufReader, Write};
use std::net::TcpListener;

use tempfile::TempDir;

use crate::lab::{Finished, Host, IFACE, Lab, Responder, Results, xgen_in};

fn server(host: &Host) -> Responder {
    Responder::speaking(host, "ycsb-line", &format!("{}:0", host.address))
}

fn client(host: &Host, folder: &TempDir, flags: &str) -> Finished {
    xgen_in(host, folder, &format!("ycsb-client --duration 300ms {flags}")).finish()
}

/// What follows the label on its line of stdout.
#[track_caller]
fn after<'a>(run: &'a Finished, label: &str) -> &'a str {
    let mut found = run.stdout.lines().filter_map(|line| line.strip_prefix(label));
    found.next().unwrap_or_else(|| panic!("no {label}: {run}"))
}

#[test]
fn it_reports_the_ok_replies_that_the_servers_gave_on_both_backends() {
    let Some(lab) = Lab::new() else { return };
    let folder = TempDir::new().unwrap();
    let mut rows = "workload,workers,keys,throughput_ops_sec,avg_latency_ms\n".to_owned();
    for (backend, iface) in [("socket", String::new()), ("xdp", format!("--iface {IFACE}"))] {
        let servers = [server(&lab.server), server(&lab.server)];
        let [one, two] = servers.each_ref().map(|server| server.address.clone());
        let flags = format!(
            "--addr {one} --addr {two} --workers 3 --keys 100 --csv new/runs.csv \
             --output run.json {iface}"
        );
        let run = client(&lab.client, &folder, &flags).expect_status(0);
        let results = Results::read(&folder.path().join("run.json"), run);
        assert_eq!(results.json["backend"]["name"], backend);

        let served = servers.map(Responder::stop);
        assert!(served.iter().all(|it| it["set"] > 0) && results.total("errors") > 0);
        let operations: u64 = served.iter().map(|it| it["set"] + it["hits"]).sum();
        assert_eq!(results.json["total"]["service_us"]["count"], operations);
        let rate =
            results.total("ok_in_window") as f64 / results.json["elapsed_s"].as_f64().unwrap();
        let latency = after(&results.process, "Avg latency: ").strip_suffix(" ms").unwrap();
        let row = format!("ycsb-a,3,100,{rate:.2},{latency}\n");
        let expected = format!(
            "[ycsb-client] addrs=[{one} {two}] workload=ycsb-a workers=3 keys=100\n\
             Benchmark completed\nTotal ops: {operations}\nThroughput: {rate:.2} ops/sec\n\
             Avg latency: {latency} ms\nRESULT:{row}"
        );
        assert_eq!(results.process.stdout, expected);
        rows += &row;
    }
    assert_eq!(fs::read_to_string(folder.path().join("new/runs.csv")).unwrap(), rows);
}

#[test]
fn reads_of_an_empty_store_count_for_nothing_and_bring_a_warning() {
    let (host, folder) = (Host::loopback(), TempDir::new().unwrap());
    let server = server(&host);
    let run = |workload: &str| {
        let flags = format!("--addr {} --workload {workload}", server.address);
        client(&host, &folder, &flags)
    };
    let empty = run("ycsb-c").expect_status(1);
    assert_eq!(after(&empty, "RESULT:"), "ycsb-c,1,6,0.00,0.00");
    empty.expect_message(&["got ERR", "store them first"]);

    run("ycsb-a").expect_status(0);
    let full = run("ycsb-c").expect_status(0);
    assert!(after(&full, "Total ops: ") != "0" && !full.stderr.contains("ERR"), "{full}");
}

#[test]
fn a_server_that_refuses_everything_gives_no_throughput() {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let flags = format!("--addr {}", listener.local_addr().unwrap());
    std::thread::spawn(move || {
        let (mut stream, _) = listener.accept().unwrap();
        for _ in BufReader::new(stream.try_clone().unwrap()).lines().map_while(Result::ok) {
            _ = stream.write_all(b"ERR\n");
        }
    });
    let run = client(&Host::loopback(), &TempDir::new().unwrap(), &flags);
    assert_eq!(after(&run, "Total ops: "), "0");
    run.expect_message(&["got ERR"]);
}

#[test]
fn the_printed_profile_has_the_tools_keys_values_and_mix() {
    let (host, folder) = (Host::loopback(), TempDir::new().unwrap());
    for (workload, writes) in [("ycsb-a", 1850..=2150), ("ycsb-b", 140..=260), ("ycsb-c", 0..=0)] {
        let flags = format!("--addr 127.0.0.1:1 --workload {workload} --print-profile");
        let profile = client(&host, &folder, &flags).expect_status(0).stdout;
        fs::write(folder.path().join("p.toml"), profile).unwrap();
        let sample = "sample -P p.toml -n 4000 --set experiment.seed=1";
        let sample = xgen_in(&host, &folder, sample).finish().expect_status(0).stdout;

        let rows: Vec<Vec<_>> = sample.lines().skip(1).map(|it| it.split(',').collect()).collect();
        let keys = std::collections::BTreeSet::from_iter(rows.iter().map(|row| row[5]));
        assert_eq!(Vec::from_iter(keys), ["k0", "k1", "k2", "k3", "k4", "k5"]);
        let sets = Vec::from_iter(rows.iter().filter(|row| row[4] == "set"));
        assert!(writes.contains(&sets.len()) && sets.iter().all(|row| row[7] == "100"));
    }
}

#[test]
fn bad_flags_send_nothing_and_keep_earlier_rows() {
    let (host, folder) = (Host::loopback(), TempDir::new().unwrap());
    let server = server(&host);
    fs::write(folder.path().join("runs.csv"), "kept\n").unwrap();
    fs::write(folder.path().join("wide.csv"), b"\xff\xfek\0").unwrap();
    for (flags, phrase) in [
        ("--workload ycsb-d", "ycsb-a, ycsb-b, ycsb-c"),
        ("--workers 0", "--workers"),
        ("--keys 0", "--keys"),
        ("--workers 3 --threads 2", "multiple of --threads"),
        ("--csv .", "directory"),
        ("--csv wide.csv", "UTF-16"),
        ("--csv runs.csv --output ./runs.csv", "would replace it"),
    ] {
        let run = client(&host, &folder, &format!("--addr {} {flags}", server.address));
        run.expect_status(2).expect_message(&[phrase]);
    }
    assert_eq!(fs::read_to_string(folder.path().join("runs.csv")).unwrap(), "kept\n");
    assert!(server.stop().values().all(|&count| count == 0));
}

#[test]
fn go_flags_and_a_preload_make_every_read_a_hit() {
    let (host, folder) = (Host::loopback(), TempDir::new().unwrap());
    let server = server(&host);
    let flags = format!("-addr {} -workload=ycsb-c -workers 2 -keys=50 -preload", server.address);
    let run = client(&host, &folder, &flags).expect_status(0);

    let served = server.stop();
    assert_eq!(served["set"], 50);
    assert_eq!(after(&run, "Total ops: "), served["hits"].to_string());
    // Each worker and the preload probe with one get.
    assert_eq!(served["misses"], 3);
    assert!(after(&run, "RESULT:").starts_with("ycsb-c,2,50,"));
}
