//! The entries of a journal, as they are stored on disk.

use serde::{Deserialize, Serialize};

use super::Setting;
use crate::nic::ethtool::Rule;

#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub enum Owner {
    Run,
    Tune,
}

#[derive(Serialize, Deserialize)]
pub struct Entry {
    pub owner: Owner,
    pub undo: Undo,
}

#[derive(Serialize, Deserialize)]
pub enum Undo {
    Set(Setting),
    Remove(Rule, RuleLocation),
}

#[derive(Serialize, Deserialize)]
pub enum RuleLocation {
    At(u32),
    /// The driver was still to choose, and these locations were taken.
    Outside(Vec<u32>),
}
