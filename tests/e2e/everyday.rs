//! One-line runs from a URL and flags, checked against the servers' own counts.

use std::fs;

use serde_json::Value;

use crate::lab::{Backend, Lab, Memcached, Nginx, Redis, Results, Shell, count, figure};

on_both_backends!(http_flags, redis_commands, memcached_and_its_own_figures);

fn http_flags(lab: &Lab, backend: Backend) {
    let (shell, nginx) = (Shell::new(lab), Nginx::start(&lab.server));
    fs::write(shell.folder().join("body"), b"\xff\0__key__").unwrap();
    let flags = "-c 3 -n 400 -X purge -H 'X-Test: a: b' --body @body --path 3:/a --path '/b?c=d'";
    let results = shell.results(backend, &format!("http://{} {flags}", nginx.address));
    let log = nginx.take_log(results.expect_all_answered());
    assert!(
        log.iter().all(|it| [&it.method, &it.x_test, &it.content_length] == ["PURGE", "a: b", "9"])
    );
    for (path, expected) in [("/a", 250..350), ("/b?c=d", 50..150)] {
        let seen = log.iter().filter(|it| it.path == path).count() as u64;
        assert!(expected.contains(&seen) && seen == count(&results.json["operations"][path], "ok"));
    }
}

fn redis_commands(lab: &Lab, backend: Backend) {
    let (shell, redis) = (Shell::new(lab), Redis::start(&lab.server));
    redis.ask("acl setuser ann on >p@/s3cret ~* +@all");
    let flags = "-n 600 --keys 300 --pipeline 4 --server-stats -l trace -o r.html \
        --command 'MULTI; INCR n; SET __key__ __data__; GET __key2__; EXEC' \
        --command 'MGET __key__ __key2__' --command 'SADD s __rand_int__'";
    let results =
        shell.results(backend, &format!("redis://ann:p%40%2Fs3cret@{}/2 {flags}", redis.address));
    assert_eq!(results.expect_all_answered(), 600);
    let ok = |row: &str| count(&results.json["operations"][row], "ok");
    assert_eq!(
        [results.total("hits"), results.total("misses")],
        ["keyspace_hits", "keyspace_misses"].map(|it| redis.stat(it))
    );
    assert_eq!(
        [ok("multi+incr+set+get+exec"), ok("mget")],
        [redis.number("-n 2 get n"), redis.calls("mget")]
    );
    assert_eq!(redis.ask("-n 2 srandmember s").len(), 12);
    let counted = &results.json["servers"][0]["counted"];
    assert_eq!(
        [count(counted, "by_server"), count(counted, "by_xgen")],
        [600 + 4 * redis.calls("exec"); 2]
    );
    assert!(
        !format!("{}{}{}", results.process.stderr, results.json, shell.read("r.html"))
            .contains("s3cret")
    );
}

fn memcached_and_its_own_figures(lab: &Lab, backend: Backend) {
    let (shell, memcached) = (Shell::new(lab), Memcached::start(&lab.server));
    let flags =
        "-R 1k -d 1.5s --warmup 300ms --ratio 1:4 --keys 500 --preload --server-stats -o r.html";
    let results = shell.results(
        backend,
        &format!("memcached+udp://{} {flags} --qos 'hits>=100%'", lab.server.address),
    );
    let server = &results.json["servers"][0];
    assert_eq!(
        count(server, "counted.by_server"),
        memcached.stat("cmd_get") + memcached.stat("cmd_set") - 500
    );
    assert_eq!(server["counted"]["by_server"], server["counted"]["by_xgen"]);
    let last = server["stats"].as_array().unwrap().last().unwrap();
    assert_eq!(
        ["items", "memory_bytes", "evictions"].map(|it| count(last, it)),
        [500, memcached.stat("bytes"), 0]
    );
    assert!(
        figure(last, "cpu") >= 0.0 && figure(last, "start_s") + figure(last, "length_s") >= 1.49
    );
    let page = shell.read("r.html");
    for part in
        ["The server&#39;s items", "Latency histogram", "memcached-ascii at 192.0.2.2:11211 · 20"]
    {
        assert!(page.contains(part), "{part}");
    }
}

#[test]
fn another_client_shows_in_the_servers_count_and_evictions_add_up() {
    let Some(lab) = Lab::new() else { return };
    let (shell, redis) = (Shell::new(&lab), Redis::start(&lab.server));
    redis.ask("config set maxmemory 3mb maxmemory-policy allkeys-random");
    let flags = "-R 500 -d 2s --ratio 1:0 --value-size 8KiB --server-stats -o r.json";
    let mut run = shell.start(&format!("$XGEN redis+unix://{} {flags}", redis.socket.display()));
    run.wait_until("the load begins", |_| redis.calls("set") > 0);
    redis.ask("ping");
    let results = Results::read(&shell.folder().join("r.json"), run.finish().expect_status(0));
    let sent = results.total("sent");
    assert!(
        results.json["verdict"]["warnings"]
            .to_string()
            .contains(&format!("counted {} requests where xgen sent {sent}", sent + 1))
    );
    let evictions: u64 = results.json["servers"][0]["stats"]
        .as_array()
        .unwrap()
        .iter()
        .map(|it| count(it, "evictions"))
        .sum();
    assert!((1..=redis.stat("evicted_keys")).contains(&evictions));
}

