//! Profiles and overrides, turned into one checked [`Plan`].
//!
//! `load` reads a file into a tree (`syntax`), translating it first if it is another tool's
//! (`import`). `resolve` checks the tree against the `schema` and builds the plan. `export` prints
//! the result as a profile again.

pub mod condition;
mod export;
mod flags;
pub mod import;
mod load;
mod plan;
mod resolve;
mod schema;
pub mod shipped;
mod syntax;
#[cfg(test)]
mod tests;

pub use export::translate;
pub use flags::{Overrides, Shortcuts, TlsFlags};
#[cfg(test)]
pub use load::load;
pub use load::{Source, from_source};
pub use plan::*;
pub use resolve::{draw_seed, output_from_flag};
pub use schema::json::schema;
pub use schema::redact::{may_be_secret_header, may_hold_password};
pub use syntax::error::Error;
#[cfg(fuzzing)]
pub use syntax::text::EVERY_FILE;
pub use syntax::text::read as read_text;
pub use syntax::units;
