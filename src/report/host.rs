//! The machine that generated the load.

use nix::unistd::{SysconfVar, sysconf};

use crate::stats::Host;

pub fn this() -> Host {
    let system = nix::sys::utsname::uname().ok();
    Host {
        name: system.map(|system| system.nodename().to_string_lossy().into_owned()),
        kernel: system.map(|system| system.release().to_string_lossy().into_owned()),
        arch: std::env::consts::ARCH.into(),
        cpu: cpu_model(),
        cpus: sysconf(SysconfVar::_NPROCESSORS_ONLN).ok().flatten().map(|count| count as u64),
    }
}

fn cpu_model() -> Option<String> {
    let info = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = info.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}
