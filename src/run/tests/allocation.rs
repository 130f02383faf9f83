//! The worker's loop allocates nothing, from its first request to its last.

use std::io::{BufRead, BufReader, Write};
use std::net::{TcpListener, TcpStream, UdpSocket};
use std::sync::Arc;
use std::sync::atomic::AtomicU64;
use std::sync::atomic::Ordering::Relaxed;

use super::*;
use crate::engine::Engine;
use crate::run::setup::{Wait, open_backends};
use crate::run::worker::{BackendCounters, Control, EventLoop, IntervalWriter, LoopReport};
use crate::testing::allocations;

struct Watched(Box<dyn EventLoop>, Arc<AtomicU64>);

impl EventLoop for Watched {
    fn run(
        &mut self,
        engine: &mut Engine,
        writer: &mut IntervalWriter,
        control: &Control,
    ) -> LoopReport {
        let before = allocations();
        let run = self.0.run(engine, writer, control);
        self.1.fetch_add(allocations() - before, Relaxed);
        run
    }

    fn counters(&mut self) -> BackendCounters {
        self.0.counters()
    }

    fn last_error(&mut self, connection: usize) -> Option<std::io::Error> {
        self.0.last_error(connection)
    }
}

fn run_without_allocating(backend: BackendChoice, target: &str, sets: &[&str]) -> Summary {
    run_changed(backend, &[sets, &[&format!("target.address={target}")]].concat(), |_| ())
}

fn run_changed(backend: BackendChoice, sets: &[&str], change: fn(&mut Plan)) -> Summary {
    let busy = [
        "experiment.warmup=50ms",
        "experiment.duration=1100ms",
        "workload.keys={ strategy = 'zipfian', n = 1000000, size = 16 }",
        "traffic_groups.0.policy={ type = 'poisson', total_rate = 5000 }",
        "traffic_groups.0.connections_per_thread=4",
        "traffic_groups.0.max_pending_per_connection=8",
    ];
    let mut plan = plan(&[&busy, sets].concat());
    change(&mut plan);
    let targets = Targets::resolve(&plan).unwrap();
    let options = Options { backend, ..Options::default() };
    let waiting = Wait { interrupt: &Interrupt::default(), timeout: Default::default() };
    let mut connected = open_backends(&plan, &options, &targets, waiting).unwrap();
    let counted = Arc::new(AtomicU64::new(0));
    let Worker { mut layout, event_loop, .. } = connected.workers.remove(0);
    layout.cpu = None;
    connected.workers.push(Worker::new(layout, Box::new(Watched(event_loop, counted.clone()))));
    let (ttls, interrupt) = (TtlTables::new(&plan).unwrap(), Interrupt::default());
    let run = try_run(
        &plan,
        Session {
            clusters: Default::default(),
            connected,
            targets,
            ttls,
            links: Default::default(),
            interrupt,
        },
    )
    .unwrap();
    assert_eq!(counted.load(Relaxed), 0);
    run.total
}

/// Returns its address.
fn tcp_server(serve: fn(TcpStream)) -> String {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let address = listener.local_addr().unwrap().to_string();
    std::thread::spawn(move || {
        for client in listener.incoming().flatten() {
            std::thread::spawn(move || serve(client));
        }
    });
    address
}

#[test]
fn the_counter_sees_an_allocation() {
    let before = allocations();
    std::hint::black_box(Box::new(1));
    assert_eq!(allocations() - before, 1);
}

#[test]
fn on_the_xdp_path() {
    let total = run_without_allocating(BackendChoice::Mirror, "127.0.0.1:1", &[]);
    assert!(total.counters.hits > 1000 && total.counters.hits == total.counters.sent);
}

#[test]
fn with_a_sequence_of_redis_commands() {
    let address = tcp_server(|mut client| {
        for line in std::io::BufRead::lines(std::io::BufReader::new(client.try_clone().unwrap())) {
            if line.is_ok_and(|it| it.starts_with('*')) {
                _ = std::io::Write::write_all(&mut client, b"$-1\r\n");
            }
        }
    });
    let sets = [
        "target={ protocol = 'redis' }",
        "workload.operations={ operation = 'command', send = ['GET __key__', 'GET __rand_int__'] }",
    ];
    let counters = run_without_allocating(BackendChoice::Socket, &address, &sets).counters;
    assert!(counters.ok > 0 && counters.misses == 2 * counters.ok);
}

#[test]
fn with_verification_follow_ups_and_an_adaptive_rate() {
    let server = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap().to_string();
    server.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
    std::thread::spawn(move || {
        let mut request = [0; 2048];
        while let Ok((_, client)) = server.recv_from(&mut request) {
            let reply: &[&[u8]] = match (request[8], request[1] % 2) {
                (b's', _) => &[b"STORED\r\n"],
                (_, 0) => &[b"END\r\n"],
                _ => &[b"VALUE ", &request[12..28], b" 0 5\r\nwrong\r\nEND\r\n"],
            };
            server.send_to(&[&request[..8], &reply.concat()].concat(), client).unwrap();
        }
    });
    let total =
        run_changed(BackendChoice::Socket, &[&format!("target.address={address}")], |plan| {
            adaptive::adapt(plan, 2000.0, 8000.0, Duration::from_millis(5));
            let workload = &mut plan.groups[0].workload;
            (workload.verify, workload.verify_expiry) = (1.0, true);
            cache::follow_reads(workload, false);
        });
    let it = total.counters;
    assert!(it.verify_failed > 0 && it.unexpired_misses > 0, "{it:?}");
    assert!(it.ok > it.hits + it.misses, "{it:?}");
}

