//! A memcached responder inside an XDP program: the user side of bpf/responder.c.
//!
//! It needs Linux 5.18. On veth, its replies are dropped unless the other end has an XDP program
//! or GRO on.

use std::io::{self, Write};

use anyhow::{Context, Result, ensure};
use libbpf_rs::{MapCore, MapFlags};

use crate::nic::{self, AttachMode, Interface, XdpProgram};

#[cfg(test)]
mod tests;

const OBJECT: &[u8] = include_bytes!(concat!(env!("OUT_DIR"), "/responder.o"));
/// With the longest key, a hit still fits one memcached datagram.
const MAX_VALUE_SIZE: usize = 1000;
/// veth and generic XDP copy a request into a buffer of its own size, so a reply can grow only into
/// the 216 bytes that are free in front of it.
const MAX_VALUE_SIZE_IN_HEADROOM: usize = 200;
/// The program's `MAX_TEXT`.
const MAX_TEXT: usize = 1022;

/// The program's `enum outcome`.
#[derive(Clone, Copy)]
enum Outcome {
    Answered,
    NoRoom,
}

/// Answers requests to `port` on `interface` until `wait` returns.
pub fn run(interface: &str, port: u16, value_size: usize, wait: impl FnOnce()) -> Result<()> {
    let settings = settings(port, value_size)?;
    let interface = Interface::open(interface)?;
    nic::check_privileges()?;
    let mut program = load(&settings)?;
    let mode = program.attach(&interface)?;
    ensure!(
        value_size <= MAX_VALUE_SIZE_IN_HEADROOM
            || mode == AttachMode::Native && !interface.is_veth()?,
        "{}'s packet buffers leave an XDP program no room for values of {value_size} bytes; \
         use at most {MAX_VALUE_SIZE_IN_HEADROOM}, or a NIC with native XDP",
        interface.name
    );
    log::info!("answering in {mode} XDP mode");
    writeln!(io::stdout(), "listening on {}:{port}", interface.name)?;
    wait();
    writeln!(io::stdout(), "answered {} requests", count(&program, Outcome::Answered)?)?;
    let unanswered = count(&program, Outcome::NoRoom)?;
    ensure!(
        unanswered == 0,
        "{unanswered} requests went unanswered because the replies outgrew {}'s packet buffers; \
         use a smaller value size",
        interface.name
    );
    Ok(())
}

/// The program's `settings`.
fn settings(port: u16, value_size: usize) -> Result<Vec<u8>> {
    ensure!(port != 0, "the XDP responder cannot pick a free port; name one, such as 11211");
    ensure!(
        value_size <= MAX_VALUE_SIZE,
        "the XDP responder's values have at most {MAX_VALUE_SIZE} bytes, not {value_size}"
    );
    let after_key = format!(" 0 {value_size}\r\n{}\r\nEND\r\n", "x".repeat(value_size));
    let version = concat!("VERSION xgen-", env!("CARGO_PKG_VERSION"), "\r\n");
    let mut bytes = port.to_be_bytes().to_vec();
    for text in [&after_key, "STORED\r\n", version] {
        bytes.extend((text.len() as u16).to_ne_bytes());
        bytes.extend(text.bytes().chain(std::iter::repeat(0)).take(MAX_TEXT));
    }
    Ok(bytes)
}

fn load(settings: &[u8]) -> Result<XdpProgram> {
    XdpProgram::load(OBJECT, |map| match map.name().to_str() {
        Some(name) if name.ends_with(".rodata") => map.set_initial_value(settings),
        _ => Ok(()),
    })
    .context("cannot load the XDP responder, which needs Linux 5.18 or later")
}

fn count(program: &XdpProgram, outcome: Outcome) -> Result<u64> {
    let per_cpu = program
        .map("outcomes")?
        .lookup_percpu(&(outcome as u32).to_ne_bytes(), MapFlags::ANY)?
        .context("the XDP responder has no such counter")?;
    Ok(per_cpu
        .iter()
        .filter_map(|bytes| bytes.first_chunk().copied())
        .map(u64::from_ne_bytes)
        .sum())
}