#[test]
fn connections_that_do_not_divide_among_the_threads_are_all_opened() {
    let Some(lab) = Lab::new() else { return };
    let (shell, memcached) = (Shell::new(&lab), Memcached::start(&lab.server));
    let before = memcached.stat("total_connections");
    let printed = shell.run(&format!("memcached://{} -t 2 -c 7 -n 700 -o -", memcached.address), 0);
    let json: Value = serde_json::from_str(&printed.stdout).unwrap();
    assert_eq!([memcached.stat("total_connections") - before, memcached.stat("cmd_get")], [7, 700]);
    assert_eq!([0, 1].map(|it| count(&json["workers"][it], "ok")), [400, 300]);
    assert!(printed.stderr.contains("Outcome    ok"));
}

#[test]
fn a_terminal_gets_one_screen_and_the_whole_table_when_asked() {
    let Some(lab) = Lab::new() else { return };
    let (shell, memcached) = (Shell::new(&lab), Memcached::start(&lab.server));
    let command = format!("$XGEN memcached://{} -d 300ms", memcached.address);
    let plain = shell.on_terminal(&format!("TERM=dumb {command}"));
    assert!(
        plain.lines().count() <= 22 && plain.lines().all(|it| it.chars().count() <= 80),
        "{plain}"
    );
    assert!(
        plain.contains("MB/s in") && !plain.contains("Worker") && !plain.contains('\x1b'),
        "{plain}"
    );
    assert!(shell.on_terminal(&command).contains("\x1b[32mok"));
    assert!(shell.on_terminal(&format!("NO_COLOR=1 {command}")).contains("Outcome    ok"));
    assert!(shell.on_terminal(&format!("{command} -v")).contains("Worker"));
}

#[test]
fn a_build_fails_on_a_missed_condition_and_on_a_regression() {
    let Some(lab) = Lab::new() else { return };
    let (shell, redis) = (Shell::new(&lab), Redis::start(&lab.server));
    let url = format!("redis://{} -c 1 -n 20 --timeout 30s", redis.address);
    assert!(
        shell.run(&format!("{url} --qos 'hits>90%'"), 1).stdout.contains("goal over 90%: MISSED")
    );
    // Of 100 keys that each miss at first, all are then there.
    shell.run(&format!("{url} --keys 100 --repeat 3 -o cold.json -o cold.trials.csv"), 0);
    assert_eq!((redis.calls("get"), shell.read("cold.trials.csv").lines().count()), (80, 4));
    let warm = shell.run(&format!("{url} --keys 100 --repeat 3 --preload -o warm.json"), 0);
    assert!(warm.stdout.contains("Over 3 runs") && redis.calls("set") == 100);
    assert!(
        shell
            .run("compare cold.json warm.json --fail-if 'hits<-1%'", 0)
            .stdout
            .contains("+100.00pt better")
    );
    let failed =
        shell.run("compare warm.json cold.json --fail-if 'hits<-1%' -o c.md -o c.html -o -", 1);
    let json: Value = serde_json::from_str(&failed.stdout).unwrap();
    assert!(json["passed"] == false && failed.stderr.contains("exceeds the noise"));
    assert!(shell.read("c.md").contains("| Hit ratio | 100.00% | 0.00% | -100.00pt worse |"));
    assert!(shell.read("c.html").contains("<td class=\"bad\">-100.00pt worse"));
}

#[test]
fn a_curve_leads_its_page_and_an_interrupted_search_has_an_answer() {
    let Some(lab) = Lab::new() else { return };
    let (shell, nginx) = (Shell::new(&lab), Nginx::start(&lab.server));
    let url = format!("http://{}/ -d 200ms --timeout 30s --qos 'p99<20s'", nginx.address);
    shell.run(&format!("sweep {url} --rates 100,200 --repeat 2 -o s.trials.csv -o s.html"), 0);
    let (csv, page) = (shell.read("s.trials.csv"), shell.read("s.html"));
    assert!(csv.lines().skip(1).map(|it| &it[..4]).eq(["100,", "100,", "200,", "200,"]), "{csv}");
    assert!(page.find("p99 goal").unwrap() < page.find("class=\"tiles\"").unwrap());

    let mut search = shell.start(&format!("$XGEN search {url} -R 10 -o peak.json"));
    search.wait_until("a trial is over", |it| it.output().contains("trial at"));
    search.signal(nix::sys::signal::Signal::SIGINT);
    let finished = search.finish().expect_status(130);
    let json: Value = serde_json::from_str(&shell.read("peak.json")).unwrap();
    assert!(figure(&json, "search.rate_per_s") >= 10.0);
    assert!(finished.stdout.contains("the search did not finish"));
}
