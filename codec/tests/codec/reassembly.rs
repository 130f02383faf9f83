//! Replies whose datagrams are reordered, doubled and lost.

use crate::support::*;
use proptest::prelude::*;
use xgen_codec::Progress::{Complete, Duplicate, Foreign, Overflow, Pending};
use xgen_codec::{Command, Operation, Partial, Progress, Protocol, Reassembler, Reply};

const PART_LEN: usize = 64;

/// A multi-get and its reply, laid out as memcached 1.6 does it.
#[derive(Clone, Debug)]
struct Exchange {
    protocol: Protocol,
    command: Command,
    datagrams: Vec<Vec<u8>>,
    reply: Reply,
}

impl Exchange {
    /// Each key's value length, or `None` for a miss. Values of one length are identical.
    fn new(protocol: Protocol, values: &[Option<usize>]) -> Self {
        let mut messages: Vec<Vec<u8>> = Vec::new();
        for (n, &len) in values.iter().enumerate() {
            let value = "v".repeat(len.unwrap_or(0));
            messages.push(match (protocol, len) {
                (TEXT, Some(len)) => format!("VALUE k{n} 0 {len}\r\n{value}\r\n").into(),
                (TEXT, None) if n == 0 => Vec::new(),
                (TEXT, None) => continue,
                (META, Some(len)) => format!("VA {len} kk{n} O{ID}\r\n{value}\r\n").into(),
                (META, None) => format!("EN kk{n} O{ID}\r\n").into(),
                _ => binary_reply(0x0c, len.is_none().into(), ID, &[n as u8], value.as_bytes()),
            });
        }
        match (protocol, values.last()) {
            (TEXT, Some(Some(_))) => messages.last_mut().unwrap().extend(b"END\r\n"),
            (TEXT, _) => messages.push(b"END\r\n".into()),
            (META, _) => messages.push(b"MN\r\n".into()),
            _ => messages.push(binary_reply(0x0a, 0, ID, b"", b"")),
        }
        let (keys, hits) = (values.len() as u16, values.iter().flatten().count() as u16);
        Self {
            protocol,
            command: on_datagrams(protocol, &Operation::MultiGet(keys)),
            datagrams: messages.iter().flat_map(|message| parts(message, PART_LEN)).collect(),
            reply: found(hits, keys - hits),
        }
    }

    fn deliver(&self, order: impl IntoIterator<Item = usize>) -> Vec<Progress> {
        let datagrams = order.into_iter().map(|at| &self.datagrams[at]);
        deliver(&mut Reassembler::new(1), &self.command, datagrams)
    }
}

fn exchanges(protocols: &'static [Protocol]) -> impl Strategy<Value = Exchange> {
    let value = prop::option::weighted(0.7, prop_oneof![Just(3), Just(200), 0..260_usize]);
    (prop::sample::select(protocols), prop::collection::vec(value, 2..6))
        .prop_map(|(protocol, values)| Exchange::new(protocol, &values))
}

/// An exchange and an order of arrival, in which each datagram comes a number of times.
fn shuffled(
    exchanges: impl Strategy<Value = Exchange>,
    copies: &'static [usize],
) -> impl Strategy<Value = (Exchange, Vec<usize>)> {
    exchanges.prop_flat_map(move |exchange| {
        let counts = prop::collection::vec(prop::sample::select(copies), exchange.datagrams.len());
        let order = counts.prop_map(|counts| {
            let repeat = |(at, count)| std::iter::repeat_n(at, count);
            counts.into_iter().enumerate().flat_map(repeat).collect::<Vec<_>>()
        });
        (Just(exchange), order.prop_shuffle())
    })
}

fn single_gets() -> impl Strategy<Value = Exchange> {
    (0..600_usize).prop_map(|len| Exchange::new(TEXT, &[Some(len)]))
}

