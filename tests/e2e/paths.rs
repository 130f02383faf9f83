//! XDP on other paths than IPv4 to a neighbour with an MTU of 1500.

use std::net::UdpSocket;
use std::time::Duration;

use crate::lab::{Backend, IFACE, Lab, Memcached, Results, count};

const REQUESTS: u64 = 200;

/// SETs of `value_size` bytes, and GETs of which many need two datagrams, the first of them full.
fn load(lab: &Lab, interface: &str, server: &Memcached, value_size: usize) -> Results {
    for index in 0..20 {
        server.set(&format!("key:{index}"), &"v".repeat(2000));
    }
    server.reset_stats();
    let results = lab
        .xgen(Backend::Xdp, server.address)
        .interface(interface)
        .operations(&["get", "set"])
        .set("workload.keys.max", 60)
        .set("workload.keys.value_size", value_size)
        .requests(REQUESTS)
        .run();

    assert_eq!(results.expect_all_answered(), REQUESTS);
    assert_eq!(count(&results.json, "operations.get.ok"), server.stat("cmd_get"));
    assert_eq!(count(&results.json, "operations.set.ok"), server.stat("cmd_set"));
    assert_eq!(results.total("hits"), server.stat("get_hits"));
    assert!(results.total("hits") > 0);
    results
}

fn expect_kernel_bypassed(lab: &Lab) {
    for counter in ["UdpInDatagrams", "Udp6InDatagrams", "UdpOutDatagrams", "Udp6OutDatagrams"] {
        assert_eq!(lab.client.kernel_counter(counter), 0, "{counter}");
    }
}

#[track_caller]
fn expect_refusal(lab: &Lab, interface: &str, phrases: &[&str]) {
    lab.xgen(Backend::Xdp, "192.0.2.2:11211").interface(interface).expect_refusal(2, phrases);
}

#[test]
fn ipv6() {
    let Some(lab) = Lab::new() else { return };
    load(&lab, IFACE, &Memcached::start_at(&lab.server, lab.add_ipv6()), 32);
    expect_kernel_bypassed(&lab);
}

#[test]
fn a_target_behind_a_gateway() {
    let Some(lab) = Lab::new() else { return };
    let far = lab.host_behind_server();
    for address in [far.address.into(), "2001:db8:1::2".parse().unwrap()] {
        load(&lab, IFACE, &Memcached::start_at(&far, address), 32);
    }
    for counter in ["IpForwDatagrams", "Ip6OutForwDatagrams"] {
        assert!(lab.server.kernel_counter(counter) >= 2 * REQUESTS, "{counter}");
    }
    expect_kernel_bypassed(&lab);
}

#[test]
fn replies_in_fragments_on_a_small_mtu() {
    let Some(lab) = Lab::new() else { return };
    lab.set_mtu(1280);
    for (address, counter) in
        [(lab.server.address.into(), "IpReasmOKs"), (lab.add_ipv6(), "Ip6ReasmOKs")]
    {
        let server = Memcached::start_at(&lab.server, address);
        load(&lab, IFACE, &server, 32);
        assert!(lab.client.kernel_counter(counter) > 0, "{counter}");
        lab.xgen(Backend::Xdp, server.address)
            .operations(&["set"])
            .set("workload.keys.value_size", 1280)
            .expect_refusal(2, &["1280", "value_size"]);
    }
}

#[test]
fn a_jumbo_mtu_keeps_native_mode() {
    let Some(lab) = Lab::new() else { return };
    lab.set_mtu(9000);
    let results = load(&lab, IFACE, &Memcached::start(&lab.server), 1300);
    assert_eq!(results.json["backend"]["mode"], "native");
    expect_kernel_bypassed(&lab);
}