#[test]
fn with_a_shard_that_falls_behind_and_catches_up() {
    let addresses = [Duration::ZERO, Duration::from_millis(400)].map(|stall| {
        let server = UdpSocket::bind("127.0.0.1:0").unwrap();
        let address = server.local_addr().unwrap();
        server.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
        std::thread::spawn(move || {
            let mut request = [0; 2048];
            for count in 0.. {
                let Ok((_, client)) = server.recv_from(&mut request) else { return };
                std::thread::sleep(if count == 300 { stall } else { Duration::ZERO });
                let reply = if request[8] == b'v' { "VERSION 1\r\n" } else { "END\r\n" };
                server.send_to(&[&request[..8], reply.as_bytes()].concat(), client).unwrap();
            }
        });
        address
    });
    let target = format!(
        "target={{ addresses = ['{}', '{}'], protocol = 'memcached-ascii', transport = 'udp', \
         placement = 'shard', timeout = '5s' }}",
        addresses[0], addresses[1]
    );
    // The stall lasts for 1,000 of the shard's requests, and its backlog holds 512.
    let total = run_changed(BackendChoice::Socket, &[&target], |_| ());
    assert!(total.latency_us.max.unwrap() > 390e3 && total.counters.misses > 4000, "{total:?}");
}

#[test]
fn on_the_xdp_path_with_tcp_and_reconnects() {
    let sets = ["target.transport=tcp", "target.reconnect_every=50"];
    let counters = run_without_allocating(BackendChoice::Mirror, "127.0.0.1:1", &sets).counters;
    assert!(counters.hits == counters.sent && counters.reconnects > 20, "{counters:?}");
}

#[test]
fn on_sockets_with_errors_losses_and_replies_in_parts() {
    let server = UdpSocket::bind("127.0.0.1:0").unwrap();
    let address = server.local_addr().unwrap().to_string();
    server.set_read_timeout(Some(Duration::from_secs(5))).unwrap();
    std::thread::spawn(move || {
        let mut request = [0; 2048];
        while let Ok((_, client)) = server.recv_from(&mut request) {
            let parts: &[&[u8]] = match request[1] % 16 {
                0 => &[],
                1 => &[b"\0\0\0\x01\0\0SERVER_ERROR busy\r\n"],
                _ => &[b"\0\x01\0\x02\0\0v\r\nEND\r\n", b"\0\0\0\x02\0\0VALUE k 0 2\r\nv"],
            };
            for part in parts {
                server.send_to(&[&request[..2], part].concat(), client).unwrap();
            }
        }
    });
    let counters =
        run_without_allocating(BackendChoice::Socket, &address, &["target.timeout=50ms"]).counters;
    assert!(counters.hits > 100 && counters.errors > 0 && counters.timeouts > 0, "{counters:?}");
}

#[test]
fn on_tcp_sockets_with_resets_and_reconnects() {
    let address = tcp_server(|client| {
        for _ in BufReader::new(&client).lines().map_while(Result::ok).take(200) {
            _ = (&client).write_all(b"VALUE k 0 1\r\nv\r\nEND\r\n");
        }
    });
    let counters =
        run_without_allocating(BackendChoice::Socket, &address, &["target.transport=tcp"]).counters;
    assert!(counters.hits > 100 && counters.resets > 0 && counters.reconnects > 0, "{counters:?}");
}

#[test]
fn with_users_who_keep_cookies_capture_values_and_follow_redirects() {
    let address = tcp_server(|client| {
        let mut head = "";
        for line in BufReader::new(&client).lines().map_while(Result::ok) {
            if line.starts_with("GET") {
                head = if line.contains("/old") { "302 Found\r\nLocation: /new" } else { "200 OK" };
            } else if line.is_empty() {
                let reply =
                    format!("HTTP/1.1 {head}\r\nSet-Cookie: a=b\r\nContent-Length: 3\r\n\r\nt=1");
                _ = (&client).write_all(reply.as_bytes());
            }
        }
    });
    let scenario = "scenario={ users = 8, session_length = 20, operations = [\
        { name = 'a', then.seen = '${unique}', requests = [{ path = '/old', capture.t.after = 't=' }, '/${t}'] },\
        { name = 'b', requests = [{ path = '/', contains = 'absent' }], weight = 0.02 }] }";
    let sets = [
        "target.protocol=http",
        "target.transport=tcp",
        "traffic_groups.0.policy.total_rate=30",
        scenario,
    ];
    let counters = run_without_allocating(BackendChoice::Socket, &address, &sets).counters;
    assert!(counters.ok > 100 && counters.errors > 0, "{counters:?}");
}
