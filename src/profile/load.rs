//! From a profile's file to its plan.

use std::path::{Path, PathBuf};

use super::syntax::error::{Origin, Result};
use super::syntax::text;
use super::syntax::tree::Node;
use super::{Overrides, Plan, import, resolve, shipped};

/// A profile's file, read once, from which plans can be made here or on another machine.
#[derive(Clone, serde::Serialize, serde::Deserialize)]
pub struct Source {
    pub(super) path: PathBuf,
    pub(super) text: String,
}

impl Source {
    /// Without such a file, the path may be the name of a shipped profile.
    pub fn read(path: &Path) -> Result<Self> {
        let text = match path.to_str().and_then(shipped::named).filter(|_| !path.is_file()) {
            Some(text) => text.to_owned(),
            None => text::read(path)?,
        };
        Ok(Self { path: path.to_owned(), text })
    }

    /// A profile that a front end built from its flags. It is kept as JSON, so that errors name the
    /// tool and no line number.
    pub fn built(tool: &str, profile: &toml::Table) -> Self {
        Self { path: tool.into(), text: serde_json::json!(profile).to_string() }
    }

    /// Makes the path absolute, so that the source works from any working directory.
    pub fn portable(self) -> Self {
        let path = std::path::absolute(&self.path).unwrap_or(self.path);
        Self { path: path.to_string_lossy().into_owned().into(), text: self.text }
    }
}

#[cfg(test)]
pub fn load(file: Option<&Path>, overrides: &Overrides) -> Result<Plan> {
    from_source(file.map(Source::read).transpose()?.as_ref(), overrides)
}

/// Without a source, the profile is empty and only the overrides apply.
pub fn from_source(source: Option<&Source>, overrides: &Overrides) -> Result<Plan> {
    let mut notes = Vec::new();
    plan(tree(source, overrides, &mut notes)?, overrides, notes)
}

pub(super) fn tree(
    source: Option<&Source>,
    overrides: &Overrides,
    notes: &mut Vec<String>,
) -> Result<Node> {
    match source {
        Some(Source { path, text }) => import::tree(text, path, overrides, notes),
        None => Ok(Node::empty_table(Origin::Nowhere)),
    }
}

pub(super) fn plan(
    mut profile: Node,
    overrides: &Overrides,
    mut notes: Vec<String>,
) -> Result<Plan> {
    profile.check_entry_counts()?;
    import::xylem::translate(&mut profile, overrides, &mut notes)?;
    resolve::plan(profile, overrides, notes)
}
