//! A run that cannot work ends quickly, with the cause and the remedy.

use crate::lab::{Backend, IFACE, Lab, Memcached};

on_both_backends!(
    a_wrong_profile_sends_nothing,
    a_target_without_a_route_is_named,
    an_absent_target_is_named,
    a_silent_target_is_named,
    memcached_without_udp_is_named,
    a_request_over_one_datagram_is_refused,
);

fn expect_nothing_sent(lab: &Lab) {
    assert_eq!(lab.server.kernel_counter("IpInReceives"), 0);
}

fn a_wrong_profile_sends_nothing(lab: &Lab, backend: Backend) {
    let profile = "[target]\nprotocol = 'memcached-ascii'\ntranspot = 'udp'\n";
    lab.xgen(backend, format!("{}:11211", lab.server.address))
        .profile(profile.into())
        .expect_refusal(2, &["transpot", "transport"]);
    expect_nothing_sent(lab);
}

#[test]
fn an_unknown_interface_is_an_error_even_under_auto() {
    let Some(lab) = Lab::new() else { return };
    for backend in [Backend::Xdp, Backend::Auto] {
        lab.xgen(backend, format!("{}:11211", lab.server.address))
            .interface("absent0")
            .expect_refusal(2, &["absent0", IFACE]);
    }
    expect_nothing_sent(&lab);
}

fn a_target_without_a_route_is_named(lab: &Lab, backend: Backend) {
    // The client's namespace has a route to its own link and to nowhere else.
    lab.xgen(backend, "198.51.100.1:11211").expect_refusal(1, &["198.51.100.1", "route"]);
}

fn an_absent_target_is_named(lab: &Lab, backend: Backend) {
    lab.xgen(backend, "192.0.2.99:11211").expect_refusal(1, &["192.0.2.99", "check"]);
    assert_eq!(lab.client.xdp_program(), None);
}

fn a_silent_target_is_named(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    lab.server.filter("udp dport 11211 drop");
    let address = server.address.to_string();
    lab.xgen(backend, &address).expect_refusal(1, &[&address, "firewall"]);
}

fn memcached_without_udp_is_named(lab: &Lab, backend: Backend) {
    let server = Memcached::without_udp(&lab.server);
    let address = server.address.to_string();
    lab.xgen(backend, &address).expect_refusal(1, &[&address, "UDP", "-U "]);
}

fn a_request_over_one_datagram_is_refused(lab: &Lab, backend: Backend) {
    lab.xgen(backend, format!("{}:11211", lab.server.address))
        .operations(&["get", "set"])
        .set("workload.keys.value_size", 70_000)
        .expect_refusal(2, &["datagram", "value_size"]);
    expect_nothing_sent(lab);
}

#[test]
fn a_request_over_the_mtu_is_refused_on_xdp() {
    let Some(lab) = Lab::new() else { return };
    lab.client.run(&format!("ip link set {IFACE} mtu 1000"));
    let server = Memcached::start(&lab.server);
    let sets = |backend, value_size| {
        lab.xgen(backend, server.address)
            .operations(&["set"])
            .set("workload.keys.value_size", value_size)
            .requests(50)
    };

    sets(Backend::Xdp, 1000).expect_refusal(2, &["MTU", "1000"]);
    assert_eq!(server.stat("cmd_set"), 0);

    // A little less fits, and with sockets the kernel makes fragments.
    assert_eq!(sets(Backend::Xdp, 900).run().expect_all_answered(), 50);
    assert_eq!(sets(Backend::Socket, 1000).run().expect_all_answered(), 50);
    assert_eq!(server.stat("cmd_set"), 100);
}
