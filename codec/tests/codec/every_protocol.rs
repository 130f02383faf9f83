//! What holds in every protocol.

use crate::support::*;
use crate::{http, masstree, redis, small_protocols};
use proptest::prelude::*;
use xgen_codec::Operation::*;
use xgen_codec::{
    Command, Expiry, Framing, HttpMethod, HttpRequest, Operation, Protocol, Reassembler, Request,
    datagram_id,
};

fn samples() -> Vec<Sample> {
    [redis::samples(), http::samples(), masstree::samples(), small_protocols::samples()].concat()
}

fn commands() -> Vec<Command> {
    let mut request = HttpRequest::new(HttpMethod::Put, "h", "/__key__/__data__");
    request.body = Some("__data__ __key__ __data__ __value_size__".into());
    let mut operations = Vec::from(OPERATIONS);
    operations.extend([
        Set(Expiry(0)),
        Decr,
        SetEx(Expiry(9)),
        Scan(300),
        Put,
        Checkpoint,
        Http(request),
    ]);
    operations
        .extend([Echo { delay_us: 1 }, Custom("X __key__:__key__ __data__ a__data__".into())]);
    let prepare = |protocol: Protocol, operation: &Operation| {
        [Framing::Stream, Framing::Datagram]
            .map(|framing| Command::new(protocol, framing, operation))
    };
    let all = Protocol::ALL
        .iter()
        .flat_map(|&protocol| operations.iter().flat_map(move |it| prepare(protocol, it)));
    all.flatten().collect()
}

#[test]
fn what_a_protocol_lacks_is_refused_with_what_it_has() {
    for &protocol in Protocol::ALL {
        let store = Command::new(protocol, Framing::Stream, &Set(Expiry(0)));
        assert_eq!(store.is_ok(), protocol.can_store());
        assert_eq!(Command::probe(protocol, Framing::Stream).is_err(), protocol == Protocol::Http);
        match Command::probe(protocol, Framing::Datagram) {
            Ok(_) => assert!(protocol.longest_reply_datagram() > 0),
            Err(why) => assert!(why.to_string().ends_with("use tcp or unix")),
        }
    }
    assert_eq!(
        refusal(Protocol::YcsbLine, &Incr),
        "ycsb-line has no incr operation; use get or set"
    );
}

proptest! {
    #![proptest_config(seeded(5000))]

    #[test]
    fn any_bytes_mean_the_same_however_split((command, bytes) in mutated(samples()), size in 1..40_usize) {
        let whole = parse_pieces(&command, [&bytes[..]]);
        prop_assert_eq!(parse_pieces(&command, bytes.chunks(size)), whole);
        if let Ok(Some((reply, _))) = whole {
            prop_assert!(usize::from(reply.hits + reply.misses) <= command.key_count());
        }
    }

    #[test]
    fn a_masstree_datagram_that_completes_has_its_requests_id((_, bytes) in mutated(masstree::samples())) {
        let command = on_datagrams(Protocol::Masstree, &Get);
        let id = datagram_id(Protocol::Masstree, &bytes);
        if let [xgen_codec::Progress::Complete(_)] = deliver(&mut Reassembler::new(1), &command, [&bytes])[..] {
            prop_assert_eq!(id, Some(ID as u16));
        }
    }

    #[test]
    fn a_request_fits_max_len_and_ignores_what_follows_its_keys(
        command in prop::sample::select(commands()),
        id: u32,
        key in prop::collection::vec(any::<u8>(), 1..=250),
        value in prop::collection::vec(any::<u8>(), 0..300),
    ) {
        let keys = vec![&key; command.key_count()];
        let expected = encode(&command, id, &keys, &value);
        let with_junk = [key_list(&keys), vec![200, 1]].concat();
        let request = Request::new(id, &with_junk, &value);
        let mut out = vec![0; command.max_len(key.len(), value.len())];
        prop_assert_eq!(command.encode(&request, &mut out), Some(expected.len()));
        prop_assert_eq!(&out[..expected.len()], &expected);
        prop_assert_eq!(command.encode(&request, &mut out[..expected.len() - 1]), None);
    }
}
