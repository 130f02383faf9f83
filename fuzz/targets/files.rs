//! Files. An input is one that `-P` reads, and after `~~` what every file that it names holds; or
//! else `R`, and edits to a result. No path is opened, and nothing is written or sent.

#![no_main]

use xgen_fuzz::{files, lengthened, results, split};

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    let input = lengthened(input);
    if let Some(edits) = input.strip_prefix(b"R") {
        results::report_edited(split(edits));
    } else {
        let mut parts = split(&input);
        files::read(parts.next().unwrap_or_default(), parts.next().unwrap_or_default());
    }
});
