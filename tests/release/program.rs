//! Running the program under test.

use std::io::{BufRead, BufReader};
use std::process::{Child, Command, Stdio};

pub const FIXTURES: &str = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/release-0.1");

/// White space separates the arguments.
pub fn xgen(args: &str) -> Command {
    let binary = std::env::var_os("XGEN_BINARY").unwrap_or(env!("CARGO_BIN_EXE_xgen").into());
    let mut command = Command::new(binary);
    command.args(args.split_whitespace()).current_dir(FIXTURES).env_remove("RUST_LOG");
    command
}

/// Checks the exit status, and returns stdout.
pub fn expect_exit(command: &mut Command, status: i32) -> String {
    let output = command.output().unwrap();
    let stderr = String::from_utf8_lossy(&output.stderr);
    assert_eq!(output.status.code(), Some(status), "{command:?}: {stderr}");
    String::from_utf8(output.stdout).unwrap()
}

/// `xgen serve` on loopback.
pub struct Server {
    process: Child,
    pub address: String,
}

impl Server {
    pub fn start(protocol: &str) -> Self {
        let args = format!("serve --listen 127.0.0.1:0 --duration 2m --protocol {protocol}");
        let mut process = xgen(&args).stdout(Stdio::piped()).spawn().unwrap();
        let banner = BufReader::new(process.stdout.as_mut().unwrap()).lines().next().unwrap();
        let address = banner.unwrap().strip_prefix("listening on ").unwrap().into();
        Self { process, address }
    }
}

impl Drop for Server {
    fn drop(&mut self) {
        _ = self.process.kill();
        _ = self.process.wait();
    }
}
