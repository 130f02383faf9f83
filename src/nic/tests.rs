use std::fmt::Debug;
use std::net::IpAddr;

use anyhow::Result;

use super::testing::{FAR_MAC, NEAR_MAC, Network, shell};
use super::*;

fn ip(text: &str) -> IpAddr {
    text.parse().unwrap()
}

#[track_caller]
fn refusal<T: Debug>(result: Result<T>, expected: &str) -> anyhow::Error {
    let error = result.unwrap_err();
    assert!(error.to_string().contains(expected), "{error:#}");
    error
}

#[test]
fn describes_an_interface_of_the_threads_namespace() {
    let Some(network) = Network::enter() else { return };
    shell("ip link set near mtu 1400");
    let near = network.near();
    assert_eq!((near.name.as_str(), near.mac, near.mtu, near.queues), ("near", NEAR_MAC, 1400, 3));
    assert_eq!(near.driver, "veth");
}

#[test]
fn refuses_unusable_interfaces() {
    let Some(network) = Network::enter() else { return };
    for name in ["far", "", "a-name-longer-than-any-interface", "nul\0"] {
        assert!(refusal(Interface::open(name), "from: lo, ").is::<UnknownInterface>());
    }
    refusal(Interface::open("lo"), "not an Ethernet interface (its type is loopback)");
    network.at_far_end(|| shell("ip link set far down"));
    refusal(Interface::open("near"), "no carrier");
    shell("ip link set near down");
    refusal(Interface::open("near"), "ip link set near up");
}

#[test]
fn resolves_neighbours_and_gateways() {
    let Some(network) = Network::enter() else { return };
    shell(
        "ip route add 10.8.0.0/24 via 10.9.0.2 mtu 1300
         ip route add 10.7.0.0/24 via inet6 fd09::2
         ip route add fd08::/64 via fe80::2 dev near",
    );
    for (target, source, mtu) in [
        ("10.9.0.2", "10.9.0.1", 1500),
        ("10.8.0.5", "10.9.0.1", 1300),
        ("10.7.0.5", "10.9.0.1", 1500),
        ("fd09::2", "fd09::1", 1500),
        ("fd08::5", "fd09::1", 1500),
    ] {
        shell("ip neighbour flush dev near");
        let expected = Path {
            source: ip(source),
            source_mac: NEAR_MAC,
            next_hop_mac: FAR_MAC,
            vlan: None,
            mtu,
        };
        assert_eq!(network.near().path_to(ip(target)).unwrap(), expected, "{target}");
    }
}

#[test]
fn refuses_targets_that_the_interface_does_not_reach() {
    let Some(network) = Network::enter() else { return };
    shell(
        "ip link add other up type veth peer name other-peer
         ip address add 10.6.0.1/24 dev other
         ip route add blackhole 10.5.0.0/24",
    );
    let path_to = |target| network.near().path_to(ip(target));
    refusal(path_to("10.6.0.2"), "through other, not near");
    for local in ["10.9.0.1", "127.0.0.1", "fd09::1", "::1"] {
        refusal(path_to(local), "is a local address");
    }
    for unrouted in ["10.4.0.1", "10.5.0.1", "fd04::1"] {
        assert!(refusal(path_to(unrouted), "no route").is::<Unreachable>());
    }
    assert!(refusal(path_to("10.9.0.77"), "did not answer ARP").is::<Unreachable>());
}

#[test]
fn accepts_only_unicast_targets() {
    let Some(_network) = Network::enter() else { return };
    for (target, kind) in [
        ("0.0.0.0", "unspecified"),
        ("::", "unspecified"),
        ("224.0.0.1", "multicast"),
        ("ff02::1", "multicast"),
        ("255.255.255.255", "broadcast"),
        ("10.9.0.255", "broadcast"),
        ("::ffff:10.9.0.255", "broadcast"),
    ] {
        refusal(check_unicast(ip(target)), kind);
    }
    for target in ["10.9.0.2", "127.0.0.1", "10.4.0.255", "fd09::2"] {
        check_unicast(ip(target)).unwrap();
    }
}

#[test]
fn never_replaces_a_program_and_detaches_on_drop() {
    let Some(network) = Network::enter() else { return };
    let near = network.near();
    let (mut first, mut second) = (Filter::load(&near).unwrap(), Filter::load(&near).unwrap());
    first.attach_in(&near, AttachMode::Native).unwrap();
    let id = near.xdp_program_id().unwrap().unwrap();
    refusal(second.attach_in(&near, AttachMode::Native), &format!("id {id}, \"xgen_filter\""));
    assert_eq!(near.xdp_program_id().unwrap(), Some(id));

    drop(first);
    // A child that another test has just forked holds the link until it executes its program.
    let detached = (0..1000).any(|_| {
        std::thread::sleep(std::time::Duration::from_millis(5));
        near.xdp_program_id().unwrap().is_none()
    });
    assert!(detached);
    second.attach_in(&near, AttachMode::Native).unwrap();
}

#[test]
fn falls_back_to_generic_mode() {
    let Some(network) = Network::enter() else { return };
    // veth refuses native XDP when its peer's frames can outgrow a page.
    network.at_far_end(|| shell("ip link set far mtu 65535"));
    let near = network.near();
    let load =
        || XdpProgram::load(include_bytes!(concat!(env!("OUT_DIR"), "/filter.o")), |_| Ok(()));
    let mut program = load().unwrap();
    assert_eq!(program.attach(&near).unwrap(), AttachMode::Generic);
    refusal(load().unwrap().attach(&near), "already has an XDP program");
}
