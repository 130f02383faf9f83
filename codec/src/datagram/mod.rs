//! Replies in datagrams, which may be lost, doubled or reordered.

mod assembly;
mod part;
mod pool;
mod progress;
mod shapes;

use crate::command::{Command, State};
use crate::core::{ErrorText, Fault, Malformed, Messages, Reply, udp_frame};
use crate::observer::{MaybeObserver, Observer};
use crate::protocols::{AnyCodec, Protocol};
use assembly::{Assembly, Parsed, Shared};
use part::Part;
pub use progress::Progress;
pub use shapes::ReplyShapes;

/// The low 16 bits of the id of the request that a datagram answers.
#[inline(always)]
pub fn datagram_id(protocol: Protocol, datagram: &[u8]) -> Option<u16> {
    match protocol.properties().has_udp_frame {
        true => udp_frame::id(datagram),
        false => AnyCodec::datagram_id(protocol, datagram),
    }
}

/// A request's place in a [`Reassembler`]; the default holds nothing.
#[derive(Debug, Default)]
pub struct Partial(u16);

impl Partial {
    const EMPTY: u16 = 0;
    /// A part was dropped for want of room, so the rest must not pass for the whole.
    const OVERFLOWED: u16 = u16::MAX;

    /// Whether a part of the reply has come.
    #[inline(always)]
    pub fn has_begun(&self) -> bool {
        self.0 != Self::EMPTY
    }

    fn index(&self) -> Option<usize> {
        (self.0 != Self::EMPTY && self.0 != Self::OVERFLOWED).then(|| usize::from(self.0) - 1)
    }
}

/// Joins the datagrams of replies, in memory that is allocated once.
#[derive(Debug)]
pub struct Reassembler {
    /// Grows within its capacity, so that memory which is never needed is never touched.
    assemblies: Vec<Assembly>,
    limit: usize,
    free: Vec<Partial>,
    shared: Shared,
    error_text: ErrorText,
}

impl Reassembler {
    /// Room for this many unfinished replies at once, up to 65,534.
    pub fn new(replies: usize) -> Self {
        let limit = replies.min(usize::from(Partial::OVERFLOWED) - 1);
        Self {
            assemblies: Vec::with_capacity(limit),
            limit,
            free: Vec::with_capacity(limit),
            shared: Shared::new(),
            error_text: ErrorText::default(),
        }
    }

    /// Takes a datagram whose [`datagram_id`] names request `id`.
    #[inline(always)]
    pub fn receive(
        &mut self,
        partial: &mut Partial,
        command: &Command,
        id: u32,
        datagram: &[u8],
    ) -> Progress {
        match command.read_datagram(Some(id), datagram) {
            Some(reply) => {
                self.release(partial);
                Progress::Complete(reply.into())
            }
            None => self.receive_any(partial, command, id, datagram, &mut None),
        }
    }

    /// The short cut that [`Self::receive`] tries first, for replies without an id. A reply is whole and no error; without
    /// one, nothing has changed.
    #[doc(hidden)]
    #[inline(always)]
    pub fn receive_if_simple(
        &mut self,
        partial: &mut Partial,
        command: &Command,
        datagram: &[u8],
    ) -> Option<Reply> {
        let reply = command.read_datagram(None, datagram)?.into();
        self.release(partial);
        Some(reply)
    }

    /// As [`Self::receive`]. The observer must be there for every datagram of the reply.
    pub fn receive_observed(
        &mut self,
        partial: &mut Partial,
        command: &Command,
        id: u32,
        datagram: &[u8],
        observer: &mut dyn Observer,
    ) -> Progress {
        self.receive_any(partial, command, id, datagram, &mut Some(observer))
    }

    /// Forgets an unfinished reply. Call it for every request that is given up.
    #[inline]
    pub fn release(&mut self, partial: &mut Partial) {
        if partial.0 != Partial::EMPTY {
            self.recycle(std::mem::take(partial));
        }
    }

