//! Requests that are read from a trace.
//!
//! ```text
//! Input -> a format's parser -> Translator -> Pacer  |  Dealer -> Feed -> Source
//!                 the Reader, one chunk at a time    |  its thread    |  a worker
//! ```
//!
//! Nothing holds more than a second of the trace, so memory does not depend on its length.

mod batch;
mod catalog;
mod describe;
mod feed;
mod formats;
mod input;
mod pacer;
mod reader;
mod tag;
#[cfg(test)]
mod tests;
mod translator;
mod words;

use std::path::PathBuf;

pub use catalog::{Catalog, Encoding};
pub use describe::{Description, Sizes, describe};
pub use feed::{Dealer, Feed, feed_of};
pub use formats::Format;
pub use input::{head, is_pipe};
pub use pacer::Pace;
pub use reader::Reader;
pub use tag::Tag;
pub use translator::Tally;

#[derive(Clone, Debug)]
pub struct TraceSpec {
    /// `-` is standard input.
    pub path: PathBuf,
    pub format: Format,
    pub has_times: bool,
    pub loops: bool,
    pub skips_damaged: bool,
    /// Redis commands and HTTP methods that are sent although they are skipped by default.
    pub allowed: Vec<String>,
    pub catalog: Catalog,
}
