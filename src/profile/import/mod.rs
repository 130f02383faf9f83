//! Other tools' files, translated into profiles.

pub mod cnf;
