//! Errors that say where a value came from.

use std::fmt;
use std::path::Path;
use std::sync::Arc;

pub type Result<T> = std::result::Result<T, Error>;

#[derive(Clone, Debug, PartialEq, Eq)]
pub enum Origin {
    /// A default value, in a run without a profile file.
    Nowhere,
    File {
        path: Arc<Path>,
        line: Option<usize>,
    },
    /// A flag as typed, and its position in the order in which flags are applied.
    Flag {
        text: Arc<str>,
        order: usize,
    },
}

impl Origin {
    pub fn file(path: &Path, line: Option<usize>) -> Self {
        Self::File { path: path.into(), line }
    }

    /// Flags override the file, and later flags override earlier ones.
    pub fn overrides(&self, other: &Self) -> bool {
        self.rank() > other.rank()
    }

    fn rank(&self) -> Option<usize> {
        match self {
            Self::Flag { order, .. } => Some(*order),
            Self::Nowhere | Self::File { .. } => None,
        }
    }

    /// An error about this source rather than about one key.
    pub fn error(&self, message: impl fmt::Display) -> Error {
        match self {
            Self::Nowhere => Error(message.to_string()),
            _ => Error(format!("{self}: {message}")),
        }
    }
}

impl fmt::Display for Origin {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Nowhere => f.write_str("the defaults"),
            Self::File { path, line: None } => path.display().fmt(f),
            Self::File { path, line: Some(line) } => write!(f, "{}:{line}", path.display()),
            Self::Flag { text, .. } => f.write_str(text),
        }
    }
}

/// Displays as `source: key: cause; remedy`.
#[derive(Clone, Debug, PartialEq, Eq)]
pub struct Error(String);

impl fmt::Display for Error {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.write_str(&self.0)
    }
}

impl std::error::Error for Error {}
