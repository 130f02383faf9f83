//! Servers whose every reply depends on its request.

use std::collections::HashMap;

use super::books::Outcome;
use crate::workload::Values;

pub const MAX_VALUE: usize = 64;
const DONE: Outcome = Outcome::Ok { hits: 0, misses: 0 };

pub struct Answer {
    pub operation: &'static str,
    pub bytes: Vec<u8>,
    pub outcome: Outcome,
}

/// Given a connection and a request.
pub type Application = Box<dyn FnMut(usize, &[u8]) -> Answer + Send>;

fn first_words(request: &[u8]) -> Vec<&str> {
    let line = request.split(|&byte| byte == b'\r').next().unwrap();
    str::from_utf8(line).unwrap().split(' ').collect()
}

/// memcached's text protocol, whose replies carry no id. The keys decide the outcome.
pub fn cache(values: Values) -> Application {
    Box::new(move |_, request| {
        let words = first_words(request);
        let index = |key: &str| key.strip_prefix("key:").unwrap().parse::<u64>().unwrap();
        let operation = match words[..] {
            ["set", ..] => "set",
            ["get", _] => "get",
            _ => "mget",
        };
        let (bytes, outcome) = if index(words[1]) % 17 == 0 {
            (b"SERVER_ERROR unlucky\r\n".into(), Outcome::Error)
        } else if operation == "set" {
            (b"STORED\r\n".into(), DONE)
        } else {
            let (mut bytes, mut hits) = (Vec::new(), 0);
            for key in words[1..].iter().filter(|key| index(key) % 3 > 0) {
                let value = values.of(index(key), 1 + index(key) as usize % MAX_VALUE);
                let head = format!("VALUE {key} 0 {}\r\n", value.len());
                bytes.extend([head.as_bytes(), value, b"\r\n"].concat());
                hits += 1;
            }
            bytes.extend(b"END\r\n");
            (bytes, Outcome::Ok { hits, misses: words.len() as u16 - 1 - hits })
        };
        Answer { operation, bytes, outcome }
    })
}

/// Each operation fetches a token and brings it back.
pub const SCENARIO: &str = "operations = [
    { name = 'a', requests = [{ path = '/token', capture.t = { after = '<', before = '>' } },
                              { path = '/a/${t}', contains = 'did a' }] },
    { name = 'b', requests = [{ path = '/token', capture.t = { after = '<', before = '>' } },
                              { path = '/b/${t}', contains = 'did b' }] }]";

/// No token is given twice, and a user must show the one given for its latest request.
pub fn site() -> Application {
    let (mut tokens, mut issued) = (HashMap::new(), 0);
    Box::new(move |connection, request| {
        let (operation, status, body) = match first_words(request)[1][1..].split_once('/') {
            None => {
                issued += 1;
                tokens.insert(connection, issued);
                ("token", 200, format!("<{issued}>"))
            }
            Some((name, shown)) => {
                let token: u64 = tokens[&connection];
                assert_eq!(shown, token.to_string(), "a user took another request's reply");
                let status = if token.is_multiple_of(17) { 500 } else { 200 };
                (if name == "a" { "a" } else { "b" }, status, format!("did {name}"))
            }
        };
        let reply = format!("HTTP/1.1 {status} X\r\nContent-Length: {}\r\n\r\n{body}", body.len());
        let outcome = if status == 200 { DONE } else { Outcome::Error };
        Answer { operation, bytes: reply.into(), outcome }
    })
}
