//! What the user may force, and the error when it cannot be had.

use std::fmt;

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum XdpMode {
    /// The first of the others that works.
    #[default]
    Auto,
    ZeroCopy,
    /// The program runs in the driver, and the kernel copies frames to the socket.
    Copy,
    /// The program runs in the network stack.
    Generic,
}

impl fmt::Display for XdpMode {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::ZeroCopy => "zero-copy",
            Self::Copy => "copy",
            Self::Generic => "generic",
        })
    }
}

#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum BusyPoll {
    /// Wherever it works.
    #[default]
    Auto,
    On,
    Off,
}

/// How replies find their worker.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
pub enum Steering {
    /// The first of the others that works.
    #[default]
    Auto,
    Ntuple,
    Rss,
    Probe,
    HandOver,
}

impl fmt::Display for Steering {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(match self {
            Self::Auto => "auto",
            Self::Ntuple => "ntuple",
            Self::Rss => "rss",
            Self::Probe => "probe",
            Self::HandOver => "hand-over",
        })
    }
}

/// A flag's value does not work here. This is the context of an error that says why.
#[derive(Debug)]
pub struct Unavailable {
    flag: &'static str,
    value: String,
}

impl Unavailable {
    pub fn new(flag: &'static str, value: impl ToString) -> Self {
        Self { flag, value: value.to_string() }
    }

    pub fn because(self, reason: impl ToString) -> anyhow::Error {
        anyhow::Error::msg(reason.to_string()).context(self)
    }
}

impl fmt::Display for Unavailable {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { flag, value } = self;
        write!(f, "{flag} {value} cannot be had (`{flag} auto` takes what can)")
    }
}
