//! Other tools' files, told apart by their content and translated into a profile's tree.

pub mod cnf;
#[cfg(test)]
mod tests;
pub(super) mod xylem;
mod ycsb;

use std::path::Path;

use super::Overrides;
use super::syntax::error::{Origin, Result};
use super::syntax::parse;
use super::syntax::text::too_large;
use super::syntax::tree::Node;

const MAX_PROFILE_MIB: u64 = 1;

/// Parses a file in any supported format. The overrides are not applied; a YCSB file only needs
/// them to learn the protocol.
pub(super) fn tree(
    text: &str,
    path: &Path,
    overrides: &Overrides,
    notes: &mut Vec<String>,
) -> Result<Node> {
    if text.trim().is_empty() {
        notes.push(format!("{} is empty, so every setting is a default", path.display()));
    }
    // Only a result file (JSON with a profile inside) may be larger.
    if text.len() as u64 > MAX_PROFILE_MIB << 20 && !text.trim_start().starts_with('{') {
        return Err(too_large(path, MAX_PROFILE_MIB));
    }
    let is_structured = text.lines().any(|line| line.trim_start().starts_with(['[', '{']));
    if !is_structured && ycsb::is_format(text) {
        return ycsb::tree(text, path, overrides, notes);
    }
    match parse::document(text, path) {
        Err(_) if !is_structured && cnf::is_format(text) => {
            let mut cnf = cnf::read(text, path)?;
            notes.append(&mut cnf.notes);
            // memaslap reads only what it has stored.
            let mut workload = cnf.workload();
            workload.insert("preload".into(), (cnf.get_share > 0.0).into());
            let profile = serde_json::json!({ "target": { "protocol": "memcached-ascii" }, "workload": workload });
            Ok(parse::from_json(&profile, &Origin::file(path, None)))
        }
        parsed => parsed,
    }
}
