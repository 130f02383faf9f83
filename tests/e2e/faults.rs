//! Faults in mid-run. Each ends it in bounded time, with a message and the results so far.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::thread::{scope, sleep};
use std::time::{Duration, Instant};

use nix::sys::signal::Signal;
use tempfile::{NamedTempFile, TempDir};

use crate::lab::{Backend, IFACE, Lab, Memcached, Results, Xgen, wait_until};

on_both_backends!(
    a_lost_link_fails_the_run,
    a_link_that_comes_back_at_once_still_fails_the_run,
    an_interface_that_is_set_down_fails_the_run,
    a_deleted_interface_fails_the_run,
    a_server_that_stalls_for_good_is_pointed_out,
    an_endless_stream_times_out_in_little_memory,
    endless_datagrams_time_out_in_little_memory,
    replies_that_the_interface_drops_are_pointed_out,
);

/// Far less than the 30 s that a run would last.
const PROMPTLY: Duration = Duration::from_secs(12);

/// Expects the words in the table, however it wraps them.
#[track_caller]
fn expect_in_table(results: &Results, words: &str) {
    let table = Vec::from_iter(results.process.stdout.split_whitespace()).join(" ");
    assert!(table.contains("p99") && table.contains(words), "expected {words:?}");
}

fn expect_cut_short(lab: &Lab, backend: Backend, transport: &str, fault: impl Fn(), words: &str) {
    let server = Memcached::start(&lab.server);
    let xgen = lab.xgen(backend, server.address).set("target.transport", transport);
    let run = xgen.flag("--rate", 1000).start_loading(&server);
    wait_until("some replies have come", || server.stat("cmd_get") > 20);
    fault();
    let struck = Instant::now();
    let results = run.results(1);

    assert!(struck.elapsed() < PROMPTLY);
    let message = format!("the interface {IFACE} {words}");
    results.process.expect_message(&[&message]);
    expect_in_table(&results, &message);
    assert!(results.json["failure"].as_str().unwrap().contains(&message));
    assert_eq!(results.json["verdict"]["valid"], false);
    assert!((1..=server.stat("cmd_get")).contains(&results.total("ok")));
}

fn set_link(lab: &Lab, state: &str) {
    lab.server.run(&format!("ip link set {IFACE} {state}"));
}

fn a_lost_link_fails_the_run(lab: &Lab, backend: Backend) {
    for transport in ["udp", "tcp"] {
        expect_cut_short(lab, backend, transport, || set_link(lab, "down"), "lost its link");
        assert_eq!(lab.client.xdp_program(), None);
        set_link(lab, "up");
        lab.client.run(&format!("ping -c 1 -i 0.1 -w 30 {}", lab.server.address));
    }
}

fn a_link_that_comes_back_at_once_still_fails_the_run(lab: &Lab, backend: Backend) {
    let flap = || ["down", "up"].into_iter().for_each(|state| set_link(lab, state));
    expect_cut_short(lab, backend, "udp", flap, "lost its link");
    assert_eq!(lab.client.xdp_program(), None);
}

fn an_interface_that_is_set_down_fails_the_run(lab: &Lab, backend: Backend) {
    let set_down = || drop(lab.client.run(&format!("ip link set {IFACE} down")));
    expect_cut_short(lab, backend, "udp", set_down, "was set down");
    assert_eq!(lab.client.xdp_program(), None);
}

fn a_deleted_interface_fails_the_run(lab: &Lab, backend: Backend) {
    // The server is still asked for its counters, at an address that must outlive the pair.
    lab.server.run(&format!("ip address add {}/32 dev lo", lab.server.address));
    let delete = || drop(lab.client.run(&format!("ip link delete {IFACE}")));
    expect_cut_short(lab, backend, "tcp", delete, "was removed");
}

fn a_server_that_stalls_for_good_is_pointed_out(lab: &Lab, backend: Backend) {
    for transport in ["udp", "tcp"] {
        let mut server = Memcached::start(&lab.server);
        let xgen = lab.xgen(backend, server.address).set("target.transport", transport);
        let xgen = xgen.set("target.timeout", "300ms").flag("--rate", 1000);
        let run = xgen.flag("--duration", "3s").start_loading(&server);
        wait_until("some replies have come", || server.stat("cmd_get") > 20);
        server.signal(Signal::SIGSTOP);
        let results = run.results(0);

        assert!(results.process.took < PROMPTLY);
        expect_in_table(&results, "the server stalled or went away");
        assert!(results.total("ok") > 0 && results.total("timeouts") > 0);
        assert_eq!(lab.client.xdp_program(), None);
    }
}

/// Runs against a server that calls `serve` over and over.
fn expect_endless(lab: &Lab, xgen: Xgen<'_>, mut serve: impl FnMut() + Send) {
    let xgen = xgen.under("time -f peak=%M").set("target.timeout", "300ms").concurrency(1, 1);
    let (mut run, is_over) = (xgen.requests(2).start(), AtomicBool::new(false));
    scope(|scope| {
        scope.spawn(|| {
            let began = Instant::now();
            while !is_over.load(Relaxed) && began.elapsed() < PROMPTLY {
                serve();
            }
        });
        run.process.finish();
        is_over.store(true, Relaxed);
    });
    let results = run.results(1);
    assert!(results.process.took < PROMPTLY && results.peak_kib() < 200 << 10);
    assert_eq!(results.total("timeouts"), 2);
    assert!(results.total("rx_bytes") > 10_000);
    results.process.expect_message(&["a reply had begun but not ended"]);
    assert_eq!(lab.client.xdp_program(), None);
}

const ENDLESS_VALUE: &[u8] = b"VALUE key:1 0 4000000000\r\n";

