//! One unfinished reply.
//!
//! A multi-get's reply is several messages under one id, each with parts numbered from 0. Nothing
//! orders the messages, and only a first part names its key, so a later part goes to the open
//! message if its position and its framing fit. One message is open at a time; other parts wait.
//!
//! A later part that equals an earlier one is *doubtful*: it may be a copy, or belong to another
//! key with the same value. It is used at once if the open message awaits it. If not, it waits,
//! and is used only to fill a gap that the sender is known to have passed.

use super::part::{Part, Position};
use super::pool::{List, Pool};
use super::progress::Progress;
use crate::command::{Command, State};
use crate::core::{Fault, Malformed, Messages};
use crate::observer::MaybeObserver;

/// What memcached puts in one datagram.
const MAX_HELD_PAYLOAD: usize = 1392;
/// Under 3 MiB, and enough for two of the largest values to arrive backwards.
const HELD_PARTS: usize = 2048;
/// Up to 1.5 MiB.
const FINGERPRINTS: usize = 1 << 16;

/// A part that came too early.
#[derive(Debug)]
struct Held {
    position: Position,
    doubtful: bool,
    len: u16,
    payload: [u8; MAX_HELD_PAYLOAD],
}

impl Held {
    fn new(part: Part<'_>, doubtful: bool) -> Option<Self> {
        let mut payload = [0; MAX_HELD_PAYLOAD];
        payload.get_mut(..part.payload.len())?.copy_from_slice(part.payload);
        Some(Self { position: part.position, doubtful, len: part.payload.len() as u16, payload })
    }

    fn part(&self) -> Part<'_> {
        Part { position: self.position, payload: &self.payload[..self.len.into()] }
    }
}

/// What all unfinished replies share.
#[derive(Debug)]
pub(super) struct Shared {
    held: Pool<Held>,
    fingerprints: Pool<u64>,
    /// The server answers a text multi-get's first key in a message of its own, even if it is a
    /// miss, as memcached does since 1.6. A lone message with END is then not the whole reply.
    server_splits: bool,
}

impl Shared {
    pub fn new() -> Self {
        Self {
            held: Pool::new(HELD_PARTS),
            fingerprints: Pool::new(FINGERPRINTS),
            server_splits: false,
        }
    }
}

/// The parts of a reply that have been parsed.
#[derive(Clone, Debug, Default)]
pub(super) struct Parsed {
    pub state: State,
    /// The next part of the open message, if there is one.
    awaited: Option<Position>,
    messages: u16,
    /// The reply's terminator was seen.
    ended: bool,
}

impl Parsed {
    fn awaits(&self, position: Position) -> bool {
        self.awaited.map_or(position.is_first(), |awaited| awaited == position)
    }

    /// Parses a part that is awaited. After a fault `self` is of no use.
    pub fn read(
        &mut self,
        command: &Command,
        id: u32,
        part: Part<'_>,
        observer: &mut MaybeObserver<'_>,
    ) -> Result<(), Fault> {
        let mut rest = part.payload;
        let ended = command.read(id, &mut self.state, &mut rest, observer)?;
        self.awaited = part.position.next();
        self.messages = self.messages.saturating_add(part.position.is_first().into());
        self.ended |= ended;
        let closed = self.awaited.is_none();
        if ended && !(closed && rest.is_empty()) {
            return Err(Fault::Malformed("bytes follow its end"));
        }
        let more_may_follow =
            command.shape.messages != Messages::One && self.state.reader.is_between_records();
        if closed && !ended && !more_may_follow {
            return Err(Fault::Malformed("it is cut short"));
        }
        Ok(())
    }

    /// Parses the part if it comes next. False leaves `self` as it was.
    fn offer(
        &mut self,
        command: &Command,
        id: u32,
        part: Part<'_>,
        observer: &mut MaybeObserver<'_>,
    ) -> Result<bool, Malformed> {
        if !self.awaits(part.position) {
            return Ok(false);
        }
        if part.position.is_first() || command.shape.messages == Messages::One {
            self.read(command, id, part, observer)?;
            return Ok(true);
        }
        // A misfit may belong to another message with as many parts.
        let mut trial = self.clone();
        let fits = trial.read(command, id, part, &mut None).is_ok();
        if fits && observer.is_some() {
            self.read(command, id, part, observer)?;
        } else if fits {
            *self = trial;
        }
        Ok(fits)
    }
}

