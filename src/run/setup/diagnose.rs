//! Trying each XDP mode and steering method towards a target, for `xgen doctor --target`.

use std::net::SocketAddr;
use std::time::Duration;

use anyhow::{Result, ensure};

use crate::net::xdp::{BusyPoll, InterruptCheck, Interrupted, Sample, Setup, Steering, XdpMode};
use crate::net::{Endpoint, EndpointConfig, xdp};
use crate::nic;
use crate::nic::{Interface, Unreachable};
use crate::run::error::Error;
use crate::run::worker::{Interrupt, cores};

const CONNECTIONS: usize = 16;
const TIMEOUT: Duration = Duration::from_secs(2);

const MODES: [(&str, XdpMode, BusyPoll); 5] = [
    ("generic", XdpMode::Generic, BusyPoll::Off),
    ("copy", XdpMode::Copy, BusyPoll::Off),
    ("copy, busy polling", XdpMode::Copy, BusyPoll::On),
    ("zero-copy", XdpMode::ZeroCopy, BusyPoll::Off),
    ("zero-copy, busy polling", XdpMode::ZeroCopy, BusyPoll::On),
];
const METHODS: [Steering; 3] = [Steering::Ntuple, Steering::Rss, Steering::Probe];

/// Shows `report` each attempt's name, and how each queue did or why the attempt failed. Sends only
/// TCP SYNs, which a closed port answers as well as an open one, their resets, and ICMP echoes.
pub fn diagnose(
    interface: &str,
    target: SocketAddr,
    mut report: impl FnMut(&str, Result<Vec<Sample>>) -> Result<(), Error>,
) -> Result<(), Error> {
    nic::check_privileges().map_err(Error::Usage)?;
    let interface = Interface::open(interface).map_err(Error::Usage)?;
    let interrupt = Interrupt::catch().map_err(|error| Error::Failed(error.into()))?;
    let modes = MODES.map(|(name, mode, busy_poll)| (name.into(), mode, busy_poll, Steering::Auto));
    let methods = METHODS.map(|it| (format!("steering: {it}"), XdpMode::Auto, BusyPoll::Off, it));
    let methods = methods.into_iter().filter(|_| interface.queues > 1);
    let mut has_worked = false;
    for (name, mode, busy_poll, steering) in modes.into_iter().chain(methods) {
        match attempt(&interface, target, (mode, busy_poll, steering), &interrupt) {
            Err(cause) if cause.is::<Interrupted>() => return Err(Error::Interrupted),
            Err(cause) if cause.is::<Unreachable>() => return Err(Error::Failed(cause)),
            outcome => {
                has_worked |= outcome.is_ok();
                report(&name, outcome)?;
            }
        }
    }
    let failure = anyhow::anyhow!("XDP reached {target} in no mode; the lines above say why");
    if has_worked { Ok(()) } else { Err(Error::Failed(failure)) }
}

fn attempt(
    interface: &Interface,
    target: SocketAddr,
    (mode, busy_poll, steering): (XdpMode, BusyPoll, Steering),
    interrupt: &Interrupt,
) -> Result<Vec<Sample>> {
    let mut cpus = interface.nearest_first(cores::allowed());
    cpus.truncate(interface.queues.min(2) as usize);
    let config = EndpointConfig {
        endpoint: Endpoint::Tcp(target),
        late_address: None,
        tls: None,
        local_address: None,
        is_throttled: false,
        connections: CONNECTIONS,
        depth: 1,
        max_request_len: 0,
        max_reply_datagram_len: 0,
        probe: Vec::new(),
    };
    let setup = Setup {
        steering,
        mode,
        busy_poll,
        timeout: TIMEOUT,
        interrupt: InterruptCheck(&|| interrupt.is_raised()),
        own_cores: Some(cpus.clone()),
        on_core_of: &|worker, work| cores::confined([cpus[worker as usize]], work),
    };
    let (attachment, networks) = xdp::open(interface, &vec![vec![config]; cpus.len()], &setup)?;
    // The sockets close before the program goes.
    drop(networks);
    ensure!(!attachment.proof.is_empty(), "{target} did not answer a TCP SYN; check any firewall");
    Ok(attachment.proof)
}
