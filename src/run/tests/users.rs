//! Virtual users, against a web server in virtual time.

use std::sync::mpsc;

use super::*;
use crate::stats::{Trial, TrialOutcome};

/// Each request as text, with when and on which connection it came.
type Seen = Vec<(u64, usize, String)>;

fn ok(body: &str) -> String {
    format!("HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n{body}", body.len())
}

pub(super) fn load(scenario: &str, files: &[(&str, &str)]) -> Result<Plan, String> {
    let folder = tempfile::tempdir().unwrap();
    let text = format!("experiment.seed = 1\ntarget.address = '127.0.0.1:1'\n{scenario}");
    for (name, text) in files.iter().chain([&("p.toml", &*text)]) {
        std::fs::write(folder.path().join(name), text).unwrap();
    }
    profile::load(Some(&folder.path().join("p.toml")), &Overrides::default())
        .map_err(|it| it.to_string())
}

/// Replies take a millisecond, and come three bytes at a time.
fn visit(
    scenario: &str,
    files: &[(&str, &str)],
    mut site: impl FnMut(&str) -> String + Send + 'static,
) -> (Measurements, Seen) {
    let (plan, (log, logged)) = (load(scenario, files).unwrap(), mpsc::channel());
    let server = move |sent: Sent<'_>| {
        if sent.is_connect() {
            return vec![(sent.at, Event::Connected)];
        }
        let request = String::from_utf8(sent.bytes.into()).unwrap();
        let reply = site(&request);
        log.send((sent.at, sent.connection, request)).unwrap();
        reply
            .as_bytes()
            .chunks(3)
            .map(|part| (sent.at + MILLISECOND, Event::Bytes(part.into())))
            .collect()
    };
    let run =
        try_run(&plan, session(&plan, &VirtualClock::default(), Interrupt::default(), server));
    (run.unwrap(), logged.try_iter().collect())
}

fn paths(seen: &Seen) -> Vec<&str> {
    seen.iter().map(|(.., request)| request.split(' ').nth(1).unwrap()).collect()
}

const ONE_SESSION: &str = "experiment.requests = 1\n[scenario]\nusers = 1\n";

#[test]
fn a_user_logs_in_with_a_token_a_cookie_and_a_redirect() {
    let scenario = format!(
        "{ONE_SESSION}session_length = 1\nusers_file = 'u'\ncolumns = ['name']\nrecord_file = 'r'\n\
         [[scenario.operations]]\nname = 'login'\nrecord = '${{name}} ${{id}}'\nrequests = [\n\
         {{ path = '/', capture.token = {{ after = ['token', 'value=\"'], before = '\"' }} }},\n\
         {{ path = '/in/?t=${{token}}', form = {{ who = '${{name}} &', t = '${{token}}' }}, contains = 'Hello', \
            capture.id = {{ header = 'location', after = 'id=' }} }}]"
    );
    let site = |request: &str| {
        match request.split([' ', '?']).nth(1).unwrap() {
        "/" => "HTTP/1.1 200 OK\r\nSet-Cookie: s=1\r\nTransfer-Encoding: chunked\r\n\r\n\
                10\r\nvalue=\"no\" token\r\nb\r\n value=\"a &\r\n2\r\nb\"\r\n0\r\n\r\n"
            .into(),
        "/in/" => "HTTP/1.1 302 Found\r\nLocation: home?id=7\r\nSet-Cookie: s=2; Path=/\r\nConnection: close\r\nContent-Length: 0\r\n\r\n".into(),
        _ => ok("Hello"),
    }
    };
    let (run, seen) = visit(&scenario, &[("u", "name\nzoë\n")], site);
    assert_eq!(paths(&seen), ["/", "/in/?t=a%20%26b", "/in/home?id=7"]);
    assert!(seen[1].2.starts_with("POST") && seen[1].2.contains("Cookie: s=1\r\n"));
    assert!(seen[1].2.ends_with("\r\n\r\nwho=zo%C3%AB%20%26&t=a%20%26b"));
    assert!(
        seen[2].2.starts_with("GET")
            && seen[2].2.contains("Cookie: s=2\r\n")
            && !seen[2].2.contains("Content")
    );
    assert_eq!(
        (run.total.counters.ok, run.total.counters.resets, &run.lines[..]),
        (1, 0, "zoë 7\n".as_bytes())
    );
    assert_near(run.total.latency_us.max, 3000.0);
}

#[test]
fn what_goes_wrong_is_that_operations_error() {
    let cases = [
        ("{ path = '/', capture.t.after = 'absent' }", "op: the reply has no value for \"t\""),
        ("{ path = '/', lacks = 'x' }", "op: the body holds \"x\""),
        ("{ path = '/', status = 201 }", "op: the status was 200"),
        ("'/loop'", "more than 10 times"),
        ("{ path = '/', capture.t = {} }, { path = '/', headers.X = '${t}' }", "line break"),
        ("{ path = '/', capture.t = {} }, '${t}'", "does not start with /"),
    ];
    for (requests, expected) in cases {
        let scenario = format!(
            "{ONE_SESSION}session_length = 3\noperations = [{{ name = 'op', requests = [{requests}] }}]"
        );
        let site = |request: &str| match request.contains("/loop") {
            true => "HTTP/1.1 307 Again\r\nLocation: /loop\r\nContent-Length: 0\r\n\r\n".into(),
            false => ok("x\r\ny"),
        };
        let (run, _) = visit(&scenario, &[], site);
        assert_eq!((run.total.counters.errors, run.total.counters.ok), (3, 0), "{requests}");
        assert!(run.error_messages[0].contains(expected), "{:?}", run.error_messages);
    }
}

