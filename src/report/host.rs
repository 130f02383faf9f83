//! The machine that generated the load.

use serde::Serialize;

#[derive(Serialize)]
pub struct Host {
    name: Option<String>,
    kernel: Option<String>,
    arch: &'static str,
    cpu: Option<String>,
    /// The processors that are online, whether or not xgen may use them.
    cpus: Option<libc::c_long>,
}

impl Host {
    pub fn this() -> Self {
        use nix::unistd::{SysconfVar, sysconf};
        let system = nix::sys::utsname::uname().ok();
        Self {
            name: system.map(|system| system.nodename().to_string_lossy().into_owned()),
            kernel: system.map(|system| system.release().to_string_lossy().into_owned()),
            arch: std::env::consts::ARCH,
            cpu: cpu_model(),
            cpus: sysconf(SysconfVar::_NPROCESSORS_ONLN).ok().flatten(),
        }
    }
}

fn cpu_model() -> Option<String> {
    let info = std::fs::read_to_string("/proc/cpuinfo").ok()?;
    let line = info.lines().find(|line| line.starts_with("model name"))?;
    Some(line.split_once(':')?.1.trim().to_owned())
}
