//! UDP reassembly. The bytes are read once as datagrams, with `~~` between them, and once as a
//! reply that the network cuts up, doubles and reorders.

#![no_main]

use xgen_codec::{
    Framing, Partial, Progress, Protocol, Reassembler, Reply, ReplyShapes, datagram_id,
};
use xgen_fuzz::{Case, ID, Shown, check_reply, read_stream, split};

/// One more than the reassembler has room for.
const REQUESTS: usize = 3;

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let Some(case) = Case::new(input, Framing::Datagram) {
        let mut reassembler = any_datagrams(&case);
        // What was released must leave nothing behind that disturbs the next reply.
        one_reply_in_any_order(&case, &mut reassembler);
    }
});

/// Receives with and without an observer, which also compares the fast path with the general one.
fn any_datagrams(case: &Case<'_>) -> Reassembler {
    let Case { protocol, command, bytes, .. } = case;
    let [mut plain, mut observed] = [(); 2].map(|()| Reassembler::new(REQUESTS - 1));
    let mut requests: [(Partial, Partial, Shown); REQUESTS] = Default::default();
    let mut shapes = ReplyShapes::default();
    for datagram in split(bytes) {
        let id = datagram_id(*protocol, datagram).map_or(0, usize::from) % REQUESTS;
        let (first, second, shown) = &mut requests[id];
        let simple = shapes.read(command, id as u32, datagram).filter(|_| !first.has_begun());
        let progress = plain.receive(first, command, id as u32, datagram);
        let watched = observed.receive_observed(second, command, id as u32, datagram, shown);
        assert_eq!(progress, watched);
        assert!(simple.is_none_or(|reply| watched == Progress::Complete(reply.into())));
        if let Progress::Complete(reply) = progress {
            check_reply(command, reply);
            assert!(
                reply.error || shown.values.len() >= usize::from(reply.hits),
                "a hit was not shown"
            );
        }
        if let Progress::Complete(_) | Progress::Malformed(_) = progress {
            *shown = Shown::default();
        }
    }
    requests.iter_mut().for_each(|(partial, ..)| plain.release(partial));
    plain
}

/// A reply of one message is whole exactly when all its parts came, and means what it does on a
/// stream.
fn one_reply_in_any_order(case: &Case<'_>, reassembler: &mut Reassembler) {
    let Case { protocol, command, lengths, bytes } = case;
    let pieces = case.pieces();
    let has_parts = !matches!(protocol, Protocol::Masstree | Protocol::XylemEcho);
    if !has_parts || command.key_count() > 1 || pieces.len() > 256 {
        return;
    }
    let answers = read_stream(command, &[bytes], true);
    let Some(Ok(answer)) = answers.first() else { return };
    if answer.end != bytes.len() {
        return;
    }
    let mut random = u32::from_le_bytes(*lengths);
    let mut missing = vec![true; pieces.len()];
    let (mut partial, mut shown) = (Partial::default(), Shown::default());
    while missing.contains(&true) {
        random = random.wrapping_mul(1_664_525).wrapping_add(1_013_904_223);
        let index = (random >> 16) as usize % pieces.len();
        let header = [ID as u16, index as u16, pieces.len() as u16, 0].map(u16::to_be_bytes);
        let datagram = [header.as_flattened(), pieces[index]].concat();
        let due = match std::mem::take(&mut missing[index]) {
            false => Progress::Duplicate,
            true if missing.contains(&true) => Progress::Pending,
            true => Progress::Complete(answer.reply),
        };
        assert_eq!(
            reassembler.receive_observed(&mut partial, command, ID, &datagram, &mut shown),
            due
        );
    }
    assert_eq!(shown, answer.shown);
    if let Reply { error: true, .. } = answer.reply {
        assert_eq!(reassembler.error_text(), answer.error_text);
    }
}
