//! The files that a profile names.

use std::fs;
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

/// The keys of `[target.tls]` that name files.
pub const TLS_FILES: [&str; 3] = ["cacert", "cert", "key"];

pub fn read(file: &Node, max_mib: u64) -> Result<Vec<u8>> {
    let unreadable = |cause| file.error(format!("cannot read it: {cause}; check its name"));
    let metadata = fs::metadata(file.text()).map_err(unreadable)?;
    // A search reads it again for each trial, so it cannot be a pipe.
    if !metadata.is_file() || metadata.len() > max_mib << 20 {
        return Err(file.error(format!("give an ordinary file of at most {max_mib} MiB")));
    }
    fs::read(file.text()).map_err(unreadable)
}

/// Every file that the run reads, other than the profile.
pub fn inputs(profile: &Node) -> Vec<PathBuf> {
    let datasets = scopes(profile).into_iter().flat_map(|scope| {
        let commands =
            scope.workload.get("operations").and_then(|it| it.get("commands")).map(Node::items);
        let owners = commands.unwrap_or_default().iter().chain([scope.workload]);
        let body = scope.workload.get("http").and_then(|it| it.get("body_file"));
        let of_tls = TLS_FILES.map(|name| scope.target.get("tls")?.get(name));
        owners
            .map(|owner| owner.get("keys")?.get("file"))
            .chain([body, scope.workload.get("trace").map(|it| &it["file"])])
            .chain(of_tls)
    });
    let of_scenario = |name| profile.get("scenario")?.get(name);
    let logs = of_scenario("logs").map(Node::items).unwrap_or_default();
    let files = datasets.chain(logs.iter().map(|log| log.get("file")));
    files.chain([of_scenario("users_file")]).flatten().map(|file| file.text().into()).collect()
}
