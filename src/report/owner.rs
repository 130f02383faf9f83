//! New files and folders, which under sudo belong to the user who called it.
//!
//! An owner is changed only through the descriptor of something that xgen has just made.

use std::fs::{File, Metadata};
use std::os::fd::AsFd;
use std::os::unix::fs::{MetadataExt, fchown};
use std::path::Path;
use std::sync::Once;
use std::{env, fs, io};

use nix::dir::Dir;
use nix::fcntl::OFlag;
use nix::sys::stat::{Mode, mkdirat};
use nix::unistd::geteuid;

/// Creates a file for appending. Fails if the name exists, even as a dangling link.
pub fn create_file(path: &Path) -> io::Result<File> {
    let file = File::options().append(true).create_new(true).open(path)?;
    give_to_caller(&file);
    Ok(file)
}

/// Makes the folder and those above it, where they are missing.
pub fn create_folders(path: &Path) -> io::Result<()> {
    let path = std::path::absolute(path)?;
    let missing: Vec<_> = path.ancestors().take_while(|folder| !folder.exists()).collect();
    for folder in missing.into_iter().rev() {
        // The fallback succeeds if another process has just made the folder, and otherwise gives
        // the error.
        create_folder(folder).or_else(|_| fs::create_dir_all(folder))?;
    }
    fs::create_dir_all(path)
}

fn create_folder(path: &Path) -> io::Result<()> {
    let (parent, name) = path.parent().zip(path.file_name()).ok_or(io::ErrorKind::InvalidInput)?;
    let parent = nix::fcntl::open(parent, OFlag::O_PATH | OFlag::O_CLOEXEC, Mode::empty())?;
    mkdirat(&parent, name, Mode::from_bits_truncate(0o777))?;
    let flags = OFlag::O_DIRECTORY | OFlag::O_NOFOLLOW | OFlag::O_CLOEXEC;
    let mut folder = Dir::openat(&parent, name, flags, Mode::empty())?;
    // Another folder may have taken the name since. A new one lists only `.` and `..`.
    if folder.iter().nth(2).is_none() {
        give_to_caller(&folder);
    }
    Ok(())
}

/// Gives a new file the owner of the one that it will replace, as far as this process may.
pub(super) fn inherit(new: &File, old: &Metadata) {
    _ = fchown(new, Some(old.uid()), Some(old.gid()))
        .or_else(|_| fchown(new, None, Some(old.gid())));
}

/// Under sudo, gives a new file to the calling user. A failure only warns, since some file systems
/// have no owners.
pub(super) fn give_to_caller(new: impl AsFd) {
    static WARNING: Once = Once::new();
    let id = |name| env::var(name).ok()?.parse().ok();
    if geteuid().is_root()
        && let Some(user) = id("SUDO_UID")
        && let Err(error) = fchown(new, Some(user), id("SUDO_GID"))
    {
        WARNING.call_once(|| log::warn!("cannot give new files to user {user}: {error}"));
    }
}
