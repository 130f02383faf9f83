//! What the XDP back end does to the two kernels, the queues and the interface's other traffic.

use std::net::UdpSocket;
use std::time::Duration;

use crate::lab::{Backend, IFACE, Lab, Memcached, Results, count};

#[test]
fn xdp_leaves_the_client_kernels_udp_counters_still() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let counters = || {
        ["UdpOutDatagrams", "UdpInDatagrams", "UdpNoPorts", "UdpInErrors"]
            .map(|name| lab.client.kernel_counter(name))
    };

    lab.xgen(Backend::Xdp, server.address).requests(2000).run().expect_all_answered();
    assert_eq!(counters(), [0; 4]);

    // The same counters do see a run on sockets. At a depth of 1, no datagrams are joined.
    lab.xgen(Backend::Socket, server.address)
        .concurrency(4, 1)
        .requests(2000)
        .run()
        .expect_all_answered();
    let [sent, received, ..] = counters();
    assert!(sent >= 2000 && received >= 2000, "{sent} sent, {received} received");
}

#[test]
fn the_servers_kernel_accepts_every_checksum() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    // Otherwise veth may vouch for a checksum. Zero means that there is none to check.
    lab.server.run(&format!("ethtool -K {IFACE} rx off"));
    lab.server.filter("udp checksum 0 counter");
    for (protocol, value_size) in [("memcached-ascii", 1), ("memcached-binary", 1201)] {
        // Keys of one to three digits make both odd and even lengths.
        lab.xgen(Backend::Xdp, server.address)
            .flag("--protocol", protocol)
            .operations(&["get", "mget", "set"])
            .set("workload.keys.value_size", value_size)
            .requests(3000)
            .run()
            .expect_all_answered();
    }

    assert!(lab.server.kernel_counter("UdpInDatagrams") >= 6000);
    for counter in ["UdpInCsumErrors", "UdpInErrors", "IpInHdrErrors", "IpExtInCsumErrors"] {
        assert_eq!(lab.server.kernel_counter(counter), 0, "{counter}");
    }
    assert_eq!(lab.server.filtered_packets(), 0, "datagrams without a checksum");
}

#[test]
fn other_traffic_keeps_working_during_a_run() {
    let Some(lab) = Lab::with_queues(2) else { return };
    let server = Memcached::start(&lab.server);
    let opened_before = server.connect_from(&lab.client);
    let run = lab.xgen(Backend::Xdp, server.address).flag("--rate", 5000).start_loading(&server);

    for (from, to) in [(&lab.client, &lab.server), (&lab.server, &lab.client)] {
        // ARP must get through too.
        from.run(&format!("ip neighbour flush dev {IFACE}"));
        from.run(&format!("ping -c 3 -i 0.05 -w 20 {}", to.address));
    }
    assert!(opened_before.ask("version").starts_with("VERSION"));
    assert!(server.connect_from(&lab.client).ask("version").starts_with("VERSION"));
    // Even UDP from the target itself passes, when it is for a port that is not xgen's.
    let socket = lab.client.enter(|| UdpSocket::bind((lab.client.address, 0))).unwrap();
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    socket.send_to(b"\0\0\0\0\0\x01\0\0version\r\n", server.address).unwrap();
    let mut reply = [0; 64];
    socket.recv(&mut reply).unwrap();
    assert!(reply[8..].starts_with(b"VERSION"));

    assert!(lab.client.xdp_program().is_some());
    let results = run.interrupt();
    assert_eq!(results.total("strays"), 0);
    assert_eq!(results.total("ok"), results.total("sent"));
}

/// Runs on several queues, and checks that replies reached each of them and that none was lost.
fn run_on_queues(queues: usize, workers: usize) -> Option<Results> {
    let lab = Lab::with_queues(queues)?;
    let server = Memcached::start(&lab.server);
    // The server's kernel picks a queue by a hash of the ports, so many ports reach them all.
    let results = lab
        .xgen(Backend::Xdp, server.address)
        .flag("--steering", "hand-over")
        .workers(workers)
        .concurrency(96 / workers, 1)
        .requests(6000)
        .run();

    assert_eq!(results.expect_all_answered(), 6000);
    assert_eq!(server.stat("cmd_get"), 6000);
    assert_eq!(lab.client.kernel_counter("UdpInDatagrams"), 0);
    assert_eq!(results.parts("workers").len(), workers);
    for queue in 0..queues {
        assert_ne!(redirected(&lab, queue), 0, "queue {queue} was idle");
    }
    Some(results)
}

/// The frames that the filter has taken on one of the client's queues.
pub fn redirected(lab: &Lab, queue: usize) -> u64 {
    let statistics = lab.client.run(&format!("ethtool -S {IFACE}"));
    let name = format!("rx_queue_{queue}_xdp_redirect: ");
    statistics.lines().find_map(|line| line.trim().strip_prefix(&name)).unwrap().parse().unwrap()
}

fn expect_hand_offs(results: &Results) {
    assert_eq!(results.json["backend"]["steering"], "hand-over");
    for worker in results.parts("workers") {
        let (handed_off, ok) = (count(worker, "handed_off"), count(worker, "ok"));
        assert!(0 < handed_off && handed_off < ok, "{handed_off} of {ok} were handed off");
    }
}

#[test]
fn one_worker_serves_four_queues() {
    let Some(results) = run_on_queues(4, 1) else { return };
    assert_eq!(results.sum("workers", "handed_off"), 0);
}

#[test]
fn fewer_workers_than_queues_hand_replies_over() {
    let Some(results) = run_on_queues(4, 2) else { return };
    expect_hand_offs(&results);
}

#[test]
fn as_many_workers_as_queues_hand_replies_over() {
    let Some(results) = run_on_queues(2, 2) else { return };
    expect_hand_offs(&results);
}
