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
    /// Recorded before the driver chose a location: the rule is anywhere except at these.
    Outside(Vec<u32>),
}
