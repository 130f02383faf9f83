//! The real nginx, and its access log.

use std::fs;
use std::os::unix::net::UnixStream;
use std::path::{Path, PathBuf};

use tempfile::TempDir;

use super::Host;
use super::process::{Process, wait_until};

pub struct Nginx {
    pub address: String,
    pub socket: PathBuf,
    _process: Process,
    folder: TempDir,
}

/// A line of the access log; nginx writes `-` for what is absent.
#[derive(Debug)]
pub struct Logged {
    pub method: String,
    pub path: String,
    pub status: String,
    pub host: String,
    pub x_test: String,
    pub content_length: String,
    pub connection: String,
}

impl Nginx {
    pub fn start(host: &Host) -> Self {
        Self::with_settings(host, "")
    }

    /// Also on port 443. `name` is the certificate's and the key's, without .pem and .key.
    pub fn with_tls(host: &Host, name: &Path) -> Self {
        let files =
            format!("ssl_certificate {0}.pem; ssl_certificate_key {0}.key;", name.display());
        Self::with_settings(host, &format!("listen {}:443 ssl; {files}", host.address))
    }

    fn with_settings(host: &Host, settings: &str) -> Self {
        let folder = TempDir::new().unwrap();
        let (address, socket) =
            (format!("{}:8080", host.address), folder.path().join("nginx.sock"));
        let settings = include_str!("nginx.conf")
            .replace("# MORE", settings)
            .replace("ADDRESS", &address)
            .replace("SOCKET", socket.to_str().unwrap());
        fs::write(folder.path().join("nginx.conf"), settings).unwrap();
        fs::create_dir(folder.path().join("files")).unwrap();
        let mut server = host.command();
        server
            .args(["prlimit", "--nofile=20000", "nginx", "-e", "stderr", "-c", "nginx.conf", "-p"])
            .arg(folder.path());
        let mut process = Process::spawn(&mut server);
        process.wait_until("nginx listens", |_| UnixStream::connect(&socket).is_ok());
        Self { address, socket, _process: process, folder }
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.folder.path().join(name)
    }

    pub fn add_file(&self, name: &str, len: usize) {
        fs::write(self.folder.path().join("files").join(name), vec![b'x'; len]).unwrap();
    }

    /// Expects exactly `count` requests since the last call, and returns them.
    #[track_caller]
    pub fn take_log(&self, count: u64) -> Vec<Logged> {
        let path = self.folder.path().join("access.log");
        let read = || fs::read_to_string(&path).unwrap();
        // A line is written after its reply.
        wait_until("nginx has logged them all", || read().matches('\n').count() as u64 >= count);
        let log = read();
        fs::write(&path, "").unwrap();
        assert_eq!(log.lines().count() as u64, count);
        let parse = |line: &str| {
            let fields: Vec<_> = line.split('|').map(String::from).collect();
            let [method, path, status, host, x_test, content_length, connection] =
                fields.try_into().unwrap();
            Logged { method, path, status, host, x_test, content_length, connection }
        };
        log.lines().map(parse).collect()
    }
}