proptest! {
    #![proptest_config(seeded(1500))]

    #[test]
    fn a_lossless_network_shows_no_duplicates(exchange in exchanges(MEMCACHED)) {
        let mut expected = vec![Pending; exchange.datagrams.len() - 1];
        expected.push(Complete(exchange.reply));
        prop_assert_eq!(exchange.deliver(0..exchange.datagrams.len()), expected);
    }

    #[test]
    fn doubling_every_datagram_changes_nothing(exchange in exchanges(MEMCACHED)) {
        let steps = exchange.deliver((0..exchange.datagrams.len()).flat_map(|at| [at, at]));
        let (first_copies, last) = (steps.len() / 2, steps.last().copied());
        prop_assert_eq!(last, Some(Complete(exchange.reply)));
        prop_assert_eq!(first_copies + 1, exchange.datagrams.len());
    }

    #[test]
    fn one_message_completes_exactly_when_all_parts_came(
        (exchange, order) in shuffled(single_gets(), &[0, 1, 1, 1, 1, 1, 1, 2, 2, 3]),
    ) {
        let mut seen = std::collections::HashSet::new();
        for (&at, step) in order.iter().zip(exchange.deliver(order.clone())) {
            let expected = match seen.insert(at) {
                false => Duplicate,
                true if seen.len() == exchange.datagrams.len() => Complete(found(1, 0)),
                true => Pending,
            };
            prop_assert_eq!(step, expected);
        }
    }

    #[test]
    fn binary_and_meta_survive_any_order(
        (exchange, order) in shuffled(exchanges(&[BINARY, META]), &[1, 1, 2]),
    ) {
        // A part that ends inside a value's CR LF can be spent on another value, costing a timeout.
        prop_assume!(exchange.datagrams.iter().all(|datagram| !datagram.ends_with(b"v\r")));
        prop_assert_eq!(exchange.deliver(order).pop(), Some(Complete(exchange.reply)));
    }

    #[test]
    fn no_complete_is_wrong_where_that_is_decidable(
        (exchange, order) in shuffled(exchanges(MEMCACHED), &[0, 1, 1, 1, 1, 1, 1, 1, 2, 2]),
    ) {
        let steps = exchange.deliver(order.clone());
        let arrived = &order[..steps.len()];
        let is_first_part = |at: &usize| exchange.datagrams[*at][2..4] == [0, 0];
        let all_began = (0..exchange.datagrams.len()).filter(is_first_part).all(|at| arrived.contains(&at));
        match steps.last() {
            Some(Complete(reply)) if exchange.protocol != TEXT => {
                prop_assert!(all_began);
                prop_assert_eq!(*reply, exchange.reply);
            }
            Some(Complete(reply)) if all_began => prop_assert_eq!(*reply, exchange.reply),
            Some(Complete(reply)) => prop_assert!(reply.hits <= exchange.reply.hits),
            Some(Progress::Malformed(malformed)) => prop_assert!(false, "{malformed}"),
            _ => {}
        }
    }

    #[test]
    fn one_loss_never_completes_binary_or_meta(
        exchange in exchanges(&[BINARY, META]),
        lost in any::<prop::sample::Index>(),
    ) {
        let count = exchange.datagrams.len();
        let steps = exchange.deliver((0..count).filter(|&at| at != lost.index(count)));
        prop_assert!(steps.iter().all(|step| matches!(step, Pending | Duplicate)), "{steps:?}");
    }
}

#[test]
fn text_waits_for_a_message_of_which_any_part_came() {
    // Three parts of a value, then END.
    let exchange = Exchange::new(TEXT, &[Some(150), None]);
    assert_eq!(exchange.deliver([1, 3, 2, 0]), [Pending, Pending, Pending, Complete(found(1, 1))]);
    assert_eq!(exchange.deliver([0, 3, 2]), [Pending; 3]);
}

#[test]
fn text_learns_that_a_lone_end_is_not_the_whole_reply() {
    let Exchange { command, datagrams, reply, .. } = Exchange::new(TEXT, &[Some(3), None]);
    let mut reassembler = Reassembler::new(1);
    let mut run = |datagrams: &[&Vec<u8>]| deliver(&mut reassembler, &command, datagrams);
    let (value, end) = (&datagrams[0], &datagrams[1]);
    assert_eq!(run(&[end]), [Complete(found(0, 2))]);
    assert_eq!(run(&[value, end]), [Pending, Complete(reply)]);
    assert_eq!(run(&[end, value]), [Pending, Complete(reply)]);

    let joined = frame(0, 1, b"VALUE a 0 1\r\nx\r\nVALUE b 0 1\r\ny\r\nEND\r\n");
    assert_eq!(run(&[&joined]), [Complete(found(2, 0))]);
    assert_eq!(run(&[end]), [Complete(found(0, 2))]);
}

#[test]
fn a_late_reply_to_an_older_request_completes_nothing() {
    let meta = |id| format!("VA 100 O{id}\r\n{}\r\n", "v".repeat(100)).into_bytes();
    let binary = |id| binary_reply(0, 0, id, b"", &[b'v'; 100]);
    for (protocol, old, new) in [(META, meta(7), meta(ID)), (BINARY, binary(7), binary(ID))] {
        let command = on_datagrams(protocol, &Operation::Get);
        let datagrams = [parts(&old, 999), parts(&old, PART_LEN), parts(&new, PART_LEN)].concat();
        let steps = deliver(&mut Reassembler::new(1), &command, datagrams);
        assert_eq!(steps, [Foreign, Foreign, Foreign, Pending, Complete(found(1, 0))]);
    }
}

#[test]
fn a_dropped_message_does_not_become_a_miss() {
    let Exchange { command, datagrams, .. } = Exchange::new(TEXT, &[Some(3); 3]);
    let mut reassembler = Reassembler::new(1);
    let (mut first, mut second) = (Partial::default(), Partial::default());
    assert_eq!(reassembler.receive(&mut first, &command, ID, &datagrams[0]), Pending);
    assert_eq!(reassembler.receive(&mut second, &command, ID, &datagrams[0]), Overflow);
    reassembler.release(&mut first);
    assert_eq!(reassembler.receive(&mut second, &command, ID, &datagrams[1]), Overflow);
    reassembler.release(&mut second);
    assert_eq!(reassembler.receive(&mut second, &command, ID, &datagrams[0]), Pending);
}

#[test]
fn held_parts_are_bounded_and_come_back() {
    let mut reassembler = Reassembler::new(1);
    let flood = (1..2100).map(|index| frame(index, 3000, b"v"));
    let steps = deliver(&mut reassembler, &on_datagrams(TEXT, &Operation::Get), flood);
    assert_eq!(steps.last(), Some(&Overflow));

    let Exchange { command, datagrams, reply, .. } = Exchange::new(TEXT, &[Some(50_000)]);
    let steps = deliver(&mut reassembler, &command, datagrams.iter().rev());
    assert_eq!(steps.last(), Some(&Complete(reply)));
}
