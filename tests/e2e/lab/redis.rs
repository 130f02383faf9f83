//! The real Redis, asked through `redis-cli` on its Unix socket.

use std::path::PathBuf;

use tempfile::TempDir;

use super::Host;
use super::process::{Process, command};

pub struct Redis {
    pub address: String,
    pub socket: PathBuf,
    pub process: Process,
    _folder: TempDir,
}

impl Redis {
    pub fn start(host: &Host) -> Self {
        Self::with_flags(host, 6379, "")
    }

    pub fn with_flags(host: &Host, port: u16, flags: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let socket = folder.path().join("redis.sock");
        let line = format!(
            "redis-server --bind {} --port {port} {flags} --protected-mode no --save",
            host.address
        );
        let mut server = host.command();
        server
            .args(line.split_whitespace())
            .args(["", "--unixsocket"])
            .arg(&socket)
            .current_dir(&folder);
        let mut process = Process::spawn(&mut server);
        process.wait_until("Redis listens", |it| it.output().contains("Ready to accept"));
        Self { address: format!("{}:{port}", host.address), socket, process, _folder: folder }
    }

    /// Runs `redis-cli` with the words of `line`.
    pub fn ask(&self, line: &str) -> String {
        let mut client = command();
        client.args(["redis-cli", "-e", "-s"]).arg(&self.socket).args(line.split(' '));
        Process::spawn(&mut client).finish().expect_status(0).stdout.trim().to_owned()
    }

    pub fn number(&self, line: &str) -> u64 {
        self.ask(line).parse().unwrap()
    }

    /// A counter from `INFO`; an absent one is 0.
    pub fn stat(&self, name: &str) -> u64 {
        let info = self.ask("info all");
        let rest = info.lines().find_map(|line| line.strip_prefix(name));
        rest.map_or(0, |rest| rest[1..].split(',').next().unwrap().parse().unwrap())
    }

    pub fn calls(&self, command: &str) -> u64 {
        self.stat(&format!("cmdstat_{command}:calls"))
    }
}
