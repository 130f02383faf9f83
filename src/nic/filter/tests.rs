//! The real program on packet fixtures. An unbound AF_XDP socket in its map is enough for it to
//! return XDP_REDIRECT, which a test run reports without carrying out.
#![allow(unsafe_code)]

use std::os::fd::AsRawFd;

use libbpf_rs::libbpf_sys::{XDP_PASS, XDP_REDIRECT};
use socket2::{Domain, Socket, Type};

use super::IpProtocol::{Tcp, Udp};
use super::*;
use crate::nic::testing::{Network, ip_headers, patched, test_run, udp_frame};

const V4: (&str, &str) = ("10.9.0.2:11211", "10.9.0.1:40000");
const V6: (&str, &str) = ("[fd09::2]:11211", "[fd09::1]:40000");

struct Fixture {
    filter: Filter,
    _socket: Socket,
}

impl Fixture {
    fn with_socket_on(queue: u32) -> Option<Fixture> {
        let filter = Filter::load(&Network::enter()?.near()).unwrap();
        let socket = Socket::new(Domain::from(libc::AF_XDP), Type::RAW, None).unwrap();
        // Recent kernels take only a socket that has an rx ring.
        let (fd, places) = (socket.as_raw_fd(), &64_u32);
        // SAFETY: the kernel reads the four bytes of `places`.
        let made = unsafe {
            libc::setsockopt(fd, libc::SOL_XDP, libc::XDP_RX_RING, (&raw const *places).cast(), 4)
        };
        assert_eq!(made, 0);
        filter.register_socket(queue, socket.as_raw_fd()).unwrap();
        Some(Fixture { filter, _socket: socket })
    }

    fn claim(&mut self, (target, local): (&str, &str), protocol: IpProtocol) -> Result<()> {
        self.filter.claim(local.parse().unwrap(), target.parse().unwrap(), protocol)
    }

    fn takes(&self, frame: &[u8]) -> bool {
        let (action, after) = test_run(&self.filter.program, frame);
        assert_eq!(after, frame);
        assert!(action == XDP_PASS || action == XDP_REDIRECT, "action {action}");
        action == XDP_REDIRECT
    }
}

fn frame((from, to): (&str, &str), protocol: IpProtocol, vlan: Option<u16>) -> Vec<u8> {
    let (from, to): (SocketAddr, SocketAddr) = (from.parse().unwrap(), to.parse().unwrap());
    if protocol == Udp {
        return udp_frame(from, to, vlan, b"");
    }
    let mut frame = Vec::new();
    let headers = ip_headers(from.ip(), to.ip(), vlan).tcp(from.port(), to.port(), 1, 1);
    headers.write(&mut frame, b"").unwrap();
    frame
}

#[test]
fn takes_each_kind_of_reply_once_it_is_claimed() {
    let Some(mut fixture) = Fixture::with_socket_on(0) else { return };
    let kinds = [(V4, Udp), (V4, Tcp), (V6, Udp), (V6, Tcp)];
    for (claimed, &(ends, protocol)) in kinds.iter().enumerate() {
        fixture.claim(ends, protocol).unwrap();
        for (kind, &(ends, protocol)) in kinds.iter().enumerate() {
            for vlan in [None, Some(7)] {
                let taken = fixture.takes(&frame(ends, protocol, vlan));
                assert_eq!(taken, kind <= claimed, "{ends:?} {protocol:?} {vlan:?}");
            }
        }
    }
    fixture.claim(V4, Udp).unwrap();
    let error = fixture.claim(("10.9.0.3:1", V4.1), Udp).unwrap_err();
    assert!(error.to_string().contains("share local port 40000"), "{error}");
}

#[test]
fn every_byte_of_the_addresses_and_ports_must_match() {
    let Some(mut fixture) = Fixture::with_socket_on(0) else { return };
    for (ends, offsets) in [(V4, 26..38), (V6, 22..58)] {
        fixture.claim(ends, Udp).unwrap();
        let reply = frame(ends, Udp, None);
        assert!(fixture.takes(&reply));
        for offset in offsets {
            assert!(!fixture.takes(&patched(&reply, offset, &[reply[offset] ^ 1])), "{offset}");
        }
    }
}

#[test]
fn passes_whatever_is_not_a_plain_reply() {
    let Some(mut fixture) = Fixture::with_socket_on(0) else { return };
    fixture.claim(V4, Udp).unwrap();
    fixture.claim(V6, Udp).unwrap();
    let (v4, v6, tagged) = (frame(V4, Udp, None), frame(V6, Udp, None), frame(V4, Udp, Some(7)));
    assert!(fixture.takes(&v4) && fixture.takes(&v6) && fixture.takes(&tagged));
    for (what, frame) in [
        ("ARP", patched(&v4, 12, &[8, 6])),
        ("ICMP", patched(&v4, 23, &[1])),
        ("IPv4 options", patched(&v4, 14, &[0x46])),
        ("a first fragment", patched(&v4, 20, &[0x20, 0])),
        ("a last fragment", patched(&v4, 20, &[0, 1])),
        ("ICMPv6", patched(&v6, 20, &[58])),
        ("a hop-by-hop header", patched(&v6, 20, &[0])),
        ("an IPv6 fragment", patched(&v6, 20, &[44])),
        ("two VLAN tags", [&tagged[..16], &tagged[12..]].concat()),
        ("a cut IPv4 datagram", v4[..v4.len() - 1].to_vec()),
        ("a cut IPv6 datagram", v6[..v6.len() - 1].to_vec()),
        (
            "IPv6 that starts like the IPv4 claim",
            frame(("[a09:2::]:11211", "[a09:1::]:40000"), Udp, None),
        ),
    ] {
        assert!(!fixture.takes(&frame), "{what}");
    }
}

#[test]
fn passes_replies_on_a_queue_without_a_socket() {
    let Some(mut fixture) = Fixture::with_socket_on(1) else { return };
    fixture.claim(V4, Udp).unwrap();
    assert!(!fixture.takes(&frame(V4, Udp, None)));
}

#[test]
fn keeps_60_000_connections_to_256_targets_apart() {
    let Some(mut fixture) = Fixture::with_socket_on(0) else { return };
    let local = |port: u16| SocketAddr::from(([10, 9, 0, 1], port));
    let target = |port: u16| SocketAddr::from(([10, 8, 0, port as u8], 11211));
    let ports = 5536..=u16::MAX;
    for port in ports.clone() {
        fixture.filter.claim(local(port), target(port), Udp).unwrap();
    }
    // A test run takes milliseconds.
    for port in ports.rev().step_by(3001) {
        assert!(fixture.takes(&udp_frame(target(port), local(port), None, b"")));
        assert!(!fixture.takes(&udp_frame(target(port - 1), local(port), None, b"")));
    }
}
