//! Reads a trace from its start to its end or a limit, a chunk at a time.

use std::sync::Arc;

use anyhow::{Context, Result, anyhow};

use super::TraceSpec;
use super::batch::Batch;
use super::formats::{Damage, Format, Parser, RECORD_LEN, Sink, clean};
use super::input::{Input, MAX_LINE_LEN};
use super::pacer::{Pace, Pacer};
use super::translator::{Tally, Translator};

/// The most requests that one step adds, apart from a row's repeats.
const STEP: usize = 8192;

pub struct Reader {
    spec: Arc<TraceSpec>,
    input: Input,
    parser: Parser,
    translator: Translator,
    pacer: Pacer,
    /// Lines or records so far in this pass.
    line: u64,
    /// Whether the rest of a line that is too long is still to be passed over.
    is_in_long_line: bool,
    /// How many of the batch's requests the latest step gave.
    given: usize,
    has_given_in_pass: bool,
    /// How many more may be given, and before what time they must be due.
    pub remaining: u64,
    pub until: u64,
    is_over: bool,
    /// Why it ended early. The requests before that place have been given.
    pub failure: Option<String>,
}

/// Requests that are ready, and their hashes. The batch may hold more after them.
pub struct Step<'a> {
    pub batch: &'a Batch,
    pub hashes: &'a [u64],
}

impl Reader {
    pub fn open(spec: Arc<TraceSpec>, pace: Pace) -> Result<Self> {
        let input = Input::open(&spec.path).with_context(|| spec.path.display().to_string())?;
        Ok(Self::of(input, spec, pace))
    }

    #[cfg(any(test, fuzzing))]
    pub fn of_bytes(bytes: Vec<u8>, spec: Arc<TraceSpec>, pace: Pace) -> Result<Self> {
        Ok(Self::of(Input::of_bytes(bytes)?, spec, pace))
    }

    fn of(input: Input, spec: Arc<TraceSpec>, pace: Pace) -> Self {
        Self {
            input,
            parser: spec.format.parser(),
            translator: Translator::new(spec.clone()),
            pacer: Pacer::new(pace, spec.format.is_coarse()),
            spec,
            line: 0,
            is_in_long_line: false,
            given: 0,
            has_given_in_pass: false,
            remaining: u64::MAX,
            until: u64::MAX,
            is_over: false,
            failure: None,
        }
    }

    pub fn tally(&self) -> &Tally {
        &self.translator.tally
    }

    /// Waits for its input at most once, so a step may have no requests. `None` after the last.
    pub fn step(&mut self) -> Option<Step<'_>> {
        if self.is_over {
            return None;
        } else if self.given > 0 {
            self.translator.batch.remove_first(self.given);
            self.translator.hashes.drain(..self.given);
        }
        let parsed = self.parse();
        let is_at_end = !matches!(parsed, Ok(false));
        let batch = &mut self.translator.batch;
        let ready = self.pacer.release(batch, is_at_end);
        let in_time = batch.requests[..ready].partition_point(|it| it.due < self.until);
        self.given = (in_time as u64).min(self.remaining) as usize;
        self.remaining -= self.given as u64;
        self.has_given_in_pass |= self.given > 0;
        self.is_over = self.given < ready || self.remaining == 0;
        // Damage that lies beyond a limit is no concern of this run.
        if is_at_end && !self.is_over {
            let next = parsed.and_then(|_| self.begin_pass());
            (self.is_over, self.failure) =
                (!matches!(next, Ok(true)), next.err().map(|it| format!("{it:#}")));
        }
        Some(Step { batch: &self.translator.batch, hashes: &self.translator.hashes[..self.given] })
    }

    /// Whether there is another.
    fn begin_pass(&mut self) -> Result<bool> {
        if !self.spec.loops || !std::mem::take(&mut self.has_given_in_pass) {
            return Ok(false);
        }
        (self.input, self.parser, self.line) =
            (Input::open(&self.spec.path)?, self.spec.format.parser(), 0);
        self.pacer.begin_pass();
        Ok(true)
    }

    /// Adds to the batch, and returns whether the input has ended.
    fn parse(&mut self) -> Result<bool> {
        let (before, is_binary) =
            (self.translator.hashes.len(), self.spec.format == Format::OracleGeneral);
        // A small limit is met without reading far beyond it.
        let goal = before + (STEP as u64).min(self.remaining) as usize;
        let mut may_wait = true;
        while self.translator.hashes.len() < goal {
            let unread = self.input.unread();
            let end = match is_binary {
                true => Some(RECORD_LEN).filter(|&len| len <= unread.len()),
                false => memchr::memchr(b'\n', unread).map(|at| at + 1),
            };
            match end {
                Some(len) => self.take(len, is_binary)?,
                None if unread.len() > MAX_LINE_LEN => {
                    self.take(unread.len(), is_binary)?;
                    self.is_in_long_line = true;
                }
                None if self.input.has_ended => {
                    self.take(unread.len(), is_binary)?;
                    self.parser.finish(&mut self.translator);
                    return Ok(true);
                }
                None if may_wait && self.translator.hashes.len() == before => {
                    let unit = if is_binary { "record" } else { "line" };
                    self.input.fill().with_context(|| {
                        format!("{}, after {unit} {}", self.spec.path.display(), self.line)
                    })?;
                    may_wait = false;
                }
                None => break,
            }
        }
        Ok(false)
    }

    /// Consumes a line or a record of this length.
    #[inline]
    fn take(&mut self, len: usize, is_binary: bool) -> Result<()> {
        let line = &self.input.unread()[..len];
        let line = if is_binary { line } else { clean(line) };
        let is_new = !std::mem::take(&mut self.is_in_long_line);
        self.line += u64::from(is_new);
        let outcome = match len {
            _ if line.is_empty() || !is_new => Ok(()),
            0..=MAX_LINE_LEN => self.parser.read(line, &mut self.translator),
            _ => Err("it is longer than 4 MiB"),
        };
        self.input.consume(len);
        outcome.or_else(|damage| self.on_damage(damage, is_binary))
    }

    #[cold]
    fn on_damage(&mut self, damage: Damage, is_binary: bool) -> Result<()> {
        if self.spec.skips_damaged {
            self.translator.skip("damaged lines");
            return Ok(());
        }
        let (path, format) = (self.spec.path.display(), self.spec.format.name());
        let place = if is_binary {
            format!("{path}, record {}", self.line)
        } else {
            format!("{path}:{}", self.line)
        };
        Err(anyhow!(
            "{place}: not in the {format} format: {damage}; mend it, or add --skip-damaged"
        ))
    }
}