    /// The start of the server's words in the last error reply.
    pub fn error_text(&self) -> &[u8] {
        self.error_text.as_bytes()
    }

    #[inline(never)]
    fn receive_any(
        &mut self,
        partial: &mut Partial,
        command: &Command,
        id: u32,
        datagram: &[u8],
        observer: &mut MaybeObserver<'_>,
    ) -> Progress {
        if !command.has_frame {
            return self.receive_whole(command, id, datagram, observer);
        }
        let progress = Part::parse(datagram)
            .and_then(|part| self.receive_part(partial, command, id, part, observer))
            .unwrap_or_else(Progress::Malformed);
        match progress {
            Progress::Complete(_) | Progress::Malformed(_) => self.release(partial),
            Progress::Overflow => {
                self.release(partial);
                partial.0 = Partial::OVERFLOWED;
            }
            Progress::Pending | Progress::Duplicate | Progress::Foreign => {}
        }
        progress
    }

    /// For protocols in which a reply is one bare datagram.
    fn receive_whole(
        &mut self,
        command: &Command,
        id: u32,
        mut datagram: &[u8],
        observer: &mut MaybeObserver<'_>,
    ) -> Progress {
        let mut state = State::default();
        match command.read(id, &mut state, &mut datagram, observer) {
            Ok(true) if datagram.is_empty() => {
                state.reader.summary.closes = false;
                self.conclude(command, &mut state)
            }
            Ok(true) => Progress::Malformed(Malformed("bytes follow its end")),
            Ok(false) => Progress::Malformed(Malformed("it is cut short")),
            Err(Fault::Foreign) => Progress::Foreign,
            Err(fault) => Progress::Malformed(fault.into()),
        }
    }

    fn conclude(&mut self, command: &Command, state: &mut State) -> Progress {
        if state.reader.summary.error {
            self.error_text = state.reader.summary.error_text;
        }
        Progress::Complete(state.reader.summary.finish(command.shape.reads))
    }

    fn receive_part(
        &mut self,
        partial: &mut Partial,
        command: &Command,
        id: u32,
        part: Part<'_>,
        observer: &mut MaybeObserver<'_>,
    ) -> Result<Progress, Malformed> {
        // A first part can be judged alone, before it disturbs what has been gathered.
        if part.position.is_first() {
            let mut alone = Parsed::default();
            let only_part = part.position.next().is_none();
            match alone.read(command, id, part, &mut None) {
                Err(Fault::Foreign) => {
                    if !only_part && let Some(at) = self.claim(partial) {
                        self.assemblies[at].foreign_total = Some(part.position.total);
                    }
                    return Ok(Progress::Foreign);
                }
                outcome => outcome?,
            }
            if only_part && command.shape.messages == Messages::One {
                if observer.is_some() {
                    Parsed::default().read(command, id, part, observer)?;
                }
                return Ok(self.conclude(command, &mut alone.state));
            }
        }
        let Some(at) = self.claim(partial) else { return Ok(Progress::Overflow) };
        let assembly = &mut self.assemblies[at];
        let progress = assembly.receive(&mut self.shared, command, id, part, observer)?;
        if let Progress::Complete(Reply { error: true, .. }) = progress {
            self.error_text = assembly.parsed.state.reader.summary.error_text;
        }
        Ok(progress)
    }

    /// The index of the request's assembly, which is started if need be.
    fn claim(&mut self, partial: &mut Partial) -> Option<usize> {
        if partial.0 == Partial::EMPTY {
            if let Some(free) = self.free.pop() {
                *partial = free;
            } else if self.assemblies.len() < self.limit {
                self.assemblies.push(Assembly::default());
                partial.0 = self.assemblies.len() as u16;
            }
        }
        partial.index().filter(|&at| at < self.assemblies.len())
    }

    #[cold]
    fn recycle(&mut self, partial: Partial) {
        if let Some(assembly) = partial.index().and_then(|at| self.assemblies.get_mut(at)) {
            assembly.clear(&mut self.shared);
            self.free.push(partial);
        }
    }
}
