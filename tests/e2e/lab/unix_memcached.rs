//! The real memcached on a Unix socket, which turns its network ports off.

use std::io::{Read, Write};
use std::os::unix::net::UnixStream;
use std::path::PathBuf;

use tempfile::TempDir;

use super::process::{PATIENCE, Process, command};

pub struct UnixMemcached {
    pub socket: PathBuf,
    _process: Process,
    _folder: TempDir,
}

impl UnixMemcached {
    pub fn start() -> Self {
        let folder = TempDir::new().unwrap();
        let socket = folder.path().join("memcached.sock");
        let arguments = ["memcached", "-u", "root", "-t", "1", "-s"];
        let mut process = Process::spawn(command().args(arguments).arg(&socket));
        process.wait_until("memcached listens", |_| UnixStream::connect(&socket).is_ok());
        Self { socket, _process: process, _folder: folder }
    }

    /// A counter from `stats`.
    pub fn stat(&self, name: &str) -> u64 {
        let mut stream = UnixStream::connect(&self.socket).unwrap();
        stream.set_read_timeout(Some(PATIENCE)).unwrap();
        stream.write_all(b"stats\r\nquit\r\n").unwrap();
        let mut stats = String::new();
        stream.read_to_string(&mut stats).unwrap();
        let label = format!("STAT {name} ");
        stats.lines().find_map(|line| line.strip_prefix(&label)).unwrap().parse().unwrap()
    }
}
