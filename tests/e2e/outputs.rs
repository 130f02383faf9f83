//! A run as seen from outside: its files, its metrics and its view on a terminal.

use std::fs;
use std::io::{Read, Write};
use std::net::TcpStream;

use base64::Engine;
use hdrhistogram::Histogram;
use hdrhistogram::serialization::Deserializer;
use hdrhistogram::serialization::interval_log::{IntervalLogIterator, LogEntry};
use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::lab::{Host, PROGRAM, Process, Responder, xgen_in};

/// Flags for 200 requests a second.
fn load(server: &Responder) -> String {
    let patient = "--set target.timeout=30s";
    format!("--target {} --protocol memcached-ascii --rate 200 {patient}", server.address)
}

/// The file of a run of 300 requests in two intervals. Its name does not give the format away.
fn written_as(format: &str) -> String {
    let (host, folder) = (Host::loopback(), TempDir::new().unwrap());
    let server = Responder::start(&host);
    let profile = format!(
        "experiment = {{ name = '<b>&', requests = 300 }}\n\
         output = {{ format = '{format}', file = 'new/run.out' }}"
    );
    fs::write(folder.path().join("p.toml"), profile).unwrap();
    xgen_in(&host, &folder, &format!("-P p.toml {}", load(&server))).finish().expect_status(0);
    fs::read_to_string(folder.path().join("new/run.out")).unwrap()
}

#[test]
fn the_csv_has_every_request() {
    let text = written_as("csv");
    let mut table = csv::Reader::from_reader(text.as_bytes());
    let ok = table.headers().unwrap().iter().position(|name| name == "ok").unwrap();
    let counts = table.records().map(|row| row.unwrap()[ok].parse::<u64>().unwrap());
    assert_eq!(counts.sum::<u64>(), 300, "{text}");
}

#[test]
fn hdrhistogram_reads_every_request_from_the_log() {
    let (text, mut count) = (written_as("hlog"), 0);
    for entry in IntervalLogIterator::new(text.as_bytes()) {
        let LogEntry::Interval(interval) = entry.unwrap() else { continue };
        let bytes = base64::prelude::BASE64_STANDARD.decode(interval.encoded_histogram()).unwrap();
        let histogram: Histogram<u64> = Deserializer::new().deserialize(&mut &bytes[..]).unwrap();
        assert!((histogram.max() as f64 / 1e6 - interval.max()).abs() < 0.001, "{text}");
        count += histogram.len();
    }
    assert_eq!(count, 300, "{text}");
}

#[test]
fn the_page_has_charts_and_keeps_a_name_as_text() {
    let page = written_as("html");
    assert!(page.contains("<svg") && page.contains("&lt;b&gt;&amp;"), "{page}");
    assert!(!page.contains("<b>&") && !page.contains("NaN"), "{page}");
}

fn get(address: &str, path: &str) -> String {
    let (mut stream, mut reply) = (TcpStream::connect(address).unwrap(), String::new());
    stream.write_all(format!("GET {path} HTTP/1.1\r\nHost: xgen\r\n\r\n").as_bytes()).unwrap();
    stream.read_to_string(&mut reply).unwrap();
    reply
}

#[track_caller]
fn metric(reply: &str, name: &str) -> f64 {
    let value = reply.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(' '));
    value.unwrap_or_else(|| panic!("no {name} in {reply}")).parse().unwrap()
}

#[test]
fn prometheus_sees_the_run_so_far() {
    let (host, folder) = (Host::loopback(), TempDir::new().unwrap());
    let server = Responder::start(&host);
    let flags = format!("{} --duration 50s --prometheus", load(&server));
    let mut run = xgen_in(&host, &folder, &format!("{flags} 0"));
    let address = |run: &Process| {
        Some(run.output().split_once("http://")?.1.split_once("/metrics")?.0.to_owned())
    };
    run.wait_until("it serves metrics", |run| address(run).is_some());
    let address = address(&run).unwrap();
    assert!(address.starts_with("127.0.0.1:"));

    // A client that says nothing must not keep the others out.
    let _silent = TcpStream::connect(&address).unwrap();
    let mut reply = String::new();
    run.wait_until("two intervals are in", |_| {
        reply = get(&address, "/metrics");
        metric(&reply, "xgen_ok_total") > 300.0
    });
    let ok = metric(&reply, "xgen_ok_total");
    assert_eq!(metric(&reply, "xgen_misses_total"), ok);
    assert_eq!(metric(&reply, "xgen_latency_seconds_count"), ok);
    let median = metric(&reply, "xgen_latency_seconds{quantile=\"0.5\"}");
    let mean = metric(&reply, "xgen_latency_seconds_sum") / ok;
    assert!([median, mean].iter().all(|seconds| (1e-6..2.0).contains(seconds)), "{reply}");
    assert!(get(&address, "/").starts_with("HTTP/1.1 404"));

    let second = xgen_in(&host, &folder, &format!("{flags} {address}")).finish();
    second.expect_status(2).expect_message(&["another address"]);
    run.signal(Signal::SIGINT);
    run.finish().expect_status(130);
    assert!(server.stop()["get"] as f64 >= ok);
}

#[test]
fn only_a_capable_terminal_gets_the_live_view() {
    let host = Host::loopback();
    let server = Responder::start(&host);
    let line = format!("stty rows 24 cols 80; '{PROGRAM}' {} --duration 1.5s", load(&server));
    for (terminal, draws) in [("xterm", true), ("dumb", false)] {
        let mut script = host.command();
        script.env("TERM", terminal).args(["script", "-qec", &line, "/dev/null"]);
        let screen = Process::spawn(&mut script).finish().expect_status(0).stdout;
        assert_eq!(screen.contains('\x1b'), draws, "{screen}");
        assert_eq!(screen.contains("/s of 200"), draws, "{screen}");
        assert_eq!(screen.contains("/s   p50"), !draws, "{screen}");
    }
}
