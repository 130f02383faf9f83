//! A client and a server host joined by veth, and what runs on them.

mod certificates;
mod dokuwiki;
mod elgg;
mod host;
mod memcached;
mod nginx;
mod process;
mod redis;
mod results;
mod scripted;
mod shell;
mod unix_memcached;
mod xgen;

use std::fs::File;
use std::io::Write;
use std::net::{IpAddr, Ipv4Addr};

use nix::fcntl::{Flock, FlockArg};

pub use certificates::make_certificates;
pub use dokuwiki::DokuWiki;
pub use elgg::Elgg;
pub use host::Host;
pub use memcached::Memcached;
pub use nginx::Nginx;
pub use process::{Finished, Process, wait_until};
pub use redis::Redis;
pub use results::{Results, count, figure};
pub use scripted::Scripted;
pub use shell::Shell;
pub use unix_memcached::UnixMemcached;
pub use xgen::{Backend, PROGRAM, Responder, Xgen, xgen_in};

/// Both ends of the veth pair have this name.
pub const IFACE: &str = "lab0";

pub struct Lab {
    pub client: Host,
    pub server: Host,
    _cores: Cores,
}

impl Lab {
    /// A lab with one queue, or `None` if the test is to be skipped.
    pub fn new() -> Option<Self> {
        Self::with_queues(1)
    }

    pub fn with_queues(queues: usize) -> Option<Self> {
        if let Some(obstacle) = obstacle() {
            skip(&obstacle);
            return None;
        }
        let cores = Cores::take();
        let client = Host::isolated(Ipv4Addr::new(192, 0, 2, 1));
        let server = Host::isolated(Ipv4Addr::new(192, 0, 2, 2));
        let end = format!("name {IFACE} numrxqueues {queues} numtxqueues {queues}");
        client.run(&format!("ip link add {end} type veth peer {end} netns {}", server.namespace()));
        for host in [&client, &server] {
            host.run(&format!("ip address add {}/24 dev {IFACE}", host.address));
            host.run("ip link set lo up");
            host.run(&format!("ip link set {IFACE} up"));
        }
        // Like a wire, the link then carries finished checksums.
        server.run(&format!("ethtool -K {IFACE} tx off"));
        // It also carries joined datagrams one by one, so that a filter sees each request.
        client.run(&format!("ethtool -K {IFACE} tx-udp-segmentation off"));
        for host in [&client, &server] {
            wait_until("the link is up", || host.link()["operstate"] == "UP");
        }
        Some(Self { client, server, _cores: cores })
    }

    /// A third host, 198.51.100.2 and 2001:db8:1::2, to which the server is the client's gateway.
    pub fn host_behind_server(&self) -> Host {
        let far = Host::isolated(Ipv4Addr::new(198, 51, 100, 2));
        let peer = format!("name {IFACE} netns {}", far.namespace());
        self.server.run(&format!("ip link add onward type veth peer {peer}"));
        self.add_ipv6();
        for (host, device, number) in [(&self.server, "onward", 1), (&far, IFACE, 2)] {
            host.run(&format!("ip address add 198.51.100.{number}/24 dev {device}"));
            host.add_ipv6(device, "2001:db8:1", number);
            host.run(&format!("ip link set {device} up"));
        }
        far.run("ip link set lo up");
        wait_until("the link is up", || far.link()["operstate"] == "UP");
        for gateway in ["198.51.100.1", "2001:db8:1::1"] {
            far.run(&format!("ip route add default via {gateway}"));
        }
        for gateway in ["192.0.2.2", "2001:db8::2"] {
            self.client.run(&format!("ip route add default via {gateway}"));
        }
        self.server.enter(|| {
            for setting in ["ipv4/ip_forward", "ipv6/conf/all/forwarding"] {
                std::fs::write(format!("/proc/sys/net/{setting}"), "1").unwrap();
            }
        });
        far
    }

