//! xylem-echo and ycsb-line.

use crate::support::*;
use xgen_codec::Operation::{Echo, Get, Set};
use xgen_codec::Protocol::{XylemEcho, YcsbLine};
use xgen_codec::{Expiry, Progress, Reassembler, datagram_id};

const ECHO: &[u8] = b"\x07\0\x01\0\0\0\0\0\x02\x01\0\0\0\0\0\0";

pub fn samples() -> Vec<Sample> {
    let (get, set) = (on_stream(YcsbLine, &Get), on_stream(YcsbLine, &Set(Expiry(0))));
    vec![
        (on_stream(XylemEcho, &Echo { delay_us: 258 }), ECHO.into(), done()),
        (get.clone(), format!("OK {}\n", "v".repeat(5000)).into(), found(1, 0)),
        (get.clone(), b"OK \n".into(), found(1, 0)),
        (get, b"ERR\n".into(), found(0, 1)),
        (set.clone(), b"OK\n".into(), done()),
        (set, b"ERR\n".into(), failed()),
    ]
}

#[test]
fn replies_mean_the_same_however_split() {
    assert_samples(&samples());
    for bytes in ["OK\n", "ERROR\r\n", "-ERR\r\n"] {
        assert_malformed(&on_stream(YcsbLine, &Get), bytes.as_bytes());
    }
    assert_malformed(&on_stream(XylemEcho, &Echo { delay_us: 0 }), ECHO);
}

#[test]
fn an_echo_datagram_is_bare() {
    let command = on_datagrams(XylemEcho, &Echo { delay_us: 258 });
    assert_eq!(encode(&command, ID, &["k"], b"v"), ECHO);
    assert_eq!(datagram_id(XylemEcho, ECHO), Some(7));
    let earlier = encode(&command, 7, &["k"], b"");
    assert_eq!(
        deliver(&mut Reassembler::new(1), &command, [&earlier, ECHO]),
        [Progress::Foreign, Progress::Complete(done())]
    );
}

#[test]
fn a_ycsb_request_is_always_one_line() {
    assert_eq!(encode(&on_stream(YcsbLine, &Get), ID, &["k0"], b"v"), b"GET k0\n");
    assert_eq!(
        encode(&on_stream(YcsbLine, &Set(Expiry(0))), ID, &["k0"], b"a b\n"),
        b"SET k0 axbx\n"
    );
    assert!(YcsbLine.check_key(b"a b").is_err());
}
