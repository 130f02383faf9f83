//! Redis Cluster and ketama, against real servers and their own counts.

use std::fs;

use serde_json::Value;

use crate::lab::{
    Backend, Lab, Memcached, Process, Redis, Results, Shell, count, figure, make_certificates,
    wait_until,
};

on_both_backends!(a_cluster_through_resharding_and_failover);

const NODE: &str = "--cluster-enabled yes --cluster-node-timeout 600 --repl-diskless-sync-delay 0";
const URL: &str = "redis://192.0.2.2:7000";

fn addresses(nodes: &[Redis]) -> String {
    Vec::from_iter(nodes.iter().map(|it| it.address.as_str())).join(" ")
}

fn await_agreement(nodes: &[Redis]) {
    let known = format!("cluster_known_nodes:{}", nodes.len());
    let is_ready = |info: String| info.contains("cluster_state:ok") && info.contains(&known);
    wait_until("the nodes agree", || nodes.iter().all(|it| is_ready(it.ask("cluster info"))));
}

fn row<'a>(results: &'a Results, node: &Redis) -> &'a Value {
    results.parts("servers").into_iter().find(|it| it["address"] == *node.address).unwrap()
}

fn sum_of_counters(node: &Redis) -> u64 {
    let script = "local s = 0 for _, key in ipairs(redis.call('keys', 'n:*')) do \
                  s = s + redis.call('get', key) end return s";
    node.number(&format!("eval {} 0", script.replace(' ', "\t")))
}

fn a_cluster_through_resharding_and_failover(lab: &Lab, backend: Backend) {
    let (shell, cli) = (Shell::new(lab), |line: &str| {
        lab.server.run(&format!("redis-cli --cluster {line} --cluster-yes"))
    });
    let mut nodes =
        Vec::from_iter((7000..7006).map(|port| Redis::with_flags(&lab.server, port, NODE)));
    cli(&format!("create {} --cluster-replicas 1", addresses(&nodes)));
    await_agreement(&nodes);
    keys_go_to_their_nodes(&shell, backend, &nodes);

    // The new node has another IP address, and gets its first slot during the run.
    lab.server.run("ip address add 192.0.2.3/24 dev lab0");
    let mut new = Redis::with_flags(
        &lab.server,
        7006,
        &format!("{NODE} --bind 192.0.2.3 --cluster-announce-ip 192.0.2.3"),
    );
    new.address = "192.0.2.3:7006".into();
    nodes.iter().for_each(|it| _ = it.ask("cluster meet 192.0.2.3 7006"));
    nodes.push(new);
    await_agreement(&nodes);
    let (from, to) = (&nodes[0], &nodes[6]);
    let [from_id, to_id] = [from, to].map(|it| it.ask("cluster myid"));
    let flags = "--cluster -c 2 -R 6k -n 20000 --keys 200 --set workload.keys.prefix=n: \
                 --set workload.operations.operation=incr -o r.html";
    let mut run = shell.start_run(backend, &format!("{URL} {flags}"));
    run.wait_until("the load begins", |_| !from.ask("keys n:*").is_empty());
    let key = from.ask("keys n:*").lines().next().unwrap().to_owned();
    let slot = from.ask(&format!("cluster keyslot {key}"));
    to.ask(&format!("cluster setslot {slot} importing {from_id}"));
    from.ask(&format!("cluster setslot {slot} migrating {to_id}"));
    let keys = from.ask(&format!("cluster getkeysinslot {slot} 1000")).replace('\n', " ");
    from.ask(&format!("migrate 192.0.2.3 7006  0 5000 keys {keys}"));
    run.wait_until("xgen has followed an ASK", |_| to.calls("asking") > 0 && to.calls("incr") > 0);
    _ = [to, from, &nodes[1], &nodes[2]]
        .map(|it| it.ask(&format!("cluster setslot {slot} node {to_id}")));
    let check = format!("redis-cli --cluster check {} || true", from.address);
    wait_until("they agree on the slot", || lab.server.shell(&check).contains("All nodes agree"));
    cli(&format!(
        "reshard {} --cluster-from {from_id} --cluster-to {to_id} --cluster-slots 500",
        from.address
    ));
    let results = shell.finish_run(backend, run);
    let primaries = [&nodes[0], &nodes[1], &nodes[2], to];
    assert_eq!(results.expect_all_answered(), 20_000);
    assert_eq!(primaries.map(sum_of_counters).iter().sum::<u64>(), 20_000);
    assert!(results.total("redirects") > 0 && count(row(&results, to), "ok") > 0);
    assert_eq!(results.json["slot_moves"][0]["to"], *to.address);
    assert!(shell.read("r.html").contains("moved from 192.0.2.2:7000 to 192.0.2.3:7006"));
    a_primary_is_killed(&shell, backend, &mut nodes);
}

