//! The short cuts for a text `get` in datagrams agree with the general code, which streams use.

use crate::support::*;
use proptest::prelude::*;
use xgen_codec::{Operation, Progress, Reassembler};

#[test]
fn requests_agree_at_every_key_length() {
    let (fast, general) = (on_datagrams(TEXT, &Operation::Get), on_stream(TEXT, &Operation::Get));
    for len in 1..=250 {
        let keys = [(0..len).collect::<Vec<u8>>()];
        assert_eq!(encode(&fast, ID, &keys, b""), frame(0, 1, &encode(&general, ID, &keys, b"")));
    }
}

fn assert_agreement(reassembler: &mut Reassembler, payload: &[u8]) {
    let general = parse_pieces(&on_stream(TEXT, &Operation::Get), [payload]);
    let fast = deliver(reassembler, &on_datagrams(TEXT, &Operation::Get), [frame(0, 1, payload)]);
    match general {
        Ok(Some((reply, len))) if len == payload.len() => {
            assert_eq!(fast, [Progress::Complete(reply)], "{}", payload.escape_ascii());
        }
        _ => assert!(matches!(fast[0], Progress::Malformed(_)), "{}", payload.escape_ascii()),
    }
}

fn hit(key_len: usize, value_len: usize) -> Vec<u8> {
    let (key, value) = ("k".repeat(key_len), "v".repeat(value_len));
    format!("VALUE {key} 0 {value_len}\r\n{value}\r\nEND\r\n").into_bytes()
}

#[test]
fn replies_agree_after_any_change_of_one_byte() {
    let mut reassembler = Reassembler::new(1);
    for original in [hit(16, 12), hit(1, 0), b"END\r\n".to_vec()] {
        for at in 0..original.len() {
            for byte in 0..=u8::MAX {
                let mut payload = original.clone();
                payload[at] = byte;
                assert_agreement(&mut reassembler, &payload);
            }
        }
    }
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn replies_agree(
        key_len in prop_oneof![0..40_usize, 240..320_usize],
        value_len in prop_oneof![0..12_usize, 0..120_usize, 0..1300_usize],
        edits in prop::collection::vec(
            (0..60_usize, 0..2_usize, prop::option::of(prop::sample::select(&b" \r\n019k\0\xff"[..]))),
            0..3,
        ),
    ) {
        let mut payload = hit(key_len, value_len);
        for (at, removed, inserted) in edits {
            let at = at % payload.len();
            payload.splice(at..at + removed, inserted);
        }
        assert_agreement(&mut Reassembler::new(1), &payload);
    }
}