    /// More hosts, from 192.0.2.11, on the server's network. The client becomes their switch.
    #[cfg(feature = "mpi")]
    pub fn hosts_on_a_bridge(&self, count: u8) -> Vec<Host> {
        let switch = &self.client;
        switch.run("ip link add switch up type bridge");
        switch.run(&format!("ip address flush dev {IFACE}"));
        switch.run(&format!("ip link set {IFACE} master switch"));
        switch.run(&format!("ip address add {}/24 dev switch", switch.address));
        let plug_in = |number: u8| {
            let host = Host::isolated(Ipv4Addr::new(192, 0, 2, 11 + number));
            let peer = format!("name {IFACE} netns {}", host.namespace());
            switch.run(&format!("ip link add port{number} up master switch type veth peer {peer}"));
            host.run(&format!("ip address add {}/24 dev {IFACE}", host.address));
            host.run("ip link set lo up");
            host.run(&format!("ip link set {IFACE} up"));
            host.run(&format!("ping -c 1 -w 30 {}", self.server.address));
            host
        };
        (0..count).map(plug_in).collect()
    }

    /// Makes the client 2001:db8::1 and the server 2001:db8::2, which it returns.
    pub fn add_ipv6(&self) -> IpAddr {
        self.client.add_ipv6(IFACE, "2001:db8", 1);
        self.server.add_ipv6(IFACE, "2001:db8", 2)
    }

    pub fn set_mtu(&self, bytes: usize) {
        for host in [&self.client, &self.server] {
            host.run(&format!("ip link set {IFACE} mtu {bytes}"));
        }
    }

    /// A run from the client, on the given back end.
    pub fn xgen(&self, backend: Backend, target: impl ToString) -> Xgen<'_> {
        Xgen::new(&self.client, target).backend(backend)
    }
}

/// The right to load the machine. Workers busy-poll and tests measure time, so they take turns.
pub struct Cores {
    _lock: Flock<File>,
}

impl Cores {
    /// A file lock also holds where each test is a process. Its holder's waits are all bounded.
    pub fn take() -> Self {
        let program = File::open(std::env::current_exe().unwrap()).unwrap();
        Self { _lock: Flock::lock(program, FlockArg::LockExclusive).unwrap() }
    }
}

fn obstacle() -> Option<String> {
    const NET_ADMIN_AND_SYS_ADMIN: u64 = 1 << 12 | 1 << 21;
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    let held = status.lines().find_map(|line| line.strip_prefix("CapEff:")).unwrap();
    if !u64::from_str_radix(held.trim(), 16).unwrap() & NET_ADMIN_AND_SYS_ADMIN != 0 {
        return Some("it needs root, with CAP_NET_ADMIN and CAP_SYS_ADMIN".into());
    }
    let path = std::env::var_os("PATH").unwrap_or_default();
    // scripts/guest leaves these out, and runs no test that needs them.
    let others = [
        "jsonschema",
        "memcaslap",
        "nginx",
        "nutcracker",
        "openssl",
        "php",
        "python3",
        "redis-cli",
        "redis-server",
        "setcap",
    ];
    let in_guest = std::env::var_os("GUEST_IP").is_some();
    ["ip", "ethtool", "memcached", "nft", "ping"]
        .into_iter()
        .chain(others.into_iter().filter(|_| !in_guest))
        .chain((cfg!(feature = "mpi") && !in_guest).then_some("mpirun"))
        .find(|tool| !std::env::split_paths(&path).any(|folder| folder.join(tool).exists()))
        .map(|tool| format!("it needs `{tool}`, which scripts/test installs"))
}

fn skip(reason: &str) {
    let required = std::env::var_os("XGEN_REQUIRE_PRIVILEGED").is_some_and(|value| value == "1");
    assert!(!required, "XGEN_REQUIRE_PRIVILEGED forbids skipping this test, but {reason}");
    let line = format!("SKIPPED {}: {reason}\n", std::thread::current().name().unwrap_or("a test"));
    // The harness captures `eprintln!`, but not this.
    std::io::stderr().write_all(line.as_bytes()).unwrap();
}
