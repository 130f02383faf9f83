//! The record of one interface on disk, and its lock.

use std::fs::{self, DirBuilder, File};
use std::io::ErrorKind;
use std::os::unix::fs::{DirBuilderExt, MetadataExt};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, bail, ensure};
use nix::errno::Errno;
use nix::fcntl::{Flock, FlockArg};
use nix::unistd::geteuid;
use serde::{Deserialize, Serialize};

use super::entry::Entry;
use crate::nic::ethtool::{LinkId, namespace_cookie};

/// Tells whether a record is about this very interface, since namespace inodes and interface
/// indexes are reused.
#[derive(Clone, PartialEq, Serialize, Deserialize)]
struct Identity {
    boot: String,
    namespace: Option<u64>,
    mac: [u8; 6],
}

#[derive(Serialize, Deserialize)]
struct Record<Entries> {
    identity: Identity,
    entries: Entries,
}

pub struct Store {
    pub path: PathBuf,
    identity: Identity,
    _lock: Flock<File>,
}

impl Store {
    pub fn lock(folder: &Path, link: &LinkId) -> Result<Store> {
        make_private(folder)
            .with_context(|| format!("cannot keep a record of changes in {}", folder.display()))?;
        let namespace = fs::metadata("/proc/thread-self/ns/net")
            .context("cannot identify the network namespace; is /proc mounted?")?;
        let path = folder.join(format!("net{}-if{}.json", namespace.ino(), link.index));
        let boot = fs::read_to_string("/proc/sys/kernel/random/boot_id").unwrap_or_default();
        let identity = Identity { boot, namespace: namespace_cookie(), mac: link.mac };
        let lock_path = path.with_extension("lock");
        loop {
            let failed = || format!("cannot lock {}", lock_path.display());
            let file = File::create(&lock_path).with_context(failed)?;
            let lock = match Flock::lock(file, FlockArg::LockExclusiveNonblock) {
                Err((_, Errno::EWOULDBLOCK)) => {
                    bail!("another xgen is already using {}; let it finish first", link.name)
                }
                lock => lock.map_err(|(_, errno)| errno).with_context(failed)?,
            };
            // The last holder removes the file, perhaps after it was opened here.
            if lock.metadata().with_context(failed)?.nlink() > 0 {
                return Ok(Store { path, identity, _lock: lock });
            }
        }
    }

    pub fn load(&self) -> Result<Vec<Entry>> {
        let path = self.path.display();
        let bytes = match fs::read(&self.path) {
            Err(error) if error.kind() == ErrorKind::NotFound => return Ok(Vec::new()),
            bytes => bytes.with_context(|| format!("cannot read {path}"))?,
        };
        let aside = self.path.with_extension("ignored");
        let kept = aside.display();
        match serde_json::from_slice::<Record<Vec<Entry>>>(&bytes) {
            Ok(record) if record.identity == self.identity => return Ok(record.entries),
            Ok(_) => log::info!("{path} is about an interface that is gone; it is now {kept}"),
            Err(_) => log::warn!("{path} is damaged, so nothing in it is undone; it is now {kept}"),
        }
        fs::rename(&self.path, &aside).with_context(|| format!("cannot move {path} aside"))?;
        Ok(Vec::new())
    }

    /// The record needs no fsync, since a power cut resets the settings too.
    pub fn save(&self, entries: &[Entry]) -> Result<()> {
        let draft = self.path.with_extension("new");
        let saved = if entries.is_empty() {
            if self.path.exists() { fs::remove_file(&self.path) } else { Ok(()) }
        } else {
            let bytes = serde_json::to_vec(&Record { identity: self.identity.clone(), entries })?;
            fs::write(&draft, bytes).and_then(|()| fs::rename(&draft, &self.path))
        };
        saved.with_context(|| format!("cannot record changes in {}", self.path.display()))
    }
}

impl Drop for Store {
    fn drop(&mut self) {
        // A lock file that stays behind does no harm.
        let _ = fs::remove_file(self.path.with_extension("lock"));
    }
}

fn make_private(folder: &Path) -> Result<()> {
    DirBuilder::new().recursive(true).mode(0o700).create(folder)?;
    let found = fs::symlink_metadata(folder)?;
    ensure!(
        found.is_dir() && found.uid() == geteuid().as_raw() && found.mode() & 0o022 == 0,
        "it is a link, or another user can write to it; remove it"
    );
    Ok(())
}
