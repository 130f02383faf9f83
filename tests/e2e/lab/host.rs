//! A place to run programs: a network namespace, or this machine's loopback.

use std::fs::File;
use std::net::{IpAddr, Ipv4Addr};
use std::process::Command;

use nix::sched::{CloneFlags, setns};
use serde_json::Value;

use super::IFACE;
use super::process::{Process, command};

pub struct Host {
    namespace: Option<String>,
    pub address: Ipv4Addr,
}

impl Host {
    pub fn loopback() -> Self {
        Self { namespace: None, address: Ipv4Addr::LOCALHOST }
    }

    /// A new namespace, deleted on drop.
    pub(super) fn isolated(address: Ipv4Addr) -> Self {
        let name = format!("xgen-test-{}-{:08x}", std::process::id(), rand::random::<u32>());
        Process::spawn(command().args(["ip", "netns", "add", &name])).finish().expect_status(0);
        Self { namespace: Some(name), address }
    }

    /// Panics on loopback, so that no test can reconfigure the machine itself.
    pub fn namespace(&self) -> &str {
        self.namespace.as_deref().expect("only a namespace may be configured")
    }

    /// A command to which the program and its arguments are still to be added.
    pub fn command(&self) -> Command {
        let mut command = command();
        if let Some(namespace) = &self.namespace {
            command.args(["ip", "netns", "exec", namespace]);
        }
        command
    }

    /// Runs the words of `line` in the namespace, expects success and returns the output.
    #[track_caller]
    pub fn run(&self, line: &str) -> String {
        let mut command = command();
        command.args(["ip", "netns", "exec", self.namespace()]).args(line.split_whitespace());
        Process::spawn(&mut command).finish().expect_status(0).stdout
    }

    /// As [`Self::run`], through a shell.
    #[track_caller]
    pub fn shell(&self, line: &str) -> String {
        let mut command = command();
        command.args(["ip", "netns", "exec", self.namespace(), "bash", "-c", line]);
        Process::spawn(&mut command).finish().expect_status(0).stdout
    }

    /// Runs `work` in the namespace. The sockets that it opens stay there.
    pub fn enter<T: Send>(&self, work: impl FnOnce() -> T + Send) -> T {
        let namespace = File::open(format!("/run/netns/{}", self.namespace())).unwrap();
        std::thread::scope(|scope| {
            let visitor = scope.spawn(|| {
                setns(namespace, CloneFlags::CLONE_NEWNET).unwrap();
                work()
            });
            visitor.join().unwrap()
        })
    }

    /// Adds and returns `PREFIX::NUMBER`. It is usable at once, and so is a link-local address,
    /// without which a router could not look for its neighbours.
    pub fn add_ipv6(&self, device: &str, prefix: &str, number: u8) -> IpAddr {
        for prefix in [prefix, "fe80"] {
            self.run(&format!("ip address add {prefix}::{number}/64 dev {device} nodad"));
        }
        format!("{prefix}::{number}").parse().unwrap()
    }

    pub(super) fn link(&self) -> Value {
        let links = self.run(&format!("ip -json link show {IFACE}"));
        serde_json::from_str::<Value>(&links).unwrap()[0].take()
    }

    pub fn listens_on(&self, port: u16) -> bool {
        self.enter(|| std::net::TcpStream::connect((self.address, port))).is_ok()
    }

    /// The id of the XDP program on the lab's interface.
    pub fn xdp_program(&self) -> Option<u64> {
        let link = self.link();
        link.get("xdp").map(|xdp| super::count(xdp, "prog.id"))
    }

    /// One of the kernel's counters, such as `UdpInDatagrams`.
    pub fn kernel_counter(&self, name: &str) -> u64 {
        let json = self.run(&format!("nstat --ignore --noupdate --zeros --json {name}"));
        super::count(&serde_json::from_str(&json).unwrap(), &format!("kernel.{name}"))
    }

    /// Applies an nftables rule to arriving packets.
    pub fn filter(&self, rule: &str) {
        self.run("nft add table ip lab");
        self.run("nft add chain ip lab input { type filter hook input priority 0 ; }");
        self.run(&format!("nft add rule ip lab input {rule}"));
    }

    /// Drops every so many of the packets that it forwards, in each direction.
    pub fn lose_one_packet_in(&self, count: u32) {
        self.run("nft add table ip lossy");
        self.run("nft add chain ip lossy forward { type filter hook forward priority 0 ; }");
        for direction in ["iifname", "oifname"] {
            let lose = format!("numgen inc mod {count} == {} drop", count - 1);
            self.run(&format!("nft add rule ip lossy forward {direction} {IFACE} {lose}"));
        }
    }

    /// The packets seen by the first of [`Self::filter`]'s rules that has a `counter`.
    pub fn filtered_packets(&self) -> u64 {
        let rules = self.run("nft list chain ip lab input");
        let (_, rest) = rules.split_once("counter packets ").expect("no rule counts");
        rest.split(' ').next().unwrap().parse().unwrap()
    }
}

impl Drop for Host {
    fn drop(&mut self) {
        if let Some(namespace) = &self.namespace {
            Process::spawn(command().args(["ip", "netns", "delete", namespace])).finish();
        }
    }
}
