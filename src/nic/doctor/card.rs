//! Checks of the NIC itself.

use std::io;
use std::os::fd::AsFd;

use libbpf_rs::{Xdp, XdpFlags};

use super::context::{CheckResult, DoctorContext, Fix, Role, shell_word};
use crate::nic::ethtool::{
    Channels, Flow, HashFields, Limited, Moderation, Offload, Rings, Rss, supported,
};
use crate::nic::journal::Setting;

/// Enough to ride out a short stall, while the buffers still fit a cache.
const RING_SIZE: u32 = 2048;

fn ethtool(context: &DoctorContext, option: &str, arguments: &str, setting: Setting) -> Fix {
    let name = shell_word(&context.nic.link().name);
    Fix::automatic(format!("ethtool {option} {name} {arguments}"), setting)
}

pub fn driver(context: &DoctorContext) -> CheckResult {
    let driver = context.nic.driver()?;
    let mut state = driver.name;
    let details = [("version", driver.version), ("firmware", driver.firmware), ("at", driver.bus)];
    for (label, value) in details {
        if !value.is_empty() {
            state += &format!(", {label} {value}");
        }
    }
    Ok((state, Vec::new()))
}

pub fn xdp_modes(context: &DoctorContext) -> CheckResult {
    const NATIVE_WITH_REDIRECT: u64 = 1 | 2;
    const ZERO_COPY: u64 = 8;
    // A query never uses the program that `Xdp` is made from.
    let query =
        Xdp::new(io::stdin().as_fd()).query(context.nic.link().index as i32, XdpFlags::NONE);
    let query = query.map_err(io::Error::other)?;
    let has = |features| query.feature_flags & features == features;
    let mut state = match (has(NATIVE_WITH_REDIRECT), has(ZERO_COPY)) {
        (true, true) => "zero-copy, native copy, generic",
        (true, false) => "native copy, generic",
        (false, _) => "generic; no other is announced, as none is before Linux 6.3",
    }
    .to_owned();
    let mut fixes = Vec::new();
    let attached = [("xdpdrv", query.drv_prog_id), ("xdpgeneric", query.skb_prog_id)];
    for (mode, id) in attached.into_iter().filter(|&(_, id)| id != 0) {
        state += &format!("; program {id} is attached");
        if context.role == Role::Client {
            let name = shell_word(&context.nic.link().name);
            fixes.push(Fix::manual(format!("ip link set {name} {mode} off  # or stop its owner")));
        }
    }
    Ok((state, fixes))
}

/// Both ends must agree on an MTU, so tune leaves it alone.
pub fn mtu(context: &DoctorContext) -> CheckResult {
    let mtu = context.nic.mtu()?;
    match context.quirks()?.max_mtu() {
        Some(limit) if mtu > limit && context.role == Role::Client => {
            let name = shell_word(&context.nic.link().name);
            let state = format!("{mtu}, but the driver's best XDP mode needs {limit} or less");
            Ok((state, vec![Fix::manual(format!("ip link set {name} mtu 1500"))]))
        }
        _ => Ok((mtu.to_string(), Vec::new())),
    }
}

pub fn offloads(context: &DoctorContext) -> CheckResult {
    let blocking = context.quirks()?.blocking_offloads;
    let (mut states, mut fixes) = (Vec::new(), Vec::new());
    for offload in Offload::ALL {
        let (name, on) = (offload.name(), supported(context.nic.offload(offload))? == Some(true));
        if on && blocking.contains(&offload) && context.role == Role::Client {
            states.push(format!("{name} on, which rules out native XDP"));
            let setting = Setting::Offload(offload, false);
            fixes.push(ethtool(context, "-K", &format!("{name} off"), setting));
        } else {
            states.push(format!("{name} {}", if on { "on" } else { "off" }));
        }
    }
    Ok((states.join("; "), fixes))
}

/// Offers no fix: an XDP run switches moderation off itself, and on a server it is part of what is
/// measured.
pub fn moderation(context: &DoctorContext) -> CheckResult {
    let now = context.nic.coalescing(None)?.receive;
    let mut state =
        format!("adaptive-rx {}, rx-usecs {}", if now.adaptive { "on" } else { "off" }, now.usecs);
    if now != Moderation::OFF {
        state += match context.role {
            Role::Client => "; this delays replies, so an XDP run switches it off",
            Role::Server => "; the delay counts in this server's latency",
        };
    }
    Ok((state, Vec::new()))
}

