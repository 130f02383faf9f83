//! Profiles and overrides, turned into one checked [`Plan`].

mod plan;

pub use plan::*;
