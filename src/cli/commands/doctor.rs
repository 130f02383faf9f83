//! `xgen doctor`.

use std::net::{SocketAddr, ToSocketAddrs};

use crate::cli::output::console;
use crate::net::xdp::{Answers, Sample, Unavailable};
use crate::nic;
use crate::nic::doctor::{self, Role, shell_word};
use crate::nic::ethtool::{Controls, Ethtool};
use crate::nic::journal::Machine;
use crate::report::printable;
use crate::run::{self, Error};

#[derive(Debug, clap::Args)]
#[group(skip)]
pub struct Args {
    /// The network interface that carries the load
    #[arg(long, value_name = "NAME")]
    iface: String,

    /// This machine runs the server under test, not xgen
    #[arg(long)]
    server: bool,
}

#[derive(Debug, clap::Args)]
pub struct DoctorArgs {
    #[command(flatten)]
    interface: Args,

    /// Also try every XDP mode and steering method towards this server; the link may drop for each
    #[arg(long, value_name = "ADDRESS", value_parser = address, conflicts_with = "server")]
    target: Option<SocketAddr>,
}

/// The port is optional, since a closed port answers a SYN too.
fn address(text: &str) -> Result<SocketAddr, String> {
    let resolved = text.to_socket_addrs().or_else(|_| (text, 11211).to_socket_addrs());
    let first = resolved.ok().and_then(|mut addresses| addresses.next());
    let mut address = first.ok_or("give a host that resolves, with or without a port")?;
    address.set_ip(address.ip().to_canonical());
    nic::check_unicast(address.ip()).map(|()| address).map_err(|cause| format!("{cause:#}"))
}

impl Args {
    pub fn open(&self) -> Result<Ethtool, Error> {
        Ethtool::open(&self.iface).map_err(Error::Usage)
    }

    pub fn role(&self) -> Role {
        if self.server { Role::Server } else { Role::Client }
    }
}

pub fn run(DoctorArgs { interface: args, target }: &DoctorArgs) -> Result<(), Error> {
    let nic = args.open()?;
    let (mut lines, mut tunable) = (Vec::new(), false);
    for finding in doctor::examine(&nic, &Machine::this(), args.role()) {
        lines.push(format!("{:14}{}", finding.topic, finding.state));
        for fix in finding.fixes {
            let label = if fix.setting.is_some() { "fix" } else { "by hand" };
            lines.push(format!("{:14}  {label}: {}", "", fix.command));
            tunable |= fix.setting.is_some();
        }
    }
    if tunable {
        let (name, role) =
            (shell_word(&nic.link().name), if args.server { " --server" } else { "" });
        lines.push(String::new());
        lines.push(format!("To apply each fix: sudo xgen tune --iface {name}{role}"));
    }
    print_lines(lines)?;
    target.map_or(Ok(()), |target| try_path(&args.iface, target))
}

fn try_path(interface: &str, target: SocketAddr) -> Result<(), Error> {
    let system = nix::sys::utsname::uname().map_err(|error| Error::Failed(error.into()))?;
    let (version, kernel) = (env!("CARGO_PKG_VERSION"), system.release().to_string_lossy());
    print_lines([
        String::new(),
        format!("Path to {target}, with xgen {version} on Linux {kernel}"),
    ])?;
    // Notes on the link's resets would break up the report.
    if log::max_level() == log::LevelFilter::Info {
        log::set_max_level(log::LevelFilter::Warn);
    }
    run::diagnose(interface, target, |name, outcome| {
        let text =
            outcome.map_or_else(|cause| format!("no: {}", reason(&cause)), |it| describe(&it));
        print_lines([format!("{name:25}{text}")])
    })
}

/// Leaves out the "unavailable" context, since the line already names the mode.
fn reason(cause: &anyhow::Error) -> String {
    let causes = cause.chain().skip(usize::from(cause.is::<Unavailable>()));
    causes.map(ToString::to_string).collect::<Vec<_>>().join(": ")
}

fn describe(samples: &[Sample]) -> String {
    let trip =
        |it: &Sample| it.round_trip.map_or("lost".into(), |it| format!("{} µs", it.as_micros()));
    let trips: Vec<_> = samples.iter().map(trip).collect();
    let small: Answers = samples.iter().map(|it| it.burst).sum();
    let full = match samples[0].long {
        Some((len, _)) => {
            let full: Answers = samples.iter().filter_map(|it| Some(it.long?.1)).sum();
            format!("{full} of {len} bytes")
        }
        None => "full ones untried, as the server answers no ping".into(),
    };
    format!("round trip {}; {small} small packets, {full}", trips.join(" and "))
}

pub fn print_lines(lines: impl IntoIterator<Item = String>) -> Result<(), Error> {
    let text: String = lines.into_iter().map(|line| printable(&line) + "\n").collect();
    console::print(text)
}