#[derive(Debug, Default)]
pub(super) struct Assembly {
    pub parsed: Parsed,
    held: List,
    fingerprints: List,
    /// The number of parts of another request's message, whose later parts are to be expected.
    pub foreign_total: Option<u16>,
}

impl Assembly {
    /// Takes a part, which if it is a first part is known not to be foreign.
    pub fn receive(
        &mut self,
        shared: &mut Shared,
        command: &Command,
        id: u32,
        part: Part<'_>,
        observer: &mut MaybeObserver<'_>,
    ) -> Result<Progress, Malformed> {
        let Position { total, .. } = part.position;
        let first = part.position.is_first();
        let one_message = command.shape.messages == Messages::One;
        if first {
            self.foreign_total = None;
        } else if self.foreign_total == Some(total) && self.parsed.awaited.is_none() {
            return Ok(Progress::Foreign);
        }

        let seen = if one_message {
            self.has_position(shared, part.position)
        } else {
            let Some(seen) = self.remember(shared, part) else { return Ok(Progress::Overflow) };
            seen
        };
        if seen && (first || one_message) {
            return Ok(Progress::Duplicate);
        }

        let used = self.parsed.offer(command, id, part, observer)?;
        if !used {
            let room = Held::new(part, seen).and_then(|it| shared.held.push(&mut self.held, it));
            if room.is_none() && !seen {
                return Ok(Progress::Overflow);
            }
        }
        while self.use_held(shared, command, id, false, observer)?
            || ((self.parsed.ended || self.holds_news(shared))
                && self.use_held(shared, command, id, true, observer)?)
        {}

        Ok(if self.is_whole(shared, command) {
            Progress::Complete(self.parsed.state.reader.summary.finish(command.shape.reads))
        } else if seen && !used {
            Progress::Duplicate
        } else {
            Progress::Pending
        })
    }

    pub fn clear(&mut self, shared: &mut Shared) {
        shared.held.clear(&mut self.held);
        shared.fingerprints.clear(&mut self.fingerprints);
        *self = Self::default();
    }

    /// In a reply of one message, a position identifies a part.
    fn has_position(&self, shared: &Shared, position: Position) -> bool {
        let passed = |awaited: Position| {
            position.is_first()
                || (position.total == awaited.total && position.index < awaited.index)
        };
        self.parsed.awaited.is_some_and(passed)
            || shared.held.iter(self.held).any(|held| held.position == position)
    }

    /// Says whether an equal part was seen before; `None` if there is no room to note this one.
    fn remember(&mut self, shared: &mut Shared, part: Part<'_>) -> Option<bool> {
        let fingerprint = part.fingerprint();
        let seen = shared.fingerprints.iter(self.fingerprints).any(|&other| other == fingerprint);
        if !seen {
            shared.fingerprints.push(&mut self.fingerprints, fingerprint)?;
        }
        Some(seen)
    }

    /// Parses one held part of the given kind, if any comes next.
    fn use_held(
        &mut self,
        shared: &mut Shared,
        command: &Command,
        id: u32,
        doubtful: bool,
        observer: &mut MaybeObserver<'_>,
    ) -> Result<bool, Malformed> {
        let mut outcome = Ok(false);
        shared.held.remove_first(&mut self.held, |held| {
            if held.doubtful == doubtful {
                outcome = self.parsed.offer(command, id, held.part(), observer);
            }
            outcome != Ok(false)
        });
        outcome
    }

    /// Whether a part is waiting that is certainly no copy.
    fn holds_news(&self, shared: &Shared) -> bool {
        shared.held.iter(self.held).any(|held| !held.doubtful)
    }

    fn is_whole(&self, shared: &mut Shared, command: &Command) -> bool {
        let Parsed { state, awaited, messages, ended } = &self.parsed;
        let hits_only = command.shape.messages == Messages::HitsOnly;
        if awaited.is_some() || *messages == 0 {
            return false;
        }
        if hits_only && !ended {
            shared.server_splits = true;
        } else if hits_only && *messages == 1 && state.reader.summary.hits > 1 {
            shared.server_splits = false;
        }
        let nothing_known_missing =
            || !self.holds_news(shared) && (*messages > 1 || !shared.server_splits);
        *ended
            && (state.reader.summary.error
                || command.shape.messages == Messages::One
                || state.reader.summary.answered == command.shape.reads
                || (hits_only && nothing_known_missing()))
    }
}
