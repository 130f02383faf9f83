//! Each load pattern, as a server sees it.

use std::net::UdpSocket;
use std::time::{Duration, Instant};

use crate::lab::{Cores, Host, Xgen};

/// Runs for three seconds, and returns how many gets arrived in each.
fn arrivals(pattern: &str) -> [usize; 3] {
    let (host, socket) = (Host::loopback(), UdpSocket::bind("127.0.0.1:0").unwrap());
    socket.set_read_timeout(Some(Duration::from_secs(20))).unwrap();
    let address = socket.local_addr().unwrap();
    let server = std::thread::spawn(move || {
        let (mut request, mut times) = ([0; 512], Vec::new());
        while let Ok((9.., client)) = socket.recv_from(&mut request) {
            let is_get = request[8..].starts_with(b"get ");
            times.extend(is_get.then(Instant::now));
            let reply: &[u8] = if is_get { b"END\r\n" } else { b"VERSION 1\r\n" };
            socket.send_to(&[&request[..8], reply].concat(), client).unwrap();
        }
        times
    });
    let xgen = Xgen::new(&host, address).set("workload.pattern", pattern).concurrency(16, 4);
    let answered = xgen.flag("--duration", "3s").run().total("ok");
    UdpSocket::bind("127.0.0.1:0").unwrap().send_to(b"stop", address).unwrap();
    let times = server.join().unwrap();
    assert_eq!(times.len() as u64, answered);
    [0, 1, 2].map(|second| times.iter().filter(|&&at| (at - times[0]).as_secs() == second).count())
}

#[test]
fn every_pattern_is_within_two_percent_in_every_second() {
    let _cores = Cores::take();
    let patterns = [
        ("type = 'constant', rate = 2000", [2000, 2000, 2000]),
        ("type = 'ramp', start_rate = 1000, end_rate = 4000", [1500, 2500, 3500]),
        (
            "type = 'spike', base_rate = 1000, spike_rate = 5000, spike_start = '1250ms', \
             spike_duration = '500ms'",
            [1000, 3000, 1000],
        ),
        (
            "type = 'sinusoidal', min_rate = 1000, max_rate = 3000, period = '4s'",
            [2637, 2637, 1363],
        ),
        (
            "type = 'step', steps = [{ duration = '1500ms', rate = 3000 }, \
             { duration = '1s', rate = 1000 }]",
            [3000, 2000, 1000],
        ),
        ("type = 'sawtooth', min_rate = 2000, max_rate = 4000, period = '2s'", [2500, 3500, 2500]),
    ];
    for (pattern, expected) in patterns {
        // A machine that pauses across the end of a second moves requests into the next.
        let fits = |_| {
            let seen = arrivals(&format!("{{ {pattern} }}"));
            println!("{pattern}: {seen:?}");
            seen.into_iter().zip(expected).all(|(seen, due)| seen.abs_diff(due) <= due / 50)
        };
        assert!((0..3).any(fits), "{pattern} should give {expected:?}");
    }
}
