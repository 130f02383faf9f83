//! Replays against the real servers and their own counts.

use std::fs;

use crate::lab::{Backend, Lab, Memcached, Nginx, Redis, Shell, count};

on_both_backends!(a_cache_trace, a_monitor_capture, an_access_log);

const CAPTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/traces");

/// Every operation once for each of 20 keys, in an order that the server's counts depend on.
fn write_twitter_trace(shell: &Shell) {
    let steps = "get append add add gets cas replace append prepend get delete get";
    let line = |(step, key)| format!("5,key{key},9,40,1,{step},600\n");
    let lines = steps.split(' ').flat_map(|step| (0..20).map(move |key| line((step, key))));
    let text =
        String::from_iter(lines) + "5,kept,9,7,1,set,600\n5,n,1,0,1,incr,0\n5,n,1,0,1,decr,0";
    fs::write(shell.folder().join("t.zst"), zstd::encode_all(text.as_bytes(), 1).unwrap()).unwrap();
}

fn a_cache_trace(lab: &Lab, backend: Backend) {
    let (shell, server) = (Shell::new(lab), Memcached::start(&lab.server));
    write_twitter_trace(&shell);
    for scheme in ["memcached", "memcached-binary", "memcached-meta", "memcached+udp"] {
        server.reset_stats();
        let flags = format!("replay t.zst {scheme}://{} -c 3 --speed max", server.address);
        let results = shell.results(backend, &flags);
        assert_eq!(results.expect_all_answered(), 243, "{scheme}");
        let names =
            ["get_hits", "get_misses", "cmd_set", "cas_badval", "delete_hits", "incr_misses"];
        assert_eq!(names.map(|it| server.stat(it)), [40, 40, 141, 20, 20, 1], "{scheme}");
        assert_eq!(["hits", "misses"].map(|it| results.total(it)), [40, 40]);
        assert_eq!(server.take("kept~~~~~", 7).len(), 7);
    }
    let redis = Redis::start(&lab.server);
    let results = shell.results(backend, &format!("replay t.zst redis://{} -R 2k", redis.address));
    assert!((590..=600).contains(&redis.number("ttl kept~~~~~")));
    assert_eq!(results.total("hits"), redis.stat("keyspace_hits") - 1);
    let skipped = results.json["trace"]["skipped"].as_object().unwrap();
    assert_eq!(skipped["prepend, which redis lacks"], 20);
    let skipped: u64 = skipped.values().map(|it| it.as_u64().unwrap()).sum();
    assert_eq!(results.total("sent") + skipped, 243);
}

fn a_monitor_capture(lab: &Lab, backend: Backend) {
    let (shell, server) = (Shell::new(lab), Redis::start(&lab.server));
    let url = format!("redis://{} -c 2 --pipeline 3 --speed max", server.address);
    shell
        .results(backend, &format!("replay {CAPTURES}/redis-monitor.txt {url}"))
        .expect_all_answered();
    let names = ["get", "set", "mget", "hset", "del", "eval", "multi", "exec", "incr"];
    assert_eq!(names.map(|it| server.calls(it)), [550, 268, 45, 37, 34, 34, 32, 32, 66]);

    let line = |n: u32| format!("1.{n:06} [{0} c:{0}] \"RPUSH\" \"list\" \"{n}\"\n", 1 + n % 5);
    let text = String::from_iter((0..50).map(line)) + "2.000000 [0 c:1] \"FLUSHALL\"\n";
    fs::write(shell.folder().join("m"), text).unwrap();
    let results = shell.results(backend, &format!("replay - {url} <m"));
    assert_eq!(count(&results.json, "trace.skipped.FLUSHALL"), 1);
    for database in 1..=5 {
        let pushed = Vec::from_iter((database - 1..50).step_by(5).map(|n| n.to_string()));
        assert_eq!(server.ask(&format!("-n {database} lrange list 0 -1")), pushed.join("\n"));
    }
}

fn an_access_log(lab: &Lab, backend: Backend) {
    let (shell, server) = (Shell::new(lab), Nginx::start(&lab.server));
    let flags =
        format!("replay {CAPTURES}/nginx-combined.log http://{} --speed max", server.address);
    for (allow, posts) in [("", 0), ("--allow POST", 64)] {
        let results = shell.results(backend, &format!("{flags} {allow}"));
        let log = server.take_log(results.expect_all_answered());
        let counts =
            ["GET", "HEAD", "POST"].map(|it| log.iter().filter(|l| l.method == it).count());
        assert_eq!(counts, [512, 21, posts]);
        assert!(results.process.stdout.contains("3 lines that are no request"));
    }
}

#[test]
fn a_trace_follows_each_placement_and_a_search_finds_a_speed() {
    let Some(lab) = Lab::new() else { return };
    let (shell, servers) = (Shell::new(&lab), Memcached::several(&lab.server, 2));
    write_twitter_trace(&shell);
    let url = format!("t.zst memcached://{},{}", servers[0].address, servers[1].address);
    for placement in ["shard", "ketama", "round-robin"] {
        servers.iter().for_each(Memcached::reset_stats);
        let flags = format!("replay {url} --speed max --set target.placement={placement}");
        assert_eq!(shell.results(Backend::Socket, &flags).total("hits"), 40);
        assert!(servers.iter().all(|it| it.stat("get_hits") > 0));
    }
    let flags = format!("search --trace {url} --speed 4 --max-speed 8 --qos 'p50<5s'");
    let search = &shell.results(Backend::Socket, &flags).json["search"];
    assert_eq!(search["trials"][0]["speed"], 4.0);
}

#[test]
fn a_damaged_trace_gives_the_results_so_far() {
    let Some(lab) = Lab::new() else { return };
    let (shell, server) = (Shell::new(&lab), Memcached::start(&lab.server));
    let text = String::from_iter((0..30_000u64).map(|n| format!("1,{},1,1,1,get,0\n", n * n)));
    let archive = zstd::encode_all(text.as_bytes(), 1).unwrap();
    fs::write(shell.folder().join("cut"), &archive[..archive.len() / 2]).unwrap();
    fs::write(shell.folder().join("bad"), text.replacen(",9,1,", ",9,x,", 1)).unwrap();
    for (file, cause) in [("cut", "cut off"), ("bad", "bad:4")] {
        server.reset_stats();
        let flags =
            format!("replay {file} memcached://{} --speed max --pipeline 16", server.address);
        shell.run(&format!("{flags} -o r.json"), 1).expect_message(&[cause]);
        let sent = count(&serde_json::from_str(&shell.read("r.json")).unwrap(), "total.ok");
        assert!(sent > 0 && sent == server.stat("cmd_get"));
    }
}

#[test]
fn a_slow_pipe_is_blamed_on_the_reading() {
    let Some(lab) = Lab::new() else { return };
    let (shell, server) = (Shell::new(&lab), Memcached::start(&lab.server));
    let lines = "yes 1,k,1,1,1,get,0 | head -300";
    let flags = format!("replay <({lines}; sleep 2; {lines}) memcached://{} -R 1k", server.address);
    let verdict = shell.results(Backend::Socket, &flags).json["verdict"].to_string();
    assert!(verdict.contains("\"valid\":false") && verdict.contains("trace"), "{verdict}");
}
