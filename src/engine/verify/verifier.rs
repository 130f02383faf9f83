//! Judging the values in a reply as the parser finds them.

use std::io::{Cursor, Write};

use xgen_codec::{Digest, Observer, Value};

use super::checks::Checks;
use crate::engine::in_flight::SentRequest;
use crate::engine::recorder::{MESSAGE_BYTES, Recorder};
use crate::stats::Counters;

/// An observer for the reply to this request, if there is anything to check in it.
pub fn observe<'a>(
    checks: Option<&'a Checks>,
    request: SentRequest,
    expected_hits: &'a mut u16,
    recorder: &'a mut Recorder,
    now: u64,
) -> Option<impl Observer + 'a> {
    let checks = checks?;
    let checks_values = checks.checks_values(&request);
    let verifier = Verifier { checks, request, expected_hits, recorder, now, checks_values };
    (checks_values || checks.ttls_to_check().is_some()).then_some(verifier)
}

struct Verifier<'a> {
    checks: &'a Checks,
    request: SentRequest,
    /// How many keys the reply has held so far that could not have expired.
    expected_hits: &'a mut u16,
    recorder: &'a mut Recorder,
    now: u64,
    checks_values: bool,
}

impl Verifier<'_> {
    fn counters(&mut self) -> &mut Counters {
        self.recorder.buffer.counters(self.request.row as usize)
    }

    fn check_value(&mut self, key: u64, digest: Digest) {
        let len = digest.byte_count();
        match self.checks.items.stored(key, len) {
            Some(stored) if Digest::of_stored(self.checks.protocol, stored) == digest => {
                self.counters().verified += 1;
            }
            Some(_) => self.fail(key, format_args!("its {len} bytes are not what xgen stores")),
            None => self.fail(key, format_args!("this workload stores no value of {len} bytes")),
        }
    }

    fn fail(&mut self, key: u64, why: std::fmt::Arguments<'_>) {
        self.counters().verify_failed += 1;
        self.note(key, format_args!("failed verification: {why}"));
    }

    #[cold]
    fn note(&mut self, key: u64, what: std::fmt::Arguments<'_>) {
        let mut text = Cursor::new([0; MESSAGE_BYTES]);
        // What does not fit is left off.
        _ = text.write_all(&self.checks.items.spell(key, &mut [0; _])[1..]);
        _ = write!(text, " {what}");
        let message = &text.get_ref()[..text.position() as usize];
        self.recorder.note_for_row(self.request.row as usize, message);
    }
}

impl Observer for Verifier<'_> {
    fn on_value(&mut self, value: &Value<'_>) {
        let Self { checks, request: SentRequest { key: first_key, sent, .. }, now, .. } = *self;
        let mut asked = checks.items.asked(first_key);
        let key = match value.key {
            Some(name) => checks.items.index_in(name).filter(|&key| asked.any(|it| it == key)),
            None => asked.nth(value.place.into()),
        };
        let Some(key) = key else {
            if self.checks_values {
                self.fail(first_key, format_args!("the reply names a key that was not asked for"));
            }
            return;
        };
        if self.checks_values {
            self.check_value(key, value.digest);
        }
        if let Some(ttls) = checks.ttls_to_check() {
            let is_expected = ttls.must_be_there(key, sent, now);
            *self.expected_hits = self.expected_hits.saturating_add(is_expected.into());
            if ttls.must_be_gone(key, sent) {
                self.counters().expired_hits += 1;
                self.note(key, format_args!("came back after its expiry"));
            }
        }
    }
}
