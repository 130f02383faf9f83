//! `xgen doctor`.

use super::console;
use crate::nic::doctor::{self, Role, shell_word};
use crate::nic::ethtool::{Controls, Ethtool};
use crate::nic::journal::Machine;
use crate::report::printable;
use crate::run::Error;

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

impl Args {
    pub fn open(&self) -> Result<Ethtool, Error> {
        Ethtool::open(&self.iface).map_err(Error::Usage)
    }

    pub fn role(&self) -> Role {
        if self.server { Role::Server } else { Role::Client }
    }
}

pub fn run(args: &Args) -> Result<(), Error> {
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
    print_lines(lines)
}

pub fn print_lines(lines: impl IntoIterator<Item = String>) -> Result<(), Error> {
    let text: String = lines.into_iter().map(|line| printable(&line) + "\n").collect();
    console::print(text).map_err(Error::Failed)
}
