//! HTTP requests, and every way to frame a reply.

use crate::support::*;
use xgen_codec::HttpMethod::{self, Get, Head, Post, Put};
use xgen_codec::{Command, HttpRequest, Operation, Protocol::Http, Reply, StreamParser};

fn plain(method: HttpMethod) -> Command {
    on_stream(Http, &Operation::Http(HttpRequest::new(method, "h", "/")))
}

fn status(status: u16, closes: bool) -> Reply {
    let mut reply = done();
    (reply.status, reply.error, reply.closes) = (status, status >= 400, closes);
    reply
}

pub fn samples() -> Vec<Sample> {
    let long =
        format!("1.1 200 OK\r\nSet-Cookie: {}\r\nContent-Length: 1\r\n\r\nx", "c".repeat(9000));
    [
        (Get, "1.1 200 OK\r\ncontent-LENGTH:  4 \r\nContent-Type: a\r\n\r\n\r\n\r\n", 200, false),
        (Get, "1.1 200\nContent-Length: 1, 1\n\nx", 200, false),
        (Get, &long, 200, false),
        (Head, "1.1 200 OK\r\nContent-Length: 50\r\n\r\n", 200, false),
        (Head, "1.1 404 No\r\nTransfer-Encoding: chunked\r\n\r\n", 404, false),
        (Get, "1.1 204 No Content\r\n\r\n", 204, false),
        (Get, "1.1 304 Not Modified\r\nContent-Length: 50\r\n\r\n", 304, false),
        (Post, "1.1 100 Go\r\n\r\nHTTP/1.1 103 Hints\r\nContent-Length: 9\r\n\r\nHTTP/1.1 201 \r\nContent-Length: 0\r\n\r\n", 201, false),
        (Get, "1.1 200 OK\r\nTransfer-Encoding: gzip, Chunked\r\n\r\nA;x=\"y\"\r\n0\r\n\r\n56789\r\n01\r\nx\r\n0 ;z\r\nContent-Length: x\r\n\r\n", 200, false),
        (Get, "1.1 200 OK\r\nContent-Length: 99\r\nTransfer-Encoding: gzip,\r\n chunked\r\n\r\n0\r\n\r\n", 200, false),
        (Get, "1.1 200 OK\r\nContent-Length:\r\n\t2\r\n\r\nok", 200, false),
        (Get, "1.1 204 OK\r\nContent-Length: none\r\n\r\n", 204, false),
        (Head, "1.1 200 OK\r\nContent-Length: 1\r\nContent-Length: 2\r\n\r\n", 200, false),
        (Get, "1.1 200 OK\r\nContent-Length: -1\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 200, false),
        (Get, "1.0 200 OK\r\nConnection: keep-alive\r\nTransfer-Encoding: chunked\r\n\r\n0\r\n\r\n", 200, true),
        (Get, "1.1 503 Busy\r\nConnection: x, Close\r\nContent-Length: 2\r\n\r\nno", 503, true),
        (Get, "1.0 200 OK\r\nContent-Length: 1\r\n\r\nx", 200, true),
        (Get, "1.0 302 Found\r\nConnection: keep-alive\r\nContent-Length: 0\r\n\r\n", 302, false),
    ]
    .map(|(method, rest, code, closes)| (plain(method), format!("HTTP/{rest}").into(), status(code, closes)))
    .into()
}

#[test]
fn replies_mean_the_same_however_split() {
    assert_samples(&samples());
    let missing = b"HTTP/1.1 404 Not Found\r\nContent-Length: 1\r\n\r\nx";
    assert_eq!(error_text(&plain(Get), ID, missing), "HTTP/1.1 404 Not Found");
}

#[test]
fn the_end_of_the_stream_completes_only_a_reply_with_no_length() {
    for (bytes, expected) in [
        ("HTTP/1.0 200 OK\r\n\r\nall of it", Some(status(200, true))),
        (
            "HTTP/1.1 500 Oops\r\nTransfer-Encoding: gzip\r\nContent-Length: 1\r\n\r\nxy",
            Some(status(500, true)),
        ),
        ("HTTP/1.1 200 OK\r\nContent-Length: 5000000000\r\n\r\nshort", None),
        ("HTTP/1.1 200 OK\r\nTransfer-Encoding: chunked\r\n\r\n1\r\nx\r\n", None),
        ("HTTP/1.1 200 OK\r\n", None),
    ] {
        for at in 0..bytes.len() {
            let (mut parser, command) = (StreamParser::default(), plain(Get));
            for piece in [&bytes[..at], &bytes[at..]] {
                assert_eq!(parser.parse(&command, ID, &mut piece.as_bytes()), Ok(None));
            }
            assert_eq!(parser.finish(&command), expected, "{bytes}");
        }
    }
}

#[test]
fn doubtful_framing_is_malformed() {
    for bytes in ["-ERR\r\n", "HTTP/2 200\r\n", "HTTP/1.1 2000\r\n", "HTTP/1.1 101 Up\r\n"] {
        assert_malformed(&plain(Get), bytes.as_bytes());
    }
    for rest in [
        "Content-Length: -1\r\n\r\n",
        "Content-Length:\r\n\r\n",
        "Content-Length: 1\r\nContent-Length: 2\r\n\r\n",
        "Content-Length: 1\r\n 2\r\n\r\n",
        "Content-Length: 99999999999999999999\r\n\r\n",
        "Transfer-Encoding: chunked\r\n\r\n\r\n",
        "Transfer-Encoding: chunked\r\n\r\n1\r\nxy\r\n",
        "Transfer-Encoding: chunked\r\n\r\n10000000000000000\r\n",
    ] {
        assert_malformed(&plain(Get), format!("HTTP/1.1 200 OK\r\n{rest}").as_bytes());
    }
}

#[test]
fn placeholders_are_escaped_everywhere_but_in_the_body() {
    let mut request = HttpRequest::new(Put, "h:80", "/k/__key__?n=__value_size__");
    request.headers = vec![("X-Key".into(), "__key__".into())];
    request.body = Some("__key__=__data__".into());
    assert_eq!(
        encode(&on_stream(Http, &Operation::Http(request)), ID, &["a:/ \n"], b"\0\r\n"),
        b"PUT /k/a:%2F%20%0A?n=3 HTTP/1.1\r\nHost: h:80\r\nX-Key: a:%2F%20%0A\r\n\
          Content-Length: 9\r\n\r\na:/ \n=\0\r\n"
    );
    assert_eq!(encode(&plain(Get), ID, &["k"], b"v"), b"GET / HTTP/1.1\r\nHost: h\r\n\r\n");
    let mut request = HttpRequest::new(Post, "h", "/");
    request.headers = vec![("host".into(), "other".into())];
    assert_eq!(
        encode(&on_stream(Http, &Operation::Http(request)), ID, &["k"], b""),
        b"POST / HTTP/1.1\r\nhost: other\r\nContent-Length: 0\r\n\r\n"
    );
}

#[test]
fn unsafe_paths_and_headers_are_refused() {
    for (host, path, name, value) in [
        ("h", "/a\r\nX: y", "A", "b"),
        ("h", "/a b", "A", "b"),
        ("h", "a", "A", "b"),
        ("h\n", "/", "A", "b"),
        ("h", "/", "A", "secret\r\nX: y"),
        ("h", "/", "A: secret", "b"),
        ("h", "/", "", "b"),
        ("h", "/", "Content-Length", "1"),
    ] {
        let mut request = HttpRequest::new(Get, host, path);
        request.headers = vec![(name.into(), value.into())];
        let shown = format!("{request:?} {}", refusal(Http, &Operation::Http(request.clone())));
        assert!(!shown.contains("secret") && !shown.contains('\n'), "{shown}");
    }
}

#[test]
fn blank_lines_before_a_reply_are_passed_over() {
    let reply = b"\r\n\nHTTP/1.1 204 No Content\r\n\r\n";
    assert_samples(&[(plain(Get), reply.into(), status(204, false))]);
}

#[test]
fn a_character_is_escaped_with_all_of_its_bytes() {
    let request = Operation::Http(HttpRequest::new(Get, "h", "/é"));
    assert!(refusal(Http, &request).ends_with("%C3%A9"));
}
