//! The capabilities and the locked memory that XDP needs.

use std::{env, fs};

use anyhow::{Context, Result, bail};
use nix::sys::resource::{Resource, getrlimit, setrlimit};

const NET_ADMIN: u64 = 1 << 12;
const NET_RAW: u64 = 1 << 13;
const IPC_LOCK: u64 = 1 << 14;
const SYS_ADMIN: u64 = 1 << 21;
const PERFMON: u64 = 1 << 38;
const BPF: u64 = 1 << 39;

/// Each required capability's name, and a mask of the capabilities that each satisfy it.
const NEEDS: [(&str, u64); 4] = [
    ("CAP_NET_ADMIN", NET_ADMIN),
    ("CAP_NET_RAW", NET_RAW),
    ("CAP_BPF", BPF | SYS_ADMIN),
    // Without it the verifier restricts what a program may do with packet pointers.
    ("CAP_PERFMON", PERFMON | SYS_ADMIN),
];

/// Checks that this thread may open AF_XDP sockets and load and attach XDP programs.
pub fn check_privileges() -> Result<()> {
    check_capabilities(effective_capabilities()?)
}

fn check_capabilities(held: u64) -> Result<()> {
    let missing: Vec<&str> =
        NEEDS.iter().filter(|(_, any_of)| held & any_of == 0).map(|(name, _)| *name).collect();
    if missing.is_empty() {
        return Ok(());
    }
    bail!(
        "XDP needs privileges that this process lacks ({}); run it with sudo, or grant them once \
         with `sudo setcap cap_net_admin,cap_net_raw,cap_bpf,cap_perfmon,cap_ipc_lock+ep {}`",
        missing.join(", "),
        env::current_exe().unwrap_or_else(|_| "xgen".into()).display()
    )
}

/// Makes sure that `bytes` of packet buffers can be locked in memory.
pub fn ensure_locked_memory(bytes: u64) -> Result<()> {
    if effective_capabilities()? & IPC_LOCK != 0 {
        return Ok(());
    }
    let (soft, hard) =
        getrlimit(Resource::RLIMIT_MEMLOCK).context("cannot read the locked-memory limit")?;
    // The kernel charges all of a user's processes to one account, so take all that is allowed.
    let wanted = hard.max(bytes);
    if setrlimit(Resource::RLIMIT_MEMLOCK, wanted, wanted).is_ok() || soft >= bytes {
        return Ok(());
    }
    let needed_kib = bytes.div_ceil(1024);
    bail!(
        "AF_XDP needs {needed_kib} KiB of locked memory, but the limit is {} KiB; raise it with \
         `ulimit -l {needed_kib}`, grant CAP_IPC_LOCK, or run with sudo",
        hard / 1024
    )
}

fn effective_capabilities() -> Result<u64> {
    const STATUS: &str = "/proc/thread-self/status";
    let status = fs::read_to_string(STATUS)
        .with_context(|| format!("cannot read capabilities from {STATUS}; is /proc mounted?"))?;
    status
        .lines()
        .find_map(|line| u64::from_str_radix(line.strip_prefix("CapEff:")?.trim(), 16).ok())
        .with_context(|| format!("{STATUS} lists no effective capabilities"))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn names_exactly_the_missing_capabilities() {
        let message = check_capabilities(NET_ADMIN | PERFMON).unwrap_err().to_string();
        assert!(message.contains("(CAP_NET_RAW, CAP_BPF)"), "{message}");
        assert!(message.contains("sudo setcap"), "{message}");
    }

    #[test]
    fn sys_admin_stands_in_for_the_bpf_capabilities_only() {
        assert!(check_capabilities(NET_ADMIN | NET_RAW | SYS_ADMIN).is_ok());
        assert!(check_capabilities(NET_ADMIN | NET_RAW | BPF | PERFMON).is_ok());
        assert!(check_capabilities(SYS_ADMIN).is_err());
    }
}
