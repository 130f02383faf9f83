//! Judging the values that a read found.

use std::io::{Cursor, Write};

use xgen_codec::{Digest, Observer, Protocol, Value};

use super::in_flight::Slot;
use super::{Extras, Ledger, Prepared};

pub struct Verifier<'a> {
    extras: &'a Extras,
    ledger: &'a mut Ledger,
    cell: usize,
    protocol: Protocol,
    first_key: u64,
    sent: u64,
    now: u64,
    checks_values: bool,
    /// Hits on keys that had to be there.
    pub due_hits: u16,
}

impl<'a> Verifier<'a> {
    /// If there is anything to check in the reply to this request.
    pub fn of(
        prepared: &'a Prepared,
        slot: &Slot,
        protocol: Protocol,
        ledger: &'a mut Ledger,
        now: u64,
    ) -> Option<Self> {
        let extras = prepared.extras.as_deref().filter(|_| slot.live)?;
        let checks_values = extras.checks_values(slot);
        (checks_values || extras.lifetimes_to_check().is_some()).then_some(Self {
            extras,
            ledger,
            cell: prepared.cell,
            protocol,
            first_key: slot.key,
            sent: slot.sent,
            now,
            checks_values,
            due_hits: 0,
        })
    }

    fn check_value(&mut self, key: u64, digest: Digest) {
        let len = digest.byte_count();
        match self.extras.items.stored(key, len) {
            Some(stored) if Digest::of_stored(self.protocol, stored) == digest => {
                self.ledger.sheet.cells[self.cell].counters.verified += 1;
            }
            Some(_) => self.fail(key, format_args!("its {len} bytes are not what xgen stores")),
            None => self.fail(key, format_args!("this workload stores no value of {len} bytes")),
        }
    }

    fn fail(&mut self, key: u64, why: std::fmt::Arguments<'_>) {
        self.ledger.sheet.cells[self.cell].counters.verify_failed += 1;
        self.complain(key, format_args!("failed verification: {why}"));
    }

    #[cold]
    fn complain(&mut self, key: u64, what: std::fmt::Arguments<'_>) {
        if self.cell < self.ledger.recorded_cells {
            let mut text = Cursor::new([0; super::ledger::MESSAGE_BYTES]);
            // What does not fit is left off.
            _ = text.write_all(&self.extras.items.spell(key, &mut [0; _])[1..]);
            _ = write!(text, " {what}");
            self.ledger.note_message(&text.get_ref()[..text.position() as usize]);
        }
    }
}

impl Observer for Verifier<'_> {
    fn on_value(&mut self, value: &Value<'_>) {
        let Self { extras, first_key, sent, now, .. } = *self;
        let mut asked = extras.items.asked(first_key);
        let key = match value.key {
            Some(name) => extras.items.index_in(name).filter(|&key| asked.any(|it| it == key)),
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
        if let Some(lifetimes) = extras.lifetimes_to_check() {
            self.due_hits += u16::from(lifetimes.must_be_there(key, sent, now));
            if lifetimes.must_be_gone(key, sent) {
                self.ledger.sheet.cells[self.cell].counters.expired_hits += 1;
                self.complain(key, format_args!("came back after its expiry"));
            }
        }
    }
}
