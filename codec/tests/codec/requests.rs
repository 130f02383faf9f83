//! The exact bytes of requests.

use crate::support::*;
use xgen_codec::{Command, Expiry, Framing, Operation, Protocol, Request};

fn stream_requests(protocol: Protocol) -> Vec<Vec<u8>> {
    let commands = OPERATIONS.iter().map(|operation| on_stream(protocol, operation));
    commands
        .chain([Command::probe(protocol, Framing::Stream).unwrap()])
        .map(|command| encode(&command, ID, &["a", "bc"], b"xyz"))
        .collect()
}

fn binary(opcode: u8, extras: &[u8], key: &[u8], value: &[u8]) -> Vec<u8> {
    let (key_len, body_len) = (key.len() as u8, (extras.len() + key.len() + value.len()) as u8);
    let header = [0x80, opcode, 0, key_len, extras.len() as u8, 0, 0, 0, 0, 0, 0, body_len];
    [&header[..], &[0, 1, 0, 7], &[0; 8], extras, key, value].concat()
}

#[test]
fn text_requests() {
    let expected = [
        "get a\r\n",
        "get a bc\r\n",
        "set a 0 30 3\r\nxyz\r\n",
        "add a 0 0 3\r\nxyz\r\n",
        "replace a 0 30 3\r\nxyz\r\n",
        "delete a\r\n",
        "incr a 1\r\n",
        "touch a 30\r\n",
        "version\r\n",
    ];
    assert_eq!(stream_requests(TEXT), expected.map(str::as_bytes));
}

#[test]
fn meta_requests() {
    let expected = [
        "mg a v O65543\r\n",
        "mg a v q O65543\r\nmg bc v q O65543\r\nmn\r\n",
        "ms a 3 T30 O65543\r\nxyz\r\n",
        "ms a 3 T0 ME O65543\r\nxyz\r\n",
        "ms a 3 T30 MR O65543\r\nxyz\r\n",
        "md a O65543\r\n",
        "ma a v O65543\r\n",
        "mg a T30 O65543\r\n",
        "mn\r\n",
    ];
    assert_eq!(stream_requests(META), expected.map(str::as_bytes));
}

#[test]
fn binary_requests() {
    let noop = binary(0x0a, b"", b"", b"");
    let incr = [&1_u64.to_be_bytes()[..], &[0; 8], &[0xff; 4]].concat();
    let expected = [
        binary(0x00, b"", b"a", b""),
        [binary(0x0d, b"", b"a", b""), binary(0x0d, b"", b"bc", b""), noop.clone()].concat(),
        binary(0x01, &[0, 0, 0, 0, 0, 0, 0, 30], b"a", b"xyz"),
        binary(0x02, &[0; 8], b"a", b"xyz"),
        binary(0x03, &[0, 0, 0, 0, 0, 0, 0, 30], b"a", b"xyz"),
        binary(0x04, b"", b"a", b""),
        binary(0x05, &incr, b"a", b""),
        binary(0x1c, &[0, 0, 0, 30], b"a", b""),
        noop,
    ];
    assert_eq!(stream_requests(BINARY), expected);
}

#[test]
fn datagram_multi_gets_are_framed_and_not_quiet() {
    let request =
        |protocol| encode(&on_datagrams(protocol, &Operation::MultiGet(2)), ID, &["a", "b"], b"");
    assert_eq!(request(TEXT), b"\0\x07\0\0\0\x01\0\0get a b\r\n");
    assert_eq!(request(META), frame(0, 1, b"mg a v k O65543\r\nmg b v k O65543\r\nmn\r\n"));
    let gets = [b"a", b"b"].map(|key| binary(0x0c, b"", key, b"")).concat();
    assert_eq!(request(BINARY), frame(0, 1, &[gets, binary(0x0a, b"", b"", b"")].concat()));
}

#[test]
fn max_len_is_exact_and_less_room_is_refused() {
    let keys = key_list(&[[b'k'; 16]; 2]);
    let request = Request::new(u32::MAX, &keys, &[b'v'; 100]);
    for &protocol in MEMCACHED {
        for framing in [Framing::Stream, Framing::Datagram] {
            let commands = OPERATIONS.iter().map(|it| Command::new(protocol, framing, it));
            for command in commands.chain([Command::probe(protocol, framing)]).map(Result::unwrap) {
                let mut out = vec![0; command.max_len(16, 100)];
                assert_eq!(command.encode(&request, &mut out), Some(out.len()), "{command:?}");
                for len in 0..out.len() {
                    assert_eq!(command.encode(&request, &mut out[..len]), None, "{command:?}");
                }
            }
        }
    }
}

#[test]
fn missing_keys_are_refused() {
    let command = on_stream(TEXT, &Operation::MultiGet(2));
    for keys in [&b""[..], b"\x01a", b"\x01a\x02b"] {
        assert_eq!(command.encode(&Request::new(ID, keys, b""), &mut [0; 64]), None);
    }
}

#[test]
fn impossible_commands_are_refused() {
    for &protocol in MEMCACHED {
        let prepare = |operation| Command::new(protocol, Framing::Stream, &operation);
        assert!(prepare(Operation::MultiGet(0)).is_err());
        for operation in [Operation::Set, Operation::Add, Operation::Replace, Operation::Touch] {
            assert!(prepare(operation(Expiry(2_592_000))).is_ok());
            let refusal = prepare(operation(Expiry(2_592_001))).unwrap_err();
            assert!(refusal.to_string().contains("30 days"));
        }
    }
}

#[test]
fn keys_are_checked() {
    for &protocol in MEMCACHED {
        assert!(protocol.check_key(&[b'k'; 250]).is_ok());
        assert!(protocol.check_key(&[b'k'; 251]).is_err());
        assert!(protocol.check_key(b"").is_err());
        for key in [b"a b", b"a\nb", b"a\x7fb"] {
            assert_eq!(protocol.check_key(key).is_ok(), protocol == BINARY);
        }
    }
}
