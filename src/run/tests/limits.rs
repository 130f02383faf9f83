//! A thread's limit on requests in flight, and the weights of groups.

use std::collections::BTreeMap;
use std::sync::mpsc;

use super::*;

/// Answers every datagram with a miss, after a delay that its connection decides.
fn missing(mut delay: impl FnMut(usize) -> u64 + Send) -> impl Server {
    move |sent: Sent<'_>| vec![(sent.at + delay(sent.connection), miss(&sent))]
}

#[test]
fn a_limit_on_pending_requests_holds_while_every_connection_takes_its_turn() {
    let (seen, connections) = mpsc::channel();
    let server = missing(move |connection| seen.send(connection).map(|()| MILLISECOND).unwrap());
    let sets =
        ["traffic_groups.0.connections_per_thread=10", "traffic_groups.0.max_pending_per_thread=3"];
    assert_eq!(run(&sets, server).total.counters.ok, 3000);
    let mut turns = BTreeMap::<usize, u64>::new();
    connections.try_iter().for_each(|connection| *turns.entry(connection).or_default() += 1);
    assert_eq!(Vec::from_iter(turns.into_values()), [300; 10]);
}

#[test]
fn groups_keep_to_their_weights_however_they_are_bounded() {
    let groups = "traffic_groups=[{ name = 'slow', weight = 3, connections_per_thread = 1 }, \
                  { name = 'quick', weight = 1, connections_per_thread = 1 }]";
    for (bound, expected) in [
        ("experiment.duration=1s", [1000, 333 + 16]),
        ("experiment.requests=400", [300, 100]),
        ("workload.pattern.rate=400", [300, 100]),
    ] {
        let server = missing(|connection| if connection == 0 { MILLISECOND } else { MICROSECOND });
        let measurements = run(&[groups, bound], server);
        let sent = [0, 1].map(|group| measurements.groups[group].summary.counters.sent);
        assert_eq!(sent, expected, "{bound}");
    }
}

#[test]
fn a_connection_that_cannot_reconnect_takes_none_of_the_threads_limit() {
    let server = |sent: Sent<'_>| {
        let event = match sent.bytes {
            _ if sent.connection == 3 && sent.at > 200 * MILLISECOND => {
                Event::Closed(crate::engine::ConnectionError::Refused)
            }
            [] => Event::Connected,
            _ => Event::Bytes(b"END\r\n".into()),
        };
        vec![(sent.at + MILLISECOND, event)]
    };
    let sets = [
        "target.transport=tcp",
        "traffic_groups.0={ name = 'a', connections_per_thread = 8, max_pending_per_connection = 4, \
         max_pending_per_thread = 4, policy = { type = 'fixed-rate', total_rate = 300 } }",
    ];
    let counters = run(&sets, server).total.counters;
    assert_eq!((counters.ok, counters.errors, counters.unsent), (299, 1, 0));
}
