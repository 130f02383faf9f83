//! Text, as a tree of values that remember their origin. No key is known here.

pub mod error;
pub mod names;
pub mod parse;
pub mod text;
pub mod tree;
pub mod units;
