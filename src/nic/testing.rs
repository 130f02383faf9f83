//! Private networks and packet fixtures for privileged unit tests.

use std::fs::File;
use std::io::{self, Write};
use std::net::{IpAddr, SocketAddr};
use std::os::fd::AsRawFd;
use std::process::Command;
use std::{env, process, thread};

use etherparse::{IpHeaders, PacketBuilder, PacketBuilderStep, VlanId};
use libbpf_rs::ProgramInput;
use nix::sched::{CloneFlags, setns, unshare};

use super::{Interface, XdpProgram, check_privileges};

pub const NEAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 1];
pub const FAR_MAC: [u8; 6] = [2, 0, 0, 0, 0, 2];

/// Two new namespaces joined by a veth pair with three active queues. The calling thread moves to
/// the one with `near` (10.9.0.1, fd09::1); the other has `far` (10.9.0.2, fd09::2).
pub struct Network {
    far: File,
}

impl Network {
    /// `None` means that the test lacks privileges and has said that it skips.
    pub fn enter() -> Option<Network> {
        let allowed = check_privileges().and_then(|()| Ok(unshare(CloneFlags::CLONE_NEWNET)?));
        if let Err(reason) = allowed {
            let required = env::var_os("XGEN_REQUIRE_PRIVILEGED").is_some_and(|value| value == "1");
            assert!(!required, "XGEN_REQUIRE_PRIVILEGED forbids skipping: {reason}");
            let test = thread::current().name().unwrap_or("a test").to_owned();
            // The test harness would capture `eprintln!`.
            writeln!(io::stderr(), "SKIPPED {test}: it needs root").unwrap();
            return None;
        }
        let network = Network { far: File::open("/proc/thread-self/ns/net").unwrap() };
        unshare(CloneFlags::CLONE_NEWNET).unwrap();
        let far = format!("/proc/{}/fd/{}", process::id(), network.far.as_raw_fd());
        let queues = "numrxqueues 4 numtxqueues 4";
        shell(&format!("ip link add near {queues} type veth peer name far {queues} netns {far}"));
        configure("near", 1);
        network.at_far_end(|| configure("far", 2));
        Some(network)
    }

    pub fn near(&self) -> Interface {
        Interface::open("near").unwrap()
    }

    pub fn at_far_end<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let enter_and_work = || {
            setns(&self.far, CloneFlags::CLONE_NEWNET).unwrap();
            work()
        };
        thread::scope(|scope| scope.spawn(enter_and_work).join().unwrap())
    }
}

fn configure(name: &str, host: u8) {
    shell(&format!(
        "ethtool -L {name} rx 3 tx 3
         ip link set lo up
         ip link set {name} address 02:00:00:00:00:0{host} up
         ip address add 10.9.0.{host}/24 dev {name}
         ip address add fd09::{host}/64 dev {name} nodad
         ip address add fe80::{host}/64 dev {name} nodad"
    ));
}

/// Runs commands in the calling thread's namespace.
pub fn shell(script: &str) {
    let output = Command::new("sh").args(["-ec", script]).output().unwrap();
    assert!(output.status.success(), "{script}: {}", String::from_utf8_lossy(&output.stderr));
}

/// The headers, up to IP, of a frame from `far` to `near`.
pub fn ip_headers(from: IpAddr, to: IpAddr, vlan: Option<u16>) -> PacketBuilderStep<IpHeaders> {
    let ip = match (from, to) {
        (IpAddr::V4(from), IpAddr::V4(to)) => {
            let (source, destination) = (from.octets(), to.octets());
            let header = etherparse::Ipv4Header { source, destination, ..Default::default() };
            IpHeaders::Ipv4(header, Default::default())
        }
        (IpAddr::V6(from), IpAddr::V6(to)) => {
            let (source, destination) = (from.octets(), to.octets());
            let header = etherparse::Ipv6Header { source, destination, ..Default::default() };
            IpHeaders::Ipv6(header, Default::default())
        }
        _ => panic!("{from} and {to} differ in IP version"),
    };
    let ethernet = PacketBuilder::ethernet2(FAR_MAC, NEAR_MAC);
    match vlan {
        Some(id) => ethernet.single_vlan(VlanId::try_new(id).unwrap()).ip(ip),
        None => ethernet.ip(ip),
    }
}

pub fn udp_frame(from: SocketAddr, to: SocketAddr, vlan: Option<u16>, payload: &[u8]) -> Vec<u8> {
    let mut frame = Vec::new();
    let headers = ip_headers(from.ip(), to.ip(), vlan).udp(from.port(), to.port());
    headers.write(&mut frame, payload).unwrap();
    frame
}

/// A copy of `frame` with `bytes` written at `offset`.
pub fn patched(frame: &[u8], offset: usize, bytes: &[u8]) -> Vec<u8> {
    let mut frame = frame.to_vec();
    frame[offset..][..bytes.len()].copy_from_slice(bytes);
    frame
}

/// Runs `program` on a frame, as if on queue 0, and returns its action and the frame afterwards.
pub fn test_run(program: &XdpProgram, frame: &[u8]) -> (u32, Vec<u8>) {
    let mut after = [0; 4096];
    let input =
        ProgramInput { data_in: Some(frame), data_out: Some(&mut after), ..Default::default() };
    let output = program.program().test_run(input).unwrap();
    (output.return_value, output.data.unwrap().to_vec())
}
