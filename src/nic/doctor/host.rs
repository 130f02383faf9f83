//! Checks of the machine around the NIC.

use std::collections::BTreeSet;
use std::{fs, io};

use nix::sys::resource::{RLIM_INFINITY, Resource, getrlimit};

use super::context::{CheckResult, DoctorContext, Fix, Role};
use crate::nic::check_privileges;
use crate::nic::ethtool::supported;
use crate::nic::journal::Knob;
use crate::nic::topology::queue_of;

const HUGE_PAGES_PER_QUEUE: u32 = 16;
const OPEN_FILES: u64 = 65_536;

fn note(state: impl Into<String>) -> CheckResult {
    Ok((state.into(), Vec::new()))
}

pub fn numa_node(context: &DoctorContext) -> CheckResult {
    context.machine.folder_of(context.nic.link())?;
    match (&context.topology.device, context.topology.node) {
        (None, _) => note("none: the interface is virtual, so tune leaves the machine alone"),
        (_, None) => note("none in particular"),
        (_, Some(node)) => note(node.to_string()),
    }
}

pub fn irq_affinity(context: &DoctorContext) -> CheckResult {
    context.machine.folder_of(context.nic.link())?;
    if context.topology.device.is_none() {
        return note("no interrupts of its own");
    }
    let interface = &context.nic.link().name;
    let with_queue = |(irq, name): (u32, String)| Some((irq, queue_of(&name, interface)?));
    let irqs = Vec::from_iter(context.topology.irqs()?.into_iter().filter_map(with_queue));
    let cores = context.cores()?;
    if irqs.is_empty() {
        return note("unknown: no interrupt is named after a queue; is the interface up?");
    }
    let mut fixes = Vec::new();
    for &(irq, queue) in &irqs {
        fixes.extend(context.write(Knob::IrqAffinity { irq }, cores[queue % cores.len()])?);
    }
    let placed = irqs.len() - fixes.len();
    Ok((format!("{placed} of {} interrupts are on their queue's own core", irqs.len()), fixes))
}

pub fn irqbalance(context: &DoctorContext) -> CheckResult {
    let running = fs::read_dir(context.machine.root.join("proc"))?.flatten().any(|process| {
        fs::read(process.path().join("comm")).is_ok_and(|name| name == b"irqbalance\n")
    });
    if !running {
        return note("not running");
    }
    Ok(("running, and will move interrupts".into(), vec![Fix::manual("systemctl stop irqbalance")]))
}

/// Left on, deferral delays every packet that nobody busy-polls for, so tune never sets it.
pub fn irq_deferral(context: &DoctorContext) -> CheckResult {
    let (count, timeout) =
        (context.read(Knob::DeferHardIrqs)?, context.read(Knob::GroFlushTimeout)?);
    note(format!("napi_defer_hard_irqs {count}, gro_flush_timeout {timeout} ns"))
}

pub fn governor(context: &DoctorContext) -> CheckResult {
    let (mut names, mut fixes) = (BTreeSet::new(), Vec::new());
    for knob in context.topology.online()?.into_iter().map(|cpu| Knob::Governor { cpu }) {
        if let Ok(name) = context.read(knob) {
            names.insert(name);
            fixes.extend(context.write(knob, "performance")?);
        }
    }
    if names.is_empty() {
        return note("none: this kernel does not set the frequency");
    }
    Ok((Vec::from_iter(names).join(", "), fixes))
}

pub fn huge_pages(context: &DoctorContext) -> CheckResult {
    let node = context.topology.node.unwrap_or(0);
    let knob = Knob::HugePages { node };
    let pages: u32 = context.read(knob)?.parse().map_err(io::Error::other)?;
    let queues = supported(context.nic.channels())?.map_or(1, |all| all.now.receive_queues());
    let wanted = queues * HUGE_PAGES_PER_QUEUE;
    let short = context.role == Role::Client && pages < wanted;
    let fix = if short { context.write(knob, wanted)? } else { None };
    Ok((format!("{pages} of 2 MiB on node {node}"), Vec::from_iter(fix)))
}

pub fn privileges(context: &DoctorContext) -> CheckResult {
    match (context.role, check_privileges()) {
        (Role::Server, _) => note("a server needs none"),
        (_, Ok(())) => note("enough for XDP"),
        (_, Err(error)) => Ok((error.to_string(), vec![Fix::manual("sudo xgen ...")])),
    }
}

/// Shows the hard limits on a client, since xgen raises its soft limits itself. A server may not do
/// so.
pub fn limits(context: &DoctorContext) -> CheckResult {
    let limit = |resource| {
        getrlimit(resource)
            .map(|(soft, hard)| if context.role == Role::Client { hard } else { soft })
    };
    let files = limit(Resource::RLIMIT_NOFILE)?;
    let locked = match limit(Resource::RLIMIT_MEMLOCK)? {
        RLIM_INFINITY => "unlimited".into(),
        bytes => format!("{} KiB without CAP_IPC_LOCK", bytes / 1024),
    };
    let fix = (files < OPEN_FILES).then(|| Fix::manual(format!("ulimit -n {OPEN_FILES}")));
    Ok((format!("{files} open files; locked memory {locked}"), Vec::from_iter(fix)))
}