fn keys_go_to_their_nodes(shell: &Shell, backend: Backend, nodes: &[Redis]) {
    shell.run(&format!("{URL} -n 50"), 0).expect_output("add --cluster");
    nodes.iter().for_each(|it| _ = it.ask("config resetstat"));
    let mix = "workload.operations={ strategy = 'weighted', commands = [{ name = 'get' }, { name = 'mget' }] }";
    let load = format!("-c 2 -n 600 --keys 995 --set \"{mix}\" --set workload.verify=1");
    // The first seed is not there.
    let results = shell.results(
        backend,
        &format!("redis://192.0.2.2:1,192.0.2.2:7003 --cluster {load} --preload"),
    );
    assert_eq!(
        [results.expect_all_answered(), results.total("misses"), results.total("redirects")],
        [600, 0, 0]
    );
    assert_eq!(results.total("verified"), results.total("hits"));
    for node in &nodes[..3] {
        assert_eq!(count(row(&results, node), "ok"), node.calls("get") + node.calls("mget"));
        assert_eq!(node.ask("wait 1 0"), "1");
    }
    wait_until("the replicas are listed and full", || {
        nodes[3..].iter().map(|it| it.number("dbsize")).sum::<u64>() == 995
            && nodes[0].ask("cluster slots").matches("192.0.2.2").count() == 6
    });
    let results = shell.results(backend, &format!("{URL} --read-replicas {load}"));
    let on_replicas = nodes[3..].iter().map(|it| it.calls("get") + it.calls("mget")).sum();
    assert_eq!([results.expect_all_answered(), results.total("misses")], [on_replicas, 0]);

    let commands = "--command 'MULTI; SET a:{__key__} 1; GET b:{__key__}; EXEC' --command 'INCR total' \
                    --command 'HSET user:__key__ f __rand_int__' --command 'MSET __key__ 1 __key2__ 2'";
    let results =
        shell.results(backend, &format!("{URL} --cluster -c 1 -n 200 --keys 50 {commands}"));
    assert_eq!([results.expect_all_answered(), results.total("redirects")], [200, 0]);
}

fn a_primary_is_killed(shell: &Shell, backend: Backend, nodes: &mut [Redis]) {
    let flags = "--cluster -c 2 -R 1k -n 4000 --keys 300 --ratio 1:1";
    let (before, mut run) =
        (nodes[1].calls("get"), shell.start_run(backend, &format!("{URL} {flags}")));
    run.wait_until("the load begins", |_| nodes[1].calls("get") > before + 20);
    nodes[1].process.kill();
    let results = shell.finish_run(backend, run);
    let (dead, moved) = (row(&results, &nodes[1]), &results.json["slot_moves"][0]);
    assert_eq!(
        [results.total("ok") + results.total("errors"), results.total("scheduled")],
        [4000; 2]
    );
    assert!(
        results.total("errors") <= 2 && count(&results.json["operations"]["get"], "errors") == 0
    );
    assert!(figure(dead, "latency_us.max") > 500e3 && figure(dead, "out_of_reach_s") > 0.5);
    let promoted = nodes.iter().find(|it| moved["to"] == *it.address).unwrap();
    assert!(moved["from"] == dead["address"] && promoted.ask("role").starts_with("master"));
}

