//! The keys of a profile, and what follows from them alone: validation and the JSON Schema.

pub mod grammar;
pub mod json;
pub mod redact;
pub mod tables;
pub mod validate;
