//! Running the program under test.

use std::collections::BTreeMap;
use std::fs::Permissions;
use std::os::unix::fs::PermissionsExt;
use std::path::PathBuf;
use std::time::Duration;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use super::process::{Process, command};
use super::{Host, IFACE, Memcached, Results};

pub const PROGRAM: &str = env!("CARGO_BIN_EXE_xgen");

/// Starts it in the folder, with the words of `line` and no others.
pub fn xgen_in(host: &Host, folder: &TempDir, line: &str) -> Process {
    Process::spawn(host.command().current_dir(folder).arg(PROGRAM).args(line.split_whitespace()))
}

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Backend {
    Auto,
    Xdp,
    Socket,
}

impl Backend {
    /// What a user types to get it.
    pub fn flags(self) -> String {
        if self == Self::Xdp { format!("--iface {IFACE}") } else { String::new() }
    }

    fn name(self) -> &'static str {
        match self {
            Self::Auto => "auto",
            Self::Xdp => "xdp",
            Self::Socket => "socket",
        }
    }
}

/// A run, not yet started: by default, closed-loop GETs as base.toml describes them.
#[must_use]
pub struct Xgen<'a> {
    host: &'a Host,
    folder: TempDir,
    profile: String,
    backend: Backend,
    interface: &'a str,
    wrapper: Vec<String>,
    program: PathBuf,
    subcommand: Option<&'a str>,
    arguments: Vec<String>,
}

impl<'a> Xgen<'a> {
    pub fn new(host: &'a Host, target: impl ToString) -> Self {
        Self {
            host,
            folder: TempDir::new().unwrap(),
            profile: include_str!("base.toml").into(),
            backend: Backend::Socket,
            interface: IFACE,
            wrapper: Vec::new(),
            program: PROGRAM.into(),
            subcommand: None,
            arguments: vec!["--target".into(), target.to_string()],
        }
    }

    pub fn backend(self, backend: Backend) -> Self {
        Self { backend, ..self }
    }

    pub fn interface(self, interface: &'a str) -> Self {
        Self { interface, ..self }
    }

    pub fn subcommand(self, name: &'a str) -> Self {
        Self { subcommand: Some(name), ..self }
    }

    pub fn profile(self, profile: String) -> Self {
        Self { profile, ..self }
    }

    pub fn program(self, program: PathBuf) -> Self {
        Self { program, ..self }
    }

    pub fn flag(mut self, flag: &str, value: impl ToString) -> Self {
        self.arguments.extend([flag.into(), value.to_string()]);
        self
    }

    pub fn set(self, key: &str, value: impl ToString) -> Self {
        self.flag("--set", format!("{key}={}", value.to_string()))
    }

    /// GETs of `/` on one connection, one at a time.
    pub fn http(self) -> Self {
        self.set("target.protocol", "http").set("target.transport", "tcp").concurrency(1, 1)
    }

    pub fn requests(self, count: u64) -> Self {
        self.set("experiment.requests", count)
    }

    pub fn workers(self, count: usize) -> Self {
        self.set("traffic_groups.0.threads", format!("{:?}", Vec::from_iter(0..count)))
    }

    /// Connections for each worker, and requests in flight on each connection.
    pub fn concurrency(self, connections: usize, depth: usize) -> Self {
        self.set("traffic_groups.0.connections_per_thread", connections)
            .set("traffic_groups.0.max_pending_per_connection", depth)
    }

    /// An even mix of the operations; a multi-get takes five keys.
    pub fn operations(self, names: &[&str]) -> Self {
        let command = |name: &&str| {
            let count = if *name == "mget" { ", count = 5" } else { "" };
            format!("{{ name = {name:?}, weight = 1.0{count} }}")
        };
        let commands: Vec<_> = names.iter().map(command).collect();
        self.set("workload.operations.strategy", "weighted")
            .set("workload.operations.commands", format!("[{}]", commands.join(", ")))
    }

    /// Runs it under a program such as `prlimit`, given with its arguments.
    pub fn under(mut self, wrapper: &str) -> Self {
        self.wrapper.extend(wrapper.split(' ').map(String::from));
        self
    }

