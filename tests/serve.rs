//! How `xgen serve` starts and stops.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream};
use std::process::{Command, Stdio};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;

fn serve(listen: &str, duration: &str) -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_xgen"));
    command.args(["serve", "--listen", listen, "--duration", duration]);
    command
}

fn first_line(source: impl std::io::Read) -> String {
    BufReader::new(source).lines().next().unwrap().unwrap()
}

#[test]
fn it_answers_at_the_printed_address_until_a_signal() {
    for signal in [Signal::SIGINT, Signal::SIGTERM] {
        let mut server = serve("127.0.0.1:0", "60s").stdout(Stdio::piped()).spawn().unwrap();
        let banner = first_line(server.stdout.take().unwrap());
        let mut client = TcpStream::connect(banner.strip_prefix("listening on ").unwrap()).unwrap();
        client.write_all(b"version\r\n").unwrap();
        assert!(first_line(client).starts_with("VERSION xgen-"));
        kill(Pid::from_raw(server.id() as i32), signal).unwrap();
        assert!(server.wait().unwrap().success());
    }
}

#[test]
fn it_stops_after_its_duration() {
    assert!(serve("127.0.0.1:0", "50ms").output().unwrap().status.success());
}

#[test]
fn a_place_that_cannot_be_used_is_bad_input() {
    let holder = TcpListener::bind("127.0.0.1:0").unwrap();
    let taken = holder.local_addr().unwrap().to_string();
    let on_missing_interface = ["--iface", "xgen-missing"];
    for (output, cause) in [
        (serve(&taken, "1s").output(), "already in use"),
        (serve("nowhere", "1s").output(), "--listen"),
        (serve(&taken, "1s").args(on_missing_interface).output(), "xgen-missing"),
    ] {
        let output = output.unwrap();
        let stderr = String::from_utf8_lossy(&output.stderr);
        assert_eq!(output.status.code(), Some(2), "{stderr}");
        assert!(stderr.contains(cause), "{stderr}");
    }
}

#[test]
fn a_unix_socket_is_served_counted_and_removed() {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("socket");
    let mut command = serve(path.to_str().unwrap(), "60s");
    let mut server =
        command.args(["--protocol", "ycsb-line"]).stdout(Stdio::piped()).spawn().unwrap();
    let mut lines = BufReader::new(server.stdout.take().unwrap()).lines().map(Result::unwrap);
    assert_eq!(lines.next().unwrap(), format!("listening on {}", path.display()));
    let second = serve(path.to_str().unwrap(), "1s").output().unwrap();
    assert_eq!(second.status.code(), Some(2));
    let mut client = std::os::unix::net::UnixStream::connect(&path).unwrap();
    client.write_all(b"GET a\n").unwrap();
    assert_eq!(first_line(client), "ERR");
    kill(Pid::from_raw(server.id() as i32), Signal::SIGTERM).unwrap();
    assert_eq!(lines.next().unwrap(), "served get=1 set=0 hits=0 misses=1");
    assert!(server.wait().unwrap().success() && !path.exists());
}