#[test]
fn preconditions_and_transitions_decide_the_order() {
    let scenario = "experiment.duration = '10s'\n[scenario]\nusers = 5\nthink = '50ms'\noperations = [\n\
         { name = 'in', requires = '!on', then.on = '1', requests = ['/in'], next.a = 1 },\n\
         { name = 'a', requires = 'on', weight = 3, requests = ['/a'] },\n\
         { name = 'out', requires = 'on', then.on = '', requests = ['/out'], next = { in = 1, exit = 1 } }]";
    let (run, seen) = visit(scenario, &[], |_| ok(""));
    let of_first: Seen = seen.into_iter().filter(|(_, connection, _)| *connection == 0).collect();
    for pair in paths(&of_first).windows(2) {
        assert!(
            matches!(pair, ["/in", "/a"] | ["/a", "/a" | "/out"] | ["/out", "/in"]),
            "{pair:?}"
        );
    }
    of_first
        .windows(2)
        .for_each(|pair| assert_eq!(pair[1].0 - pair[0].0, 51 * MILLISECOND, "{pair:?}"));
    let ok = |name: &str| run.operations[name].counters.ok as f64;
    assert!((ok("a") / ok("out") - 4.0).abs() < 0.6 && run.elapsed_s.round() == 10.0);
}

#[test]
fn arrivals_that_find_no_seat_wait_and_are_late() {
    let scenario = "experiment.duration = '1s'\nworkload.pattern.rate = 100\n[scenario]\nusers = 1\nsession_length = 1\n\
                    operations = [{ name = 'a', think = '19ms', limit = '105ms', requests = ['/'] }]";
    let (run, _) = visit(scenario, &[], |_| ok(""));
    let counters = run.total.counters;
    assert_eq!((run.total.scheduled, counters.ok - counters.over_limit), (100, 11));
    assert!(counters.unsent > 40 && !run.qos.unwrap().met, "{counters:?}");
    assert!(run.verdict.valid, "{:?}", run.verdict);
    assert_eq!(run.operations["waiting to enter"].counters.unsent, counters.unsent);
}

#[test]
fn playback_does_not_wait_for_a_slow_server() {
    let scenario = "experiment.duration = '3s'\n[scenario]\nusers = 1\n\
                    video = { videos = 1, chunk = '200ms', prefetch = 1, deadline = '450ms' }";
    let plan = load(scenario, &[]).unwrap();
    let server = |sent: Sent<'_>| match sent.is_connect() {
        true => vec![(sent.at, Event::Connected)],
        false => {
            vec![(sent.at + 300 * MILLISECOND, Event::Bytes(ok("").replace("200", "206").into()))]
        }
    };
    let run =
        try_run(&plan, session(&plan, &VirtualClock::default(), Interrupt::default(), server))
            .unwrap();
    let viewing = &run.video["720p"];
    assert_eq!((viewing.chunks, viewing.buffering, run.total.counters.unsent), (15, 13, 5));
}

#[test]
fn every_session_of_a_count_has_a_user_and_errors_fail_the_run() {
    let scenario = "experiment.requests = 11\n[scenario]\nusers = 2\nsession_length = 1\n\
                    classes = [{ name = 'a' }, { name = 'b' }, { name = 'c' }, { name = 'd' }]\n\
                    operations = [{ name = 'a', requests = [{ path = '/', lacks = 'x' }] }]";
    let (run, _) = visit(scenario, &[], |_| ok("x"));
    assert_eq!((run.total.counters.errors, run.qos.unwrap().met), (11, false));

    let endless = scenario.replace("session_length = 1", "");
    assert!(load(&endless, &[]).unwrap_err().contains("never end"));
}

#[test]
fn a_count_of_sessions_follows_the_classes_weights() {
    for (count, expected) in [(8, [2, 2, 4]), (28, [7, 7, 14])] {
        let scenario = format!(
            "experiment.requests = {count}\n[scenario]\nusers = 20\nsession_length = 1\n\
             classes = [{{ name = 'a' }}, {{ name = 'b' }}, {{ name = 'c', weight = 2 }}]\n\
             operations = [{{ name = 'a', requests = ['/'] }}]"
        );
        let (run, _) = visit(&scenario, &[], |_| ok(""));
        assert_eq!(Vec::from_iter(run.groups.iter().map(|it| it.summary.counters.ok)), expected);
    }
}

