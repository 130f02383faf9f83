//! xgen's own subcommands.

pub mod compare;
pub mod doctor;
pub mod import;
pub mod man;
pub mod merge;
pub mod profile;
pub mod report;
pub mod series;
pub mod serve;
pub mod tune;
pub mod videos;
