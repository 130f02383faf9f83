//! Received frames. `src/net/xdp/tcp/fuzzing.rs` gives the steps their meaning.

#![no_main]

libfuzzer_sys::fuzz_target!(|input: &[u8]| {
    if let [kind, steps @ ..] = input {
        xgen::fuzzing::receive_frames(*kind, xgen_fuzz::split(steps));
    }
});
