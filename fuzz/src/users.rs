//! One virtual user, driven as the engine drives it.

use std::collections::VecDeque;

use xgen::fuzzing::{Overrides, Seed, Share, UserSet, Users};
use xgen_codec::{Command, Framing, HttpMethod, HttpRequest, Operation, Protocol, StreamParser};

const HOST: &str = "host";
/// So many actions in a row may end without a request.
const PATIENCE: usize = 8;

thread_local! {
    /// Puts what it captures everywhere that a value can go.
    pub static SCENARIO: Users = {
        let plan = crate::files::plan(include_bytes!("scenario.toml"), b"", &Overrides::default());
        plan.and_then(|mut plan| plan.groups.remove(0).users).expect("the scenario is sound")
    };
}

struct Visit {
    users: UserSet,
    longest_request: usize,
    is_acting: bool,
    /// For each request that awaits its reply.
    are_heads: VecDeque<bool>,
    /// Its requests, and the outcome of each reply.
    log: Vec<String>,
}

/// All that a user says and concludes, when these bytes answer one request after another.
pub fn browse(users: &Users, pieces: &[&[u8]]) -> Vec<String> {
    let commands = [HttpMethod::Get, HttpMethod::Head].map(|method| {
        let operation = Operation::Http(HttpRequest::new(method, HOST, "/"));
        Command::new(Protocol::Http, Framing::Stream, &operation).expect("it is well-formed")
    });
    let mut visit = Visit {
        users: UserSet::new(users, HOST, 1, Share::WHOLE, Seed(1)),
        longest_request: users.scenario.max_request_len(HOST),
        is_acting: false,
        are_heads: VecDeque::new(),
        log: Vec::new(),
    };
    let mut parser = StreamParser::default();
    visit.users.begin_session(0, 0, true);
    visit.speak();
    for mut piece in pieces.iter().copied() {
        while !piece.is_empty() && visit.users.awaits_reply(0) {
            let parsed = {
                let (is_head, mut reader) = (visit.are_heads[0], visit.users.reader(0));
                parser.parse_observed(
                    &commands[usize::from(is_head)],
                    0,
                    &mut piece,
                    Some(&mut reader),
                )
            };
            match parsed {
                Ok(reply) => reply.into_iter().for_each(|reply| visit.take_reply(reply.status)),
                Err(_) => return visit.log,
            }
        }
    }
    parser.finish(&commands[0]).into_iter().for_each(|reply| visit.take_reply(reply.status));
    visit.log
}

impl Visit {
    fn take_reply(&mut self, status: u16) {
        self.are_heads.pop_front();
        let mut lines = Vec::with_capacity(4096);
        match self.users.take_reply(0, status, &mut lines) {
            Ok(false) => {}
            Ok(true) => self.end_action(&lines),
            Err(_) => self.fail_action(),
        }
        self.speak();
    }

    fn fail_action(&mut self) {
        let error = self.users.error().to_vec();
        self.end_action(&error);
    }

    fn end_action(&mut self, outcome: &[u8]) {
        self.log.push(outcome.escape_ascii().to_string());
        self.users.end_action(0, 0, 0);
        self.is_acting = false;
        self.are_heads.clear();
    }

    /// Goes on until a reply is awaited.
    fn speak(&mut self) {
        for _ in 0..PATIENCE {
            if !self.is_acting && self.users.begin_action(0).is_none() {
                self.users.begin_session(0, 0, true);
                continue;
            }
            let was_acting = std::mem::replace(&mut self.is_acting, true);
            if (was_acting || self.users.prepare_action(0).is_ok()) && self.send_all() {
                return assert!(self.users.awaits_reply(0), "an action neither ends nor goes on");
            }
            self.fail_action();
        }
    }

    fn send_all(&mut self) -> bool {
        loop {
            let is_head = self.users.sends_head(0);
            match self.users.next_request(0) {
                Ok(Some(request)) => {
                    assert!(request.len() <= self.longest_request, "it outgrew its buffer");
                    check_request(request);
                    self.log.push(String::from_utf8_lossy(request).into());
                    self.users.note_sent(0);
                    self.are_heads.push_back(is_head);
                }
                outcome => return outcome.is_ok(),
            }
        }
    }
}

/// Nothing from a server or a file has broken out of its place.
fn check_request(request: &[u8]) {
    let end = request.windows(4).position(|it| it == b"\r\n\r\n").expect("the head ends");
    let head = String::from_utf8_lossy(&request[..end]);
    let lines: Vec<_> = head.split("\r\n").collect();
    assert!(lines.iter().all(|line| !line.contains(['\r', '\n', '\0'])), "{head:?}");
    let words: Vec<_> = lines[0].split(' ').collect();
    assert!(matches!(words[..], [_, path, "HTTP/1.1"] if path.starts_with('/')), "{head:?}");
    assert!(lines[1..].iter().all(|line| line.contains(": ")), "{head:?}");
    let length = lines.iter().find_map(|line| line.strip_prefix("Content-Length: "));
    assert_eq!(length.unwrap_or("0"), (request.len() - end - 4).to_string(), "{head:?}");
}