#[test]
fn a_cluster_over_tls_and_a_server_that_is_none() {
    let Some(lab) = Lab::new() else { return };
    let shell = Shell::new(&lab);
    make_certificates(shell.folder());
    let tls = "--tls-cluster yes --tls-cert-file @/server.pem --tls-key-file @/server.key --tls-ca-cert-file @/ca.pem \
               --tls-auth-clients no".replace('@', shell.folder().to_str().unwrap());
    let start =
        |port| Redis::with_flags(&lab.server, 0, &format!("{NODE} {tls} --tls-port {port}"));
    let (nodes, _alone) = ([7000, 7001].map(start), Redis::start(&lab.server));
    let url = "rediss://192.0.2.2:7000 --cluster --cacert ca.pem -c 2 -n 300";
    shell.run(url, 1).expect_message(&["knows of no slots"]);
    shell.run(&format!("{URL} --cluster"), 1).expect_message(&["seems to speak TLS"]);
    shell.run("redis://192.0.2.2 --cluster", 1).expect_message(&["leave out --cluster"]);
    nodes[0].ask("cluster addslotsrange 0 8191");
    nodes[1].ask("cluster addslotsrange 8192 16383");
    nodes[0].ask("cluster meet 192.0.2.2 7001");
    await_agreement(&nodes);
    for (backend, sum) in [(Backend::Socket, 300), (Backend::Xdp, 600)] {
        let results = shell.results(backend, url);
        assert_eq!(
            [results.expect_all_answered(), count(&results.json, "tls.handshakes")],
            [300, 4]
        );
        assert_eq!(nodes[0].calls("get") + nodes[1].calls("get"), sum);
    }
}

#[test]
fn after_a_ketama_preload_every_get_through_nutcracker_hits() {
    let Some(lab) = Lab::new() else { return };
    let (shell, servers) = (Shell::new(&lab), Memcached::several(&lab.server, 3));
    // Each has nutcracker's settings and ends of its servers' lines, and then xgen's settings.
    let pools = [
        ("hash: fnv1a_64", ["1", "1", "1"], "{}", "get"),
        ("hash: md5", ["3", "1", "7"], "{ hash = 'md5', weights = [3, 1, 7] }", "get"),
        (
            "hash_tag: \"{}\"",
            ["2 a", "1 b", "1 c"],
            "{ names = ['a', 'b', 'c'], weights = [2, 1, 1], hash_tags = true }",
            "mget",
        ),
    ];
    let mut config = String::new();
    for (port, (setting, ends, ..)) in (1..).zip(pools) {
        config += &format!(
            "p{port}:\n  listen: 192.0.2.2:{port}\n  distribution: ketama\n  {setting}\n  servers:\n"
        );
        config.extend(
            servers.iter().zip(ends).map(|(it, end)| format!("   - {}:{end}\n", it.address)),
        );
    }
    fs::write(shell.folder().join("proxy.yml"), config).unwrap();
    let line = ["nutcracker", "-c", "proxy.yml", "-a", "127.0.0.1"];
    let mut proxy = Process::spawn(lab.server.command().current_dir(shell.folder()).args(line));
    proxy.wait_until("it listens", |_| lab.server.listens_on(3));
    for (port, (.., ketama, operation)) in (1..).zip(pools) {
        let tags = if operation == "mget" { "--set workload.keys.per_tag=10" } else { "" };
        let load = format!(
            "--keys 2000 --key-dist sequential -n 2000 -c 2 --pipeline 16 {tags} \
             --set workload.keys.prefix=é{port}: --set workload.operations.operation={operation}"
        );
        let direct = format!(
            "memcached://192.0.2.2,192.0.2.2:11212,192.0.2.2:11213 --preload \
             --set target.placement=ketama --set \"target.ketama={ketama}\""
        );
        for target in [direct, format!("memcached://192.0.2.2:{port}")] {
            let results = shell.results(Backend::Socket, &format!("{target} {load}"));
            assert_eq!(
                [results.expect_all_answered(), results.total("misses")],
                [2000, 0],
                "{ketama}"
            );
        }
        assert_eq!(servers.iter().map(|it| it.stat("curr_items")).sum::<u64>(), port * 2000);
    }
}
