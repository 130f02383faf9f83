//! Every reader of traces takes any bytes, and gives its requests in the order of their times.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| xgen_fuzz::traces::read_in_every_format(input));
