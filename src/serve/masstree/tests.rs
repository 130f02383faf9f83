use proptest::prelude::*;

use super::*;

/// Captured from Masstree's own server: transport, request, reply, description.
const EXCHANGES: &str = include_str!("exchanges.txt");

fn exchanges(transport: &str) -> impl Iterator<Item = (Vec<u8>, Vec<u8>, &'static str)> {
    let unhex = |hex: &str| {
        let byte = |at| u8::from_str_radix(&hex[at..at + 2], 16).unwrap();
        (0..hex.len()).step_by(2).map(byte).collect()
    };
    EXCHANGES.lines().filter_map(move |line| {
        let words: Vec<_> = line.strip_prefix(transport)?.trim().splitn(3, ' ').collect();
        Some((unhex(words[0]), unhex(words[1]), words[2]))
    })
}

#[test]
fn streams_are_answered_as_the_real_server_does() {
    let mut server = Masstree::new(1 << 20);
    for (request, expected, what) in exchanges("tcp") {
        let (opening, mut reply) = (what.starts_with("handshake"), Vec::new());
        for len in 0..request.len() {
            assert_eq!(server.respond(&request[..len], &mut reply, opening), Step::Incomplete);
        }
        let step = server.respond(&request, &mut reply, opening);
        assert_eq!(reply, expected, "{what}");
        assert_eq!(step == Step::Close, what.contains("closes") || what.contains("refused"));
    }
    assert_eq!(server.served()[0], ("get", 5));
}

#[test]
fn datagrams_are_answered_as_the_real_server_does() {
    let mut server = Masstree::new(1 << 20);
    for (request, expected, what) in exchanges("udp") {
        let mut replies = Vec::new();
        server.answer_datagram(&request, |reply| replies.push(reply.to_vec()));
        assert_eq!(replies, [expected], "{what}");
    }
    assert_eq!(server.served()[0], ("get", 2));
}

#[test]
fn a_stream_starts_with_the_handshake_alone() {
    let requests: Vec<_> = exchanges("tcp").map(|(request, ..)| request).collect();
    for input in [requests[1].clone(), requests[..2].concat()] {
        assert_eq!(Masstree::new(0).answer_first(&input, &mut Vec::new()), Step::Close);
    }
}

proptest! {
    #[test]
    fn a_damaged_request_never_takes_more_than_has_come(
        which in 0..14_usize, at: prop::sample::Index, byte: u8,
    ) {
        let (mut request, ..) = exchanges("tcp").nth(which).unwrap();
        *at.get_mut(&mut request) = byte;
        if let Step::Consumed(len) = Masstree::new(1000).answer(&request, &mut Vec::new()) {
            prop_assert!((1..=request.len()).contains(&len));
        }
    }
}
