//! Replies on a stream mean the same however they are split, to a parser and to a virtual user.

#![no_main]

use xgen_codec::{Framing, Protocol};
use xgen_fuzz::{Case, read_stream, users};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let Some(case) = Case::new(input, Framing::Stream) else { return };
    let (whole, pieces) = ([case.bytes], case.pieces());
    let mut answers = read_stream(&case.command, &whole, true);
    assert_eq!(read_stream(&case.command, &pieces, true), answers);
    for answer in answers.iter_mut().flatten() {
        let shown = std::mem::take(&mut answer.shown);
        assert!(answer.reply.error || shown.values.len() == usize::from(answer.reply.hits));
    }
    assert_eq!(read_stream(&case.command, &pieces, false), answers);
    if case.protocol == Protocol::Redis {
        xgen_fuzz::check_cluster_replies(case.bytes, &answers);
    } else if case.protocol == Protocol::Http {
        users::SCENARIO
            .with(|it| assert_eq!(users::browse(it, &pieces), users::browse(it, &whole)));
    }
});