pub fn queues(context: &DoctorContext) -> CheckResult {
    let Limited { now, max } = context.nic.channels()?;
    let cores = context.cores()?.len() as u32;
    let mut limit = if now.combined > 0 { max.combined } else { max.receive };
    if context.role == Role::Client && context.quirks()?.halves_queues {
        limit /= 2;
    }
    let count = cores.min(limit).max(1);
    let (wanted, arguments) = if now.combined > 0 {
        (Channels { combined: count, ..now }, format!("combined {count}"))
    } else {
        let transmit = count.min(max.transmit);
        (Channels { receive: count, transmit, ..now }, format!("rx {count} tx {transmit}"))
    };
    let fix =
        (wanted != now).then(|| ethtool(context, "-L", &arguments, Setting::Channels(wanted)));
    let state = format!("{} of {limit} possible, for {cores} cores", now.receive_queues());
    Ok((state, Vec::from_iter(fix)))
}

pub fn rings(context: &DoctorContext) -> CheckResult {
    let Limited { now, max } = context.nic.rings()?;
    let receive = now.receive.max(max.receive.min(RING_SIZE));
    let wanted = Setting::Rings(Rings { receive, ..now });
    let fix =
        (receive != now.receive).then(|| ethtool(context, "-G", &format!("rx {receive}"), wanted));
    let state =
        format!("rx {} of {}, tx {} of {}", now.receive, max.receive, now.transmit, max.transmit);
    Ok((state, Vec::from_iter(fix)))
}

pub fn ntuple(context: &DoctorContext) -> CheckResult {
    if context.nic.ntuple()? {
        let count = supported(context.nic.rules())?.map_or(0, |table| table.used.len());
        return Ok((format!("on, with {count} rules"), Vec::new()));
    }
    // On Intel NICs it would stop a server's flow director from following TCP connections.
    let fix = (context.role == Role::Client)
        .then(|| ethtool(context, "-K", "ntuple on", Setting::Ntuple(true)));
    Ok(("off".into(), Vec::from_iter(fix)))
}

pub fn rss(context: &DoctorContext) -> CheckResult {
    let rss = context.nic.rss()?;
    if rss.table.is_empty() {
        return Ok(("the driver shows no table".into(), Vec::new()));
    }
    let all = context.nic.channels()?.now.receive_queues();
    let queues = supported(context.nic.rss_queues())?.map_or(all, |limit| limit.clamp(1, all));
    let share = |queue| rss.table.iter().filter(|&&entry| entry == queue).count();
    let used = (0..queues).filter(|&queue| share(queue) > 0).count();
    let fair = rss.table.len() / queues as usize;
    let even = (0..queues).all(|queue| (fair..=fair + 1).contains(&share(queue)));
    let function =
        if rss.function == Rss::TOEPLITZ { "Toeplitz" } else { "not known to be Toeplitz" };
    let evenly = if even { "evenly" } else { "unevenly" };
    let entries = rss.table.len();
    let mut state =
        format!("{function}; {entries} entries spread {evenly} over {used} of {all} queues");
    if queues < all {
        state += &format!("; the NIC's limit is {queues}");
    }
    let wanted = Setting::Rss(Rss { table: (0..queues).cycle().take(entries).collect(), ..rss });
    let fix = (!even).then(|| ethtool(context, "-X", &format!("equal {queues}"), wanted));
    Ok((state, Vec::from_iter(fix)))
}

/// Without ports in the hash, all traffic between two hosts lands on one queue.
pub fn hash_fields(context: &DoctorContext) -> CheckResult {
    const WANTED: HashFields = HashFields::ADDRESSES_AND_PORTS;
    let (mut states, mut fixes) = (Vec::new(), Vec::new());
    for flow in Flow::ALL {
        let Some(fields) = supported(context.nic.hash_fields(flow))? else { continue };
        let (name, has_ports) = (flow.name(), fields.contains(WANTED));
        states.push(format!("{name} {} ports", if has_ports { "with" } else { "without" }));
        if !has_ports {
            let arguments = format!("rx-flow-hash {name} sdfn");
            fixes.push(ethtool(context, "-N", &arguments, Setting::HashFields(flow, WANTED)));
        }
    }
    if states.is_empty() {
        return Err(io::Error::from_raw_os_error(libc::EOPNOTSUPP));
    }
    Ok((states.join(", "), fixes))
}
