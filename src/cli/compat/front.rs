//! What the front ends that mimic other tools share: running the profile that one has built.

use std::path::{Path, PathBuf};

use clap::ValueHint;

use crate::cli::args::RunArgs;
use crate::cli::job::Job;
use crate::cli::output::{console, results};
use crate::cli::runner::Runner;
use crate::profile::{Output, Plan, Source};
use crate::report;
use crate::run::Error;
use crate::stats::{Interval, Record};

/// xgen's own flags. They have no short forms, since those belong to the other tool.
#[derive(clap::Args)]
#[group(id = "front")]
pub struct Args {
    /// Send through this network interface with AF_XDP
    #[arg(long, value_name = "NAME")]
    iface: Option<String>,

    /// Also write the results to a .json, .html, .csv, .hlog or .txt file; repeatable
    #[arg(long = "output", value_name = "FILE", value_hint = ValueHint::FilePath)]
    outputs: Vec<PathBuf>,

    /// Print the equivalent xgen profile; sends nothing
    #[arg(long)]
    print_profile: bool,
}

/// A checked run that has sent nothing yet.
pub struct PreparedRun {
    args: RunArgs,
    source: Source,
    pub plan: Plan,
}

impl Args {
    /// Refuses outputs that would replace a file which the front end itself reads.
    pub fn refuse_overwrite(&self, input: &Path, reason: &str) -> Result<(), Error> {
        self.outputs.iter().try_for_each(|path| {
            report::files::refuse_overwrite(path, [input], reason)
                .map_err(|cause| Error::Usage(results::unwritable(path, &cause)))
        })
    }

    /// Checks the profile. With `--print-profile`, prints it and returns `None`.
    pub fn prepare(&self, tool: &str, profile: &toml::Table) -> Result<Option<PreparedRun>, Error> {
        if self.outputs.iter().any(|path| path.as_os_str() == Output::STDOUT) {
            return Err(Error::Usage(anyhow::anyhow!(
                "--output -: stdout has {tool}'s own output; name a file"
            )));
        }
        let args = RunArgs::of_front_end(self.iface.clone(), self.outputs.clone());
        let source = Source::built(tool, profile);
        let plan = Job::built(&args, source.clone()).plan()?;
        plan.notes.iter().for_each(|note| log::warn!("{note}"));
        if self.print_profile {
            if self.iface.is_some() || !self.outputs.is_empty() {
                log::warn!("--iface and --output are not in the profile; give them to xgen -P");
            }
            return console::print(profile.to_string()).map(|()| None);
        }
        Ok(Some(PreparedRun { args, source, plan }))
    }
}

impl PreparedRun {
    /// `present` prints the results in the tool's own form, unless the run failed before sending.
    pub fn run(
        self,
        mut on_interval: impl FnMut(&Interval),
        present: impl FnOnce(&Record) -> Result<(), Error>,
    ) -> Result<(), Error> {
        let (job, plan) = (Job::built(&self.args, self.source), &self.plan);
        let measurements =
            Runner::start_silently(&job, plan)?.measure_observed(plan, &mut on_interval)?;
        let record = results::with_popularity(plan, report::record(plan, measurements));
        let written = results::write_files(&plan.outputs, &record);
        if results::has_figures(&record.measurements) {
            console::inform(&report::percentiles_and_verdict(&record));
            present(&record)?;
        }
        results::outcome(&record, written)
    }
}
