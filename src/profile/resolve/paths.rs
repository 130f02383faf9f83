//! The files that a profile names.

use std::path::{Path, PathBuf};

use super::scope::scopes;
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::{Node, Value};

/// A path in a file is relative to that file, and one in a flag to the current folder.
pub fn make_absolute(file: &mut Node) -> Result<()> {
    let folder = match &file.origin {
        Origin::File { path, .. } => path.parent(),
        Origin::Flag { .. } | Origin::Nowhere => None,
    };
    let path = std::path::absolute(folder.unwrap_or(Path::new("")).join(file.text()))
        .map_err(|cause| file.error(format!("{cause}; give an absolute path")))?;
    let path =
        path.to_str().ok_or_else(|| file.error("its folder's name is not UTF-8; move it"))?;
    file.value = Value::Text(path.to_owned());
    Ok(())
}

/// Every file that the run reads, other than the profile.
pub fn inputs(profile: &Node) -> Vec<PathBuf> {
    let datasets = scopes(profile).into_iter().flat_map(|scope| {
        let commands = scope.workload["operations"].get("commands").map(Node::items);
        let owners = commands.unwrap_or_default().iter().chain([scope.workload]);
        let body = scope.workload.get("http").and_then(|it| it.get("body_file"));
        owners.map(|owner| owner.get("keys")?.get("file")).chain([body])
    });
    let of_scenario = |name| profile.get("scenario")?.get(name);
    let logs = of_scenario("logs").map(Node::items).unwrap_or_default();
    let files = datasets.chain(logs.iter().map(|log| log.get("file")));
    files.chain([of_scenario("users_file")]).flatten().map(|file| file.text().into()).collect()
}