#[test]
fn a_log_is_replayed_with_its_bursts_and_pacing() {
    let log = "# a session\n/a think=0.5\n\t/b\n\t/c method=POST \\\n contents='x y'\n\
               /d pace_time=2 timeout=0.0005 headers='Range: bytes=0-9' size=10\n/e\n\n\n/f\n";
    let scenario = "experiment.requests = 2\n[scenario]\nusers = 1\nlogs = ['s.log']";
    let (run, seen) = visit(scenario, &[("s.log", log)], |_| ok(""));
    assert_eq!(paths(&seen), ["/a", "/b", "/c", "/d", "/e", "/f"]);
    let times = Vec::from_iter(seen.iter().map(|(at, ..)| (at - seen[0].0) / MILLISECOND));
    assert_eq!(times, [0, 1, 1, 502, 2502, 2503]);
    assert!(
        seen[2].2.ends_with("Content-Length: 3\r\n\r\nx y")
            && seen[3].2.contains("Range: bytes=0-9\r\n")
    );
    assert_eq!((run.operations["s"].counters.ok, run.total.counters.over_limit), (4, 1));
}

#[test]
fn a_silent_server_times_users_out_and_the_run_ends() {
    let scenario = "experiment.duration = '5s'\ntarget.timeout = '1s'\n[scenario]\nusers = 2\n\
                    ramp_up = 0\noperations = [{ name = 'a', requests = ['/'] }]";
    let (run, _) = visit(scenario, &[], |_| String::new());
    assert_eq!((run.total.counters.timeouts, run.total.counters.reconnects), (10, 8));
}

#[test]
fn a_broken_scenario_is_refused_with_its_line() {
    let cases = [
        (
            "operations = [\n{ name = 'a', requests = ['/${tokn}'], let.token = 'x' }]",
            "p.toml:5",
            "`token`",
        ),
        (
            "operations = [{ name = 'a', requests = ['/'], let.x = '' },\n{ name = 'b', requires = 'x', requests = ['/'] }]",
            "p.toml:5",
            "reach",
        ),
        ("operations = [{ name = 'a', requests = ['/'], next.c = 1 }]", "p.toml:4", "no operation"),
        (
            "operations = [{ name = 'a', requests = [{ path = '/', headers.X = \"a\\nb\" }] }]",
            "p.toml:4",
            "line break",
        ),
        ("logs = ['bad.log']", "bad.log:2", "thnk"),
        ("logs = ['bad.log']\nvideo.videos = 1", "p.toml:3", "exactly one"),
    ];
    for (scenario, place, cause) in cases {
        let refusal = load(&format!("[scenario]\n{scenario}"), &[("bad.log", "/a\n/b thnk=1\n")])
            .unwrap_err();
        assert!(refusal.contains(place) && refusal.contains(cause), "{refusal}");
    }
}

#[test]
fn a_trial_that_keeps_arrivals_out_is_limited_by_xgen() {
    let outcome = |users: u32| {
        let scenario = format!(
            "experiment.duration = 10\nworkload.pattern.rate = 10\n[scenario]\nusers = {users}\n\
             session_length = 40\nthink.time = '50ms'\noperations = [{{ name = 'a', requests = ['/'] }}]"
        );
        let (run, _) = visit(&scenario, &[], |_| ok(""));
        assert!(run.qos.as_ref().unwrap().met);
        Trial::of(10.0, &run).outcome
    };
    assert_eq!([outcome(10), outcome(100)], [TrialOutcome::GeneratorLimited, TrialOutcome::Met]);
}

#[test]
fn the_time_to_write_an_operations_requests_is_send_lag_and_not_service() {
    let scenario = format!(
        "{ONE_SESSION}session_length = 1\n[[scenario.operations]]\nname = 'two'\n\
         requests = [{{ path = '/a' }}, {{ path = '/b' }}]"
    );
    let server = |sent: Sent<'_>| match sent.is_connect() {
        true => vec![(sent.at, Event::Connected)],
        false => vec![(sent.at + MILLISECOND, Event::Bytes(ok("").into()))],
    };
    let total = run_slowly(&load(&scenario, &[]).unwrap(), 300 * MICROSECOND, server).total;
    assert_near(total.latency_us.max, 2600.0);
    assert_near(total.service_us.max, 2000.0);
    assert_near(total.send_lag_us.max, 600.0);
}

#[test]
fn every_chunk_of_ten_thousand_viewers_is_answered() {
    let scenario = "experiment.duration = '3s'\n[scenario]\nusers = 10000\nramp_up = '2s'\n\
                    video = { videos = 50, chunk = '1s', prefetch = 1 }";
    let server = |sent: Sent<'_>| match sent.is_connect() {
        true => vec![(sent.at, Event::Connected)],
        false => vec![(sent.at + 1000, Event::Bytes(ok("").replace("200", "206").into()))],
    };
    let run = run_slowly(&load(scenario, &[]).unwrap(), 0, server);
    assert!(run.video.values().map(|it| it.viewers).sum::<u64>() >= 10_000);
    assert_eq!(run.total.counters.ok, run.total.scheduled);
}
