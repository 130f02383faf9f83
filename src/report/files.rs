//! Result files: checked before a run, and written whole or not at all after it.

use std::fs::{self, Permissions};
use std::io::{self, Write};
use std::os::unix::fs::PermissionsExt;
use std::path::{Path, PathBuf};

use nix::unistd::{AccessFlags, access};
use tempfile::NamedTempFile;

use super::owner;

/// Checks that the file can be written, as far as is possible without changing anything.
pub fn check(path: &Path) -> io::Result<()> {
    if path.is_dir() {
        return Err(io::ErrorKind::IsADirectory.into());
    }
    if path.try_exists()? {
        access(path, AccessFlags::W_OK)?;
    }
    if !is_stream(path) {
        let file = destination(path)?;
        let folder = file.ancestors().skip(1).find(|folder| folder.exists());
        access(folder.unwrap_or(&file), AccessFlags::W_OK | AccessFlags::X_OK)?;
    }
    Ok(())
}

/// Fails with `reason` if `path` is one of `files`.
pub fn refuse_overwrite(
    path: &Path,
    files: impl IntoIterator<Item = impl AsRef<Path>>,
    reason: &str,
) -> io::Result<()> {
    let file = destination(path)?;
    match files.into_iter().any(|it| destination(it.as_ref()).is_ok_and(|it| it == file)) {
        true => Err(io::Error::other(reason)),
        false => Ok(()),
    }
}

/// Creates the file's folders, and proves that a file can be made there and that the disk is not
/// full already.
pub fn prepare(path: &Path) -> io::Result<()> {
    if is_stream(path) { Ok(()) } else { draft_beside(&destination(path)?)?.write_all(b"\n") }
}

pub fn write(path: &Path, text: &str) -> io::Result<()> {
    if is_stream(path) {
        return fs::write(path, text);
    }
    let file = destination(path)?;
    let mut draft = draft_beside(&file)?;
    if let Ok(old) = fs::metadata(&file) {
        owner::inherit(draft.as_file(), &old);
        draft.as_file().set_permissions(old.permissions())?;
    } else {
        owner::give_to_caller(&draft);
    }
    draft.write_all(text.as_bytes())?;
    draft.as_file().sync_all()?;
    draft.persist(file)?;
    Ok(())
}

/// A device or a pipe is written to, never replaced.
fn is_stream(path: &Path) -> bool {
    fs::metadata(path).is_ok_and(|metadata| !metadata.is_file())
}

/// The file's absolute path, with symbolic links resolved.
fn destination(path: &Path) -> io::Result<PathBuf> {
    fs::canonicalize(path).or_else(|_| {
        // Once the missing folder is created, such a path could name a file that `refuse_overwrite`
        // has not seen.
        if path.ancestors().any(|it| it.ends_with("..") && !it.exists()) {
            return Err(io::Error::other("its `..` follows a folder that does not exist"));
        }
        std::path::absolute(path)
    })
}

fn draft_beside(file: &Path) -> io::Result<NamedTempFile> {
    let folder = file.parent().unwrap_or(file);
    owner::create_folders(folder)?;
    // The umask narrows this, as for any new file.
    let permissions = Permissions::from_mode(0o666);
    tempfile::Builder::new().prefix(".xgen-").permissions(permissions).tempfile_in(folder)
}