    /// Runs it as an ordinary user, with no capabilities.
    pub fn unprivileged(mut self) -> Self {
        if !nix::unistd::geteuid().is_root() {
            return self;
        }
        // That user may be unable to reach the checkout. Were this process to write the copy,
        // another test's fork could hold it open and make it too busy to execute.
        self.program = self.folder.path().join("xgen");
        let mut copy = command();
        copy.args(["install", "-m755", PROGRAM]).arg(&self.program);
        Process::spawn(&mut copy).finish().expect_status(0);
        std::os::unix::fs::chown(&self.folder, Some(65534), None).unwrap();
        self.under("setpriv --reuid=65534 --regid=65534 --clear-groups --pdeathsig=keep")
    }

    pub fn start(self) -> Running {
        let profile = self.folder.path().join("profile.toml");
        std::fs::write(&profile, &self.profile).unwrap();
        std::fs::set_permissions(&profile, Permissions::from_mode(0o644)).unwrap();
        let mut command = self.host.command();
        command
            .current_dir(&self.folder)
            .args(&self.wrapper)
            .arg(&self.program)
            .args(self.subcommand);
        command.args([
            "-P",
            "profile.toml",
            "-o",
            "results.json",
            "--backend",
            self.backend.name(),
        ]);
        if self.backend != Backend::Socket {
            command.args(["--iface", self.interface]);
        }
        let process = Process::spawn(command.args(&self.arguments));
        Running { process, folder: self.folder, backend: self.backend }
    }

    /// Starts it, and waits until the server has seen a GET.
    pub fn start_loading(self, server: &Memcached) -> Running {
        let before = server.stat("cmd_get");
        let mut run = self.start();
        run.process.wait_until("the load begins", |_| server.stat("cmd_get") > before);
        run
    }

    #[track_caller]
    pub fn run(self) -> Results {
        self.start().results(0)
    }

    /// Expects it to give up quickly, with this status and these phrases in its message.
    #[track_caller]
    pub fn expect_refusal(self, status: i32, phrases: &[&str]) {
        let finished = self.start().process.finish().expect_status(status);
        println!("{finished}");
        finished.expect_message(phrases);
        assert!(finished.took < Duration::from_secs(15), "too slow");
    }
}

pub struct Running {
    pub process: Process,
    folder: TempDir,
    backend: Backend,
}

impl Running {
    #[track_caller]
    pub fn results(mut self, status: i32) -> Results {
        let finished = self.process.finish().expect_status(status);
        let results = Results::read(&self.folder.path().join("results.json"), finished);
        if self.backend != Backend::Auto {
            assert_eq!(results.json["backend"]["name"], self.backend.name());
        }
        results
    }

    /// Presses Ctrl-C.
    #[track_caller]
    pub fn interrupt(mut self) -> Results {
        self.process.signal(Signal::SIGINT);
        self.results(130)
    }
}

/// `xgen serve`, on a free port.
pub struct Responder {
    pub address: String,
    process: Process,
}

impl Responder {
    pub fn start(host: &Host) -> Self {
        Self::speaking(host, "memcached", &format!("{}:0", host.address))
    }

    pub fn speaking(host: &Host, protocol: &str, listen: &str) -> Self {
        let arguments =
            [PROGRAM, "serve", "--protocol", protocol, "--listen", listen, "--duration", "60s"];
        let mut process = Process::spawn(host.command().args(arguments));
        let address = |process: &Process| {
            let output = process.output();
            let (line, _) = output.split_once("listening on ")?.1.split_once('\n')?;
            line.split([' ', ',']).next().map(String::from)
        };
        process.wait_until("the responder listens", |process| address(process).is_some());
        Self { address: address(&process).unwrap(), process }
    }

    /// Returns the counts of what it served.
    pub fn stop(mut self) -> BTreeMap<String, u64> {
        self.process.signal(Signal::SIGTERM);
        let output = self.process.finish().expect_status(0).stdout;
        let counts = output.split_once("\nserved ").unwrap().1.split_whitespace();
        let counts = counts.map(|pair| pair.split_once('=').unwrap());
        counts.map(|(name, count)| (name.to_owned(), count.parse().unwrap())).collect()
    }
}
