//! The formats of traces. Each parser reads one line or record, and knows no protocol.

mod access_log;
mod commands;
mod fields;
mod meta;
mod monitor;
mod oracle;
mod sink;
mod twitter;

use anyhow::{Result, bail, ensure};

pub use commands::Commands;
pub use fields::clean;
pub use oracle::RECORD_LEN;
use sink::Nowhere;
pub use sink::{Access, Damage, Sink, Verb};

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Format {
    Twitter,
    Meta,
    OracleGeneral,
    Monitor,
    AccessLog,
}

pub enum Parser {
    Twitter,
    /// Absent until the header is read.
    Meta(Option<meta::Columns>),
    OracleGeneral,
    Monitor(monitor::Parser),
    AccessLog(access_log::Parser),
}

impl Format {
    pub const ALL: [Self; 5] =
        [Self::Twitter, Self::Meta, Self::OracleGeneral, Self::Monitor, Self::AccessLog];
    /// As in profiles, in the same order.
    pub const NAMES: [&str; 5] = ["twitter", "meta", "oracle-general", "monitor", "access-log"];

    pub fn name(self) -> &'static str {
        Self::NAMES[self as usize]
    }

    /// Goes by the first line that any format can read.
    pub fn recognise(head: &[u8]) -> Result<Self> {
        ensure!(!head.trim_ascii().is_empty(), "it is empty; give a trace with requests");
        if head.contains(&0) && oracle::is_plausible(head) {
            return Ok(Self::OracleGeneral);
        }
        let is_utf16 = head.starts_with(b"\xff\xfe") || head.starts_with(b"\xfe\xff");
        ensure!(!is_utf16, "it is UTF-16; convert it, as with iconv -f UTF-16 -t UTF-8");
        for line in head.split(|&byte| byte == b'\n').map(clean).filter(|it| !it.is_empty()) {
            let reads = |format: &Self| format.parser().read(line, &mut Nowhere).is_ok();
            let mut of_text =
                [Self::Meta, Self::Twitter, Self::Monitor, Self::AccessLog].into_iter();
            if let Some(format) = of_text.find(reads) {
                return Ok(format);
            }
        }
        bail!(
            "its first lines are in no format that xgen knows; to see what is wrong, name one with \
             --trace-format: {}",
            Self::NAMES.join(", ")
        )
    }

    /// Whether a trace with this head says when its requests were made.
    pub fn has_times(self, head: &[u8]) -> bool {
        let header = head.split(|&byte| byte == b'\n').map(clean).find(|it| !it.is_empty());
        self != Self::Meta
            || meta::Columns::read(header.unwrap_or_default()).is_ok_and(|it| it.has_times())
    }

    /// Whether its times are whole seconds.
    pub fn is_coarse(self) -> bool {
        self != Self::Monitor
    }

    /// Whether some of its requests must stay in order, and so on one connection.
    pub fn is_ordered(self) -> bool {
        self != Self::AccessLog
    }

    pub fn parser(self) -> Parser {
        match self {
            Self::Twitter => Parser::Twitter,
            Self::Meta => Parser::Meta(None),
            Self::OracleGeneral => Parser::OracleGeneral,
            Self::Monitor => Parser::Monitor(Default::default()),
            Self::AccessLog => Parser::AccessLog(Default::default()),
        }
    }
}

impl Parser {
    /// Takes a line that is [`clean`] and not empty, or a record.
    #[inline]
    pub fn read(&mut self, line: &[u8], sink: &mut impl Sink) -> Result<(), Damage> {
        match self {
            Self::Twitter => twitter::read(line, sink),
            Self::Meta(Some(columns)) => columns.read_row(line, sink),
            Self::Meta(header) => meta::Columns::read(line).map(|it| *header = Some(it)),
            Self::OracleGeneral => oracle::read(line, sink),
            Self::Monitor(parser) => parser.read(line, sink),
            Self::AccessLog(parser) => parser.read(line, sink),
        }
    }

    /// The trace has ended.
    pub fn finish(&mut self, sink: &mut impl Sink) {
        if let Self::Monitor(parser) = self {
            parser.finish(sink);
        }
    }
}
