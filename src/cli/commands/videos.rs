//! `xgen videos`: the files that video viewers ask for.

use std::fs;
use std::io::{self, Write};
use std::path::{Path, PathBuf};

use anyhow::{Context, Result, anyhow, ensure};
use indicatif::ProgressBar;
use rand::RngCore;

use crate::cli::output::console;
use crate::cli::output::progress::bar;
use crate::profile::units;
use crate::report::owner;
use crate::run::Error;
use crate::workload::scenario::{MAX_VIDEOS, Quality, Video};

#[derive(clap::Args)]
pub struct Args {
    /// The folder that the web server serves; it is created if need be
    #[arg(value_hint = clap::ValueHint::DirPath)]
    folder: PathBuf,

    /// Make as many videos as fit in this, such as 20GiB
    #[arg(long, value_name = "BYTES", value_parser = size, required_unless_present = "count")]
    size: Option<u64>,

    /// Make this many videos instead
    #[arg(long, conflicts_with = "size", value_parser = clap::value_parser!(u64).range(1..=MAX_VIDEOS))]
    count: Option<u64>,

    /// Take no disk space; the server then reads zeros from memory
    #[arg(long)]
    sparse: bool,
}

fn size(text: &str) -> Result<u64, String> {
    let bytes = units::bytes(text).and_then(|bytes| bytes.try_into().ok());
    bytes.ok_or_else(|| "give bytes, or a size in MiB, GiB or TiB".into())
}

fn files(video: u64) -> impl Iterator<Item = (String, u64)> {
    let (video, best) = (Video(video), Video(video).best_quality());
    let qualities = Quality::ALL.into_iter().filter(move |&quality| quality <= best);
    qualities.map(move |quality| (video.file_name(quality), video.file_len(quality)))
}

fn bytes_of(video: u64) -> u64 {
    files(video).map(|(_, len)| len).sum()
}

pub fn run(args: &Args) -> Result<(), Error> {
    let totals =
        (0..MAX_VIDEOS).scan(0, |total, video| Some((*total += bytes_of(video), *total).1));
    let count =
        args.count.unwrap_or_else(|| totals.take_while(|&it| Some(it) <= args.size).count() as u64);
    if count == 0 {
        let needed = bytes_of(0).div_ceil(1 << 20);
        return Err(Error::Usage(anyhow!(
            "the first video alone takes {needed} MiB; give a larger --size"
        )));
    }
    let missing = missing_files(args, count).map_err(Error::Usage)?;
    let progress = bar("writing", "bytes", missing.iter().map(|(_, len)| len).sum());
    for (path, len) in &missing {
        let written = write(path, *len, args.sparse, &progress);
        written
            .with_context(|| format!("cannot write {}", path.display()))
            .map_err(Error::Failed)?;
    }
    drop(progress);
    let mib = (0..count).map(bytes_of).sum::<u64>() >> 20;
    console::print(format!(
        "{count} videos, {mib} MiB; run with --set scenario.video.videos={count}\n"
    ))
}

/// Files that an earlier run made are kept, and no other file is replaced.
fn missing_files(args: &Args, count: u64) -> Result<Vec<(PathBuf, u64)>> {
    let shown = args.folder.display();
    owner::create_folders(&args.folder)
        .with_context(|| format!("cannot make the folder {shown}"))?;
    let mut missing = Vec::new();
    for (name, len) in (0..count).flat_map(files) {
        let path = args.folder.join(name);
        match fs::metadata(&path) {
            Ok(found) => ensure!(
                found.len() == len,
                "{} is not that video; move it, or use another folder",
                path.display()
            ),
            Err(_) => missing.push((path, len)),
        }
    }
    let disk = nix::sys::statvfs::statvfs(&args.folder)
        .with_context(|| format!("cannot measure {shown}"))?;
    let (needed, free) = (
        missing.iter().map(|(_, len)| len).sum::<u64>(),
        disk.blocks_available() * disk.fragment_size(),
    );
    ensure!(
        args.sparse || needed <= free,
        "the videos take {} MiB, and {shown} has {} MiB free; make fewer, or give --sparse",
        needed >> 20,
        free >> 20
    );
    Ok(missing)
}

/// Writes under a temporary name, and renames the file once it is complete.
fn write(path: &Path, len: u64, is_sparse: bool, progress: &ProgressBar) -> io::Result<()> {
    let draft = path.with_extension("part");
    // An interrupted run may have left the temporary file behind.
    _ = fs::remove_file(&draft);
    let mut file = owner::create_file(&draft)?;
    let mut block = vec![0; 1 << 20];
    for at in (0..len).step_by(block.len()).filter(|_| !is_sparse) {
        let part = &mut block[..(len - at).min(1 << 20) as usize];
        rand::rng().fill_bytes(part);
        file.write_all(part)?;
        progress.inc(part.len() as u64);
    }
    file.set_len(len)?;
    fs::rename(draft, path)
}