fn an_endless_stream_times_out_in_little_memory(lab: &Lab, backend: Backend) {
    let listener = lab.server.enter(|| TcpListener::bind((lab.server.address, 0)).unwrap());
    listener.set_nonblocking(true).unwrap();
    let babble = |mut stream: &TcpStream| -> std::io::Result<()> {
        stream.set_read_timeout(Some(PROMPTLY))?;
        stream.set_write_timeout(Some(PROMPTLY))?;
        let mut lines = BufReader::new(stream).lines();
        while lines.next().transpose()?.is_some_and(|line| line == "version") {
            stream.write_all(b"VERSION 1\r\n")?;
        }
        stream.write_all(ENDLESS_VALUE)?;
        (0..60_000).try_for_each(|_| stream.write_all(&[0; 64 << 10]))
    };
    let xgen = lab.xgen(backend, listener.local_addr().unwrap()).set("target.transport", "tcp");
    expect_endless(lab, xgen, || match listener.accept() {
        Ok((stream, _)) => _ = babble(&stream),
        Err(_) => sleep(Duration::from_millis(2)),
    });
}

fn endless_datagrams_time_out_in_little_memory(lab: &Lab, backend: Backend) {
    let socket = lab.server.enter(|| UdpSocket::bind((lab.server.address, 0)).unwrap());
    socket.set_read_timeout(Some(Duration::from_millis(1))).unwrap();
    let (mut request, mut next_part) = ([0; 1500], None);
    expect_endless(lab, lab.xgen(backend, socket.local_addr().unwrap()), || {
        let send = |id: [u8; 2], index: u16, total: u16, payload: &[u8], client| {
            let header = [id, index.to_be_bytes(), total.to_be_bytes(), [0; 2]];
            _ = socket.send_to(&[header.as_flattened(), payload].concat(), client);
        };
        if let Ok((_, client)) = socket.recv_from(&mut request) {
            let id = [request[0], request[1]];
            if request[8..].starts_with(b"version") {
                return send(id, 0, 1, b"VERSION 1\r\n", client);
            }
            send(id, 0, u16::MAX, ENDLESS_VALUE, client);
            next_part = Some((id, 1, client));
        } else if let Some((id, index, client)) = &mut next_part {
            send(*id, *index, u16::MAX, &[0; 1300], *client);
            *index += 1;
        }
    });
}

fn replies_that_the_interface_drops_are_pointed_out(lab: &Lab, backend: Backend) {
    let server = Memcached::start(&lab.server);
    server.set("key:0", &"v".repeat(1300));
    lab.client.run(&format!("ip link set {IFACE} mtu 1000"));
    let xgen = lab.xgen(backend, server.address).set("target.timeout", "500ms");
    let results = xgen.set("workload.keys.strategy", "sequential").requests(20).run();
    assert_eq!((results.total("ok"), results.total("timeouts")), (19, 1));
    expect_in_table(&results, &format!("{IFACE} dropped 1 packets"));
}

/// Runs 100 requests on XDP as the `"$@"` of a script, in a mount namespace of its own.
fn in_script<'a>(lab: &'a Lab, server: &Memcached, script: &NamedTempFile, text: &str) -> Xgen<'a> {
    std::fs::write(script, text).unwrap();
    let wrapper = format!("unshare --mount bash {}", script.path().display());
    lab.xgen(Backend::Xdp, server.address).requests(100).under(&wrapper)
}

#[test]
fn a_full_disk_costs_only_that_file() {
    let Some(lab) = Lab::new() else { return };
    let server = Memcached::start(&lab.server);
    let (folder, script) = (TempDir::new().unwrap(), NamedTempFile::new().unwrap());
    let disk = folder.path().display();
    let with_pages = |pages: u32| {
        let text = format!(
            "mount -t tmpfs -o nr_blocks={pages} small {disk} && echo earlier > {disk}/run.html
             \"$@\"; status=$?; echo left: $(ls -A {disk}) $(cat {disk}/*); exit $status"
        );
        in_script(&lab, &server, &script, &text).flag("-o", format!("{disk}/run.html"))
    };
    with_pages(1).expect_refusal(2, &["run.html", "no space left"]);
    assert_eq!(server.stat("cmd_get"), 0);

    let results = with_pages(2).start().results(1);
    results.process.expect_message(&["run.html", "no space left"]);
    expect_in_table(&results, "left: run.html earlier");
    assert_eq!(results.expect_all_answered(), 100);
    assert_eq!(lab.client.xdp_program(), None);
}

#[test]
fn a_useless_standard_output_costs_only_the_table() {
    let Some(lab) = Lab::new() else { return };
    let (server, script) = (Memcached::start(&lab.server), NamedTempFile::new().unwrap());
    let broken_pipe = "exec 3> >(true); wait $!; exec";
    for (text, status, message) in [
        ("exec \"$@\" > /dev/full".into(), 1, "cannot write to standard output"),
        (format!("{broken_pipe} \"$@\" >&3"), 0, "nothing reads standard output"),
        (format!("{broken_pipe} \"$@\" >&3 2>&3"), 0, ""),
        ("exec \"$@\" >&- 2>&-".into(), 0, ""),
    ] {
        let results = in_script(&lab, &server, &script, &text).start().results(status);
        results.process.expect_message(&[message]);
        assert_eq!(results.expect_all_answered(), 100);
        assert_eq!(lab.client.xdp_program(), None);
    }
    // The lab's arguments are `-P FILE -o FILE` and then the rest.
    let without_files = format!("{broken_pipe} \"${{@:1:3}}\" \"${{@:6}}\" >&3");
    in_script(&lab, &server, &script, &without_files).expect_refusal(1, &["results are lost"]);
}
