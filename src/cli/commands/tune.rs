//! `xgen tune`.

use std::sync::Arc;

use anyhow::anyhow;

use super::doctor::print_lines;
use crate::nic::doctor::{self, Role};
use crate::nic::ethtool::Controls;
use crate::nic::journal::{Journal, Machine, Owner};
use crate::run::Error;

#[derive(Debug, clap::Args)]
pub struct Args {
    #[command(flatten)]
    subject: super::doctor::Args,

    /// Print the changes as commands, and make none
    #[arg(long)]
    dry_run: bool,

    /// Undo what tune changed, and what a killed run left behind
    #[arg(long, conflicts_with = "dry_run")]
    restore: bool,
}

pub fn run(args: &Args) -> Result<(), Error> {
    let (nic, machine, role) = (args.subject.open()?, Machine::this(), args.subject.role());
    if args.dry_run {
        let fixes = doctor::examine(&nic, &machine, role).into_iter().flat_map(|found| found.fixes);
        return list(fixes.filter(|fix| fix.setting.is_some()).map(|fix| fix.command).collect());
    }
    let name = nic.link().name.clone();
    let journal = Journal::open(Arc::new(nic), machine.clone(), Owner::Tune);
    let mut journal = journal.map_err(Error::Failed)?;
    if !args.restore {
        return apply(&mut journal, &machine, role);
    }
    match journal.restore().map_err(Error::Failed)? {
        true => print_lines([format!("restored {name}")]),
        false => print_lines([format!("nothing to restore on {name}")]),
    }
}

fn list(commands: Vec<String>) -> Result<(), Error> {
    if commands.is_empty() {
        log::info!("nothing to change");
    }
    print_lines(commands)
}

fn apply(journal: &mut Journal, machine: &Machine, role: Role) -> Result<(), Error> {
    let (mut made, mut failures) = (Vec::new(), Vec::new());
    for (command, outcome) in doctor::tune(journal, machine, role) {
        match outcome {
            Ok(()) => made.push(command),
            Err(error) => failures.push(format!("{error:#}")),
        }
    }
    if failures.is_empty() {
        return list(made);
    }
    print_lines(made)?;
    Err(Error::Failed(anyhow!(
        "{}\ntune needs root, and a driver may refuse a change; any others stand until --restore",
        failures.join("\n")
    )))
}
