use std::collections::BTreeSet;

use super::{Way, answered};
use crate::lab::{Nginx, Xgen};

on_every_stream!(
    every_method_arrives_as_written,
    every_framing_of_a_reply_is_read_whole,
    statuses_match_the_access_log,
    a_limit_of_requests_per_connection_is_no_error,
);

fn xgen<'a>(way: &'a Way, server: &Nginx, path: &str) -> Xgen<'a> {
    way.xgen("http", &way.target(&server.address, &server.socket)).set("workload.http.path", path)
}

fn every_method_arrives_as_written(way: &Way) {
    let server = Nginx::start(&way.lab.server);
    let host = if way.transport == "unix" { "localhost" } else { &server.address };
    for method in ["GET", "HEAD", "POST", "PUT", "PATCH", "DELETE"] {
        let has_body = method.starts_with('P');
        let mut xgen = xgen(way, &server, "/item/__key__?size=__value_size__")
            .set("workload.http.method", method)
            .set("workload.http.headers.X-Test", "a b")
            .set("workload.keys.strategy", "sequential");
        if has_body {
            xgen = xgen.set("workload.http.body", "v=__data__");
        }
        let results = xgen.concurrency(2, 8).requests(200).run();

        assert_eq!(results.expect_all_answered(), 200);
        assert_eq!(answered(&results, &method.to_lowercase()), 200);
        let log = server.take_log(200);
        for line in &log {
            assert_eq!([&*line.method, &line.host, &line.x_test], [method, host, "a b"]);
            assert_eq!(line.content_length, if has_body { "34" } else { "-" });
        }
        let paths: BTreeSet<_> = log.iter().map(|line| line.path.clone()).collect();
        assert_eq!(paths, (0..200).map(|index| format!("/item/key:{index}?size=32")).collect());
        assert!(log.iter().map(|line| &line.connection).collect::<BTreeSet<_>>().len() <= 2);
    }
}

fn every_framing_of_a_reply_is_read_whole(way: &Way) {
    let server = Nginx::start(&way.lab.server);
    for (name, len, depth, requests) in
        [("chunked", 100_000, 4, 40), ("until-close", 100_000, 1, 20), ("large", 12 << 20, 2, 3)]
    {
        server.add_file(name, len);
        let xgen = xgen(way, &server, &format!("/{name}")).set("target.timeout", "25s");
        let results = xgen.concurrency(2, depth).requests(requests).run();

        assert_eq!(results.expect_all_answered(), requests, "{name}");
        assert!(server.take_log(requests).iter().all(|line| line.status == "200"));
        let each = results.total("rx_bytes") / requests;
        assert!((len..len + 1000).contains(&(each as usize)), "{name}: {each} bytes");
    }
}

fn statuses_match_the_access_log(way: &Way) {
    let server = Nginx::start(&way.lab.server);
    let results = xgen(way, &server, "/status/__key__")
        .set("workload.keys", "{ prefix = '', n = 6 }")
        .concurrency(2, 4)
        .requests(600)
        .run();

    let log = server.take_log(600);
    let logged = |status: &str| log.iter().filter(|line| line.status == status).count() as u64;
    for status in ["200", "204", "302", "304", "404", "503"] {
        assert_eq!(results.total(&format!("statuses.{status}")), logged(status), "{status}");
    }
    assert_eq!(results.total("errors"), logged("404") + logged("503"));
    assert_eq!(results.total("ok") + results.total("errors"), 600);
}

fn a_limit_of_requests_per_connection_is_no_error(way: &Way) {
    let server = Nginx::start(&way.lab.server);
    let results = xgen(way, &server, "/limited").concurrency(4, 1).requests(300).run();

    assert_eq!(results.expect_all_answered(), 300);
    let log = server.take_log(300);
    assert!(log.iter().map(|line| &line.connection).collect::<BTreeSet<_>>().len() >= 300 / 7);
}
