//! Stalls and losses must show in the percentiles.

use std::thread::sleep;
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;

use crate::lab::{Backend, Lab, Memcached, figure};

on_both_backends!(a_stalled_server_shows_in_p99, loss_makes_p99_a_lower_bound);

fn a_stalled_server_shows_in_p99(lab: &Lab, backend: Backend) {
    let mut server = Memcached::start(&lab.server);
    let run = lab
        .xgen(backend, server.address)
        .flag("--rate", 8000)
        .flag("--duration", "5s")
        .concurrency(16, 1)
        .start_loading(&server);
    sleep(Duration::from_millis(500));
    server.signal(Signal::SIGSTOP);
    let stopped = Instant::now();
    sleep(Duration::from_secs(1));
    server.signal(Signal::SIGCONT);
    let stall_ms = stopped.elapsed().as_secs_f64() * 1e3;
    let results = run.results(0);

    assert!(results.total("scheduled").abs_diff(40_000) <= 1);
    assert_eq!(results.total("ok"), server.stat("cmd_get"));
    let ms = |path| figure(&results.json["total"], path) / 1e3;
    // The slowest 1% are the 400 requests that fell due in the stall's first 50 ms. A busy machine
    // adds to that, so the exact figure is checked in virtual time.
    assert!(ms("latency_us.p99") > stall_ms - 80.0, "after {stall_ms} ms");
    // Only 16 requests were with the server: timing from the send would have hidden the stall.
    assert!(ms("service_us.p99") < 500.0);
    assert!(ms("service_us.max") > 900.0);
    assert!(ms("send_lag_us.p99") > 900.0);
}

fn loss_makes_p99_a_lower_bound(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    // Every 50th datagram that has "get " after its UDP and memcached headers: probes pass.
    lab.server.filter("udp dport 11211 @th,128,32 0x67657420 numgen inc mod 50 == 0 counter drop");
    let results = lab
        .xgen(backend, server.address)
        .set("target.timeout", "1s")
        .concurrency(16, 4)
        .requests(2000)
        .run();

    assert_eq!(lab.server.filtered_packets(), 40);
    assert_eq!((results.total("ok"), results.total("timeouts")), (1960, 40));
    assert_eq!(server.stat("cmd_get"), 1960);
    assert_eq!(results.total("latency_us.count"), 2000);
    let [p95, bound, p99] = ["p95", "lower_bound_from", "p99"]
        .map(|name| figure(&results.json["total"]["latency_us"], name));
    assert!(p95 < bound && bound <= p99 && p99 >= 999e3, "{p95} {bound} {p99}");
    assert!(results.process.stdout.contains("lower bound"));
}
