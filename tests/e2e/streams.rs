//! TCP under strain: loss, a server that dies, many connections, and names with several addresses.

use std::thread::sleep;
use std::time::Duration;

use nix::sys::signal::Signal;

use crate::lab::{Backend, Lab, Memcached, Xgen, figure};

on_both_backends!(
    large_values_arrive_whole_through_loss,
    a_restarted_server_leaves_the_counts_balanced,
    a_stalled_server_never_shifts_replies,
    ten_thousand_connections_take_under_64_kib_each,
    connections_are_replaced_on_request,
    each_address_of_a_name_is_tried,
    a_closed_port_is_named,
);

fn over_tcp(lab: &Lab, backend: Backend, target: impl ToString) -> Xgen<'_> {
    lab.xgen(backend, target).set("target.transport", "tcp")
}

fn large_values_arrive_whole_through_loss(lab: &Lab, backend: Backend) {
    const MIB: usize = 1 << 20;
    let far = lab.host_behind_server();
    let server = Memcached::start(&far);
    let run = |operation| {
        over_tcp(lab, backend, server.address)
            .operations(&[operation])
            .set(
                "workload.keys",
                format!("{{ strategy = 'sequential', n = 4, value_size = {MIB} }}"),
            )
            .set("target.timeout", "25s")
            .concurrency(4, 1)
            .requests(4)
            .run()
    };
    let stored =
        || (0..4).map(|index| server.take(&format!("key:{index}"), MIB)).collect::<Vec<_>>();
    run("set").expect_all_answered();
    let without_loss = stored();

    // Unless they are cut into segments first, the filter sees few and large packets.
    for host in [&lab.client, &far] {
        host.run("ip link set lab0 gso_max_segs 1");
    }
    lab.server.lose_one_packet_in(100);
    let (sets, gets) = (run("set"), run("get"));
    assert_eq!((sets.expect_all_answered(), gets.expect_all_answered()), (4, 4));
    assert!(sets.sum("workers", "retransmits") >= 20);
    assert!(far.kernel_counter("TcpRetransSegs") >= 20);
    let reply_len = MIB + "VALUE key:0 0 1048576\r\n\r\nEND\r\n".len();
    assert_eq!((gets.total("hits"), gets.total("rx_bytes")), (4, 4 * reply_len as u64));
    assert!(stored() == without_loss, "a value changed on its way");
}

fn a_restarted_server_leaves_the_counts_balanced(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    let xgen = over_tcp(lab, backend, server.address).flag("--rate", 2000).flag("--duration", "4s");
    let run = xgen.start_loading(&server);
    // A dying process closes its sockets one by one, so it might still accept a new connection.
    lab.server.filter("tcp flags syn reject with tcp reset");
    drop(server);
    lab.server.run("nft flush ruleset");
    sleep(Duration::from_millis(700));
    let server = Memcached::start(&lab.server);
    let results = run.results(0);

    assert!(results.total("scheduled").abs_diff(8000) <= 1);
    assert_eq!((results.total("resets"), results.total("reconnects")), (4, 4));
    assert!(results.total("connect_failures") >= 4);
    assert!(results.total("errors") <= 8 && results.total("unsent") == 0);
    assert!((1000..=results.total("ok")).contains(&server.stat("cmd_get")));
    assert!(figure(&results.json, "total.latency_us.max") > 650e3, "the outage is a wait");
    assert!(results.process.took < Duration::from_secs(8));
}

fn a_stalled_server_never_shifts_replies(lab: &Lab, backend: Backend) {
    let mut server = Memcached::start(&lab.server);
    // A binary reply names its request, so a shifted one would be an error.
    let run = over_tcp(lab, backend, server.address)
        .flag("--protocol", "memcached-binary")
        .set("target.timeout", "200ms")
        .flag("--rate", 200)
        .flag("--duration", "3s")
        .concurrency(2, 64)
        .start_loading(&server);
    for stall in [250, 1500] {
        server.signal(Signal::SIGSTOP);
        sleep(Duration::from_millis(stall));
        server.signal(Signal::SIGCONT);
        sleep(Duration::from_millis(200));
    }
    let results = run.results(0);

    assert!(results.total("timeouts") > 0 && results.total("reconnects") > 0);
    assert_eq!((results.total("errors"), results.total("strays")), (0, 0));
}

fn ten_thousand_connections_take_under_64_kib_each(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    let results = over_tcp(lab, backend, server.address)
        .under("time -f peak=%M")
        .set("target.timeout", "20s")
        .concurrency(10_000, 1)
        .requests(30_000)
        .run();

    assert_eq!(results.expect_all_answered(), 30_000);
    assert_eq!(server.stat("cmd_get"), 30_000);
    assert!(server.stat("total_connections") > 10_000 && results.total("reconnects") == 0);
    assert!(results.peak_kib() < 64 * 10_000);
}

fn connections_are_replaced_on_request(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    let before = server.stat("total_connections");
    let xgen = over_tcp(lab, backend, server.address).set("target.reconnect_every", 10);
    let results = xgen.concurrency(1, 4).requests(1005).run();

    assert_eq!(results.expect_all_answered(), 1005);
    assert_eq!(server.stat("cmd_get"), 1005);
    assert_eq!((results.total("reconnects"), results.total("resets")), (100, 0));
    assert_eq!(server.stat("total_connections") - before, 101);
    assert_eq!(lab.server.kernel_counter("TcpEstabResets"), 0, "each is closed in good order");
}

fn each_address_of_a_name_is_tried(lab: &Lab, backend: Backend) {
    let ipv6 = lab.add_ipv6();
    let folder = tempfile::tempdir().unwrap();
    let [hosts, wrapper] = ["hosts", "wrapper"].map(|name| folder.path().join(name));
    std::fs::write(&hosts, format!("{ipv6} cache\n{} cache\n", lab.server.address)).unwrap();
    let script = format!("mount --bind {} /etc/hosts && exec \"$@\"", hosts.display());
    std::fs::write(&wrapper, script).unwrap();

    // Whichever the resolver prefers, one of these is its second choice.
    for address in [ipv6, lab.server.address.into()] {
        let server = Memcached::start_at(&lab.server, address);
        let xgen = over_tcp(lab, backend, "cache:11211");
        let xgen = xgen.under(&format!("unshare --mount sh {}", wrapper.display()));
        assert_eq!(xgen.requests(100).run().expect_all_answered(), 100);
        assert_eq!(server.stat("cmd_get"), 100);
    }
}

fn a_closed_port_is_named(lab: &Lab, backend: Backend) {
    let address = format!("{}:11211", lab.server.address);
    over_tcp(lab, backend, &address).expect_refusal(1, &[&address, "nothing listens"]);
}