#[test]
fn a_frame_too_long_for_xdp_is_reported() {
    let Some(lab) = Lab::new() else { return };
    lab.set_mtu(9000);
    let server = Memcached::start(&lab.server);
    // memcached sends no such datagram, so a relay adds one before each reply to a GET.
    let bind = || lab.server.enter(|| UdpSocket::bind((lab.server.address, 0)).unwrap());
    let (front, back) = (bind(), bind());
    for socket in [&front, &back] {
        socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    }
    let xgen = lab.xgen(Backend::Xdp, front.local_addr().unwrap());
    let run = xgen.concurrency(1, 1).requests(10).start();
    let mut buffer = [0; 1500];
    while server.stat("cmd_get") < 10 {
        let (len, client) = front.recv_from(&mut buffer).unwrap();
        if buffer[8..len].starts_with(b"get ") {
            front.send_to(&[0; 8000], client).unwrap();
        }
        back.send_to(&buffer[..len], server.address).unwrap();
        let len = back.recv(&mut buffer).unwrap();
        front.send_to(&buffer[..len], client).unwrap();
    }

    let results = run.results(0);
    assert_eq!(results.total("ok"), 10);
    assert_eq!(results.sum("workers", "local_drops"), 10);
    assert_eq!(results.json["verdict"]["valid"], false);
}

#[test]
fn bridges_and_macvlans_are_refused() {
    let Some(lab) = Lab::new() else { return };
    lab.client.run(&format!("ip link add child up link {IFACE} type macvlan"));
    expect_refusal(&lab, "child", &["child is a virtual device (macvlan)", "--backend socket"]);
    lab.client.run("ip link delete child");
    lab.client.run("ip link add br0 up type bridge");
    lab.client.run(&format!("ip link set {IFACE} master br0"));
    expect_refusal(&lab, "br0", &["br0 is a bridge", "nomaster"]);
    expect_refusal(&lab, IFACE, &["member of the bridge br0", "nomaster"]);
}

/// Not every kernel has these link types.
mod in_guest {
    use super::*;

    #[test]
    #[ignore = "needs 8021q; scripts/guest runs it"]
    fn a_vlan() {
        let Some(lab) = Lab::new() else { return };
        for (host, number) in [(&lab.client, 1), (&lab.server, 2)] {
            // An address of its own shows that frames do not carry the parent's.
            let mac = format!("address 02:00:00:00:07:0{number}");
            host.run(&format!("ip link add tagged {mac} up link {IFACE} type vlan id 7"));
            host.run(&format!("ip address add 203.0.113.{number}/24 dev tagged"));
            host.add_ipv6("tagged", "2001:db8:7", number);
        }
        // A reply has its tag in the frame, or beside it where a NIC has taken it out.
        for (address, offload) in [("203.0.113.2", "off"), ("2001:db8:7::2", "on")] {
            lab.server.run(&format!("ethtool -K {IFACE} txvlan {offload}"));
            let server = Memcached::start_at(&lab.server, address.parse().unwrap());
            let results = load(&lab, "tagged", &server, 32);
            assert_eq!(results.json["backend"]["interface"], IFACE);
        }
        expect_kernel_bypassed(&lab);
        // Untagged requests would have been answered too, but would not have come this way.
        let links = lab.server.run("ip -json -stats link show tagged");
        let links: serde_json::Value = serde_json::from_str(&links).unwrap();
        assert!(count(&links[0], "stats64.rx.packets") >= 2 * REQUESTS);
        lab.xgen(Backend::Xdp, "203.0.113.2:11211").expect_refusal(2, &["--iface tagged"]);
    }

    #[test]
    #[ignore = "needs 8021q and bonding; scripts/guest runs it"]
    fn bonds_and_other_vlans_are_refused() {
        let Some(lab) = Lab::new() else { return };
        lab.client.run(&format!("ip link add outer up link {IFACE} type vlan id 7"));
        lab.client.run("ip link add inner up link outer type vlan id 8");
        expect_refusal(&lab, "inner", &["inner is a VLAN stacked on the VLAN outer"]);
        lab.client
            .run(&format!("ip link add qinq up link {IFACE} type vlan protocol 802.1ad id 9"));
        expect_refusal(&lab, "qinq", &["qinq is an 802.1ad VLAN"]);

        lab.client.run("ip link add bond7 up type bond");
        lab.client.run("ip link add member type veth");
        lab.client.run("ip link set member master bond7");
        lab.client.run("ip link add above up link bond7 type vlan id 7");
        expect_refusal(&lab, "bond7", &["bond7 is a bond", "nomaster"]);
        expect_refusal(&lab, "member", &["member of the bond bond7", "nomaster"]);
        expect_refusal(&lab, "above", &["above is a VLAN on bond7", "bond7 is a bond"]);
    }
}
