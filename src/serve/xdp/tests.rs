use std::net::UdpSocket;
use std::time::Duration;

use etherparse::{Ethernet2Header, Ipv4Header, UdpHeader};
use libbpf_rs::libbpf_sys::{XDP_PASS, XDP_TX};

use super::*;
use crate::nic::testing::{FAR_MAC, NEAR_MAC, Network, patched, shell, test_run, udp_frame};

const FRAME_HEADER: [u8; 8] = [0x12, 0x34, 0, 0, 0, 1, 0, 0];
const CLIENT: &str = "10.9.0.2:40000";
const SERVER: &str = "10.9.0.1:11211";

fn responder(value_size: usize) -> XdpProgram {
    load(&settings(11211, value_size).unwrap()).unwrap()
}

fn datagram(text: &str) -> Vec<u8> {
    [&FRAME_HEADER, text.as_bytes()].concat()
}

fn request(text: &str) -> Vec<u8> {
    udp_frame(CLIENT.parse().unwrap(), SERVER.parse().unwrap(), None, &datagram(text))
}

fn hit(key: &str, value_size: usize) -> String {
    format!("VALUE {key} 0 {value_size}\r\n{}\r\nEND\r\n", "x".repeat(value_size))
}

/// Checks every header of the reply and returns its text.
fn answer(program: &XdpProgram, request: &[u8]) -> String {
    let (action, reply) = test_run(program, request);
    assert_eq!(action, XDP_TX);
    let (ethernet, packet) = Ethernet2Header::from_slice(&reply).unwrap();
    assert_eq!((ethernet.source, ethernet.destination), (NEAR_MAC, FAR_MAC));
    let (ip, segment) = Ipv4Header::from_slice(packet).unwrap();
    assert_eq!((ip.source, ip.destination), ([10, 9, 0, 1], [10, 9, 0, 2]));
    assert_eq!(usize::from(ip.total_len), packet.len());
    assert_eq!(ip.header_checksum, ip.calc_header_checksum());
    let (udp, payload) = UdpHeader::from_slice(segment).unwrap();
    let length = segment.len() as u16;
    assert_eq!(udp, UdpHeader { source_port: 11211, destination_port: 40000, length, checksum: 0 });
    String::from_utf8(payload.strip_prefix(&FRAME_HEADER).unwrap().to_vec()).unwrap()
}

#[test]
fn answers_gets_with_hits() {
    let Some(_network) = Network::enter() else { return };
    for value_size in [0, 32, MAX_VALUE_SIZE] {
        let program = responder(value_size);
        for key_length in [1, 7, 8, 9, 16, 249, 250] {
            let key: String = ('a'..='z').cycle().take(key_length).collect();
            assert_eq!(
                answer(&program, &request(&format!("get {key}\r\n"))),
                hit(&key, value_size)
            );
        }
        let padded = [request("get k\r\n"), vec![0; 3]].concat();
        assert_eq!(answer(&program, &padded), hit("k", value_size));
        assert_eq!(count(&program, Outcome::Answered).unwrap(), 8);
    }
}

#[test]
fn answers_set_and_version() {
    let Some(_network) = Network::enter() else { return };
    let program = responder(32);
    let set = format!("set k 0 0 1000\r\n{}\r\n", "v".repeat(1000));
    assert_eq!(answer(&program, &request(&set)), "STORED\r\n");
    let version = format!("VERSION xgen-{}\r\n", env!("CARGO_PKG_VERSION"));
    assert_eq!(answer(&program, &request("version\r\n")), version);
}

#[test]
fn passes_everything_else_untouched() {
    let Some(_network) = Network::enter() else { return };
    let program = responder(32);
    let get = request("get key\r\n");
    for (what, frame) in [
        ("another command", request("delete key\r\n")),
        ("no key", request("get \r\n")),
        ("a long key", request(&format!("get {}\r\n", "k".repeat(251)))),
        ("two keys", request(&format!("get {} b\r\n", "k".repeat(248)))),
        ("two commands", request("get a\r\nversion\r\n")),
        ("no line end", request("get key")),
        ("no text", request("")),
        ("a cut frame", get[..get.len() - 1].to_vec()),
        ("ARP", patched(&get, 12, &[8, 6])),
        ("a fragment", patched(&get, 20, &[0x20, 0])),
        ("TCP", patched(&get, 23, &[6])),
        ("another port", patched(&get, 36, &[0, 53])),
        ("a request in two parts", patched(&get, 46, &[0, 2])),
    ] {
        assert_eq!(test_run(&program, &frame), (XDP_PASS, frame), "{what}");
    }
    assert_eq!(count(&program, Outcome::Answered).unwrap(), 0);
}

#[test]
fn answers_a_socket_across_veth() {
    for value_size in [32, MAX_VALUE_SIZE_IN_HEADROOM] {
        let Some(network) = Network::enter() else { return };
        let client = network.at_far_end(|| {
            shell("ethtool -K far gro on");
            UdpSocket::bind(CLIENT).unwrap()
        });
        client.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
        let exchange = || {
            for key in (1..=250).map(|length| "k".repeat(length)) {
                client.send_to(&datagram(&format!("get {key}\r\n")), SERVER).unwrap();
                let mut reply = [0; 1500];
                let length = client.recv(&mut reply).unwrap();
                assert_eq!(reply[..length], datagram(&hit(&key, value_size)));
            }
        };
        run("near", 11211, value_size, exchange).unwrap();
    }
}

#[test]
fn refuses_settings_that_it_cannot_serve() {
    assert!(settings(11211, 1001).unwrap_err().to_string().contains("at most 1000 bytes"));
    assert!(settings(0, 32).unwrap_err().to_string().contains("port"));
}

#[test]
fn refuses_values_that_veth_has_no_room_for() {
    let Some(_network) = Network::enter() else { return };
    let error = run("near", 11211, 201, || panic!("it must not start")).unwrap_err();
    assert!(error.to_string().contains("use at most 200"), "{error}");
}
