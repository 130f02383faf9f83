//! Running a profile, `xgen check`, `xgen sample` and `xgen profiles`.

use anyhow::anyhow;

use crate::cli::args::RunArgs;
use crate::cli::job::Job;
use crate::cli::output::console;
use crate::cli::runner::Runner;
use crate::profile::shipped;
use crate::report;
use crate::run::{self, Error};

pub fn check(args: &RunArgs) -> Result<(), Error> {
    console::print(report::plan_text(&Job::alone(args)?.plan()?))
}

pub fn sample(args: &RunArgs, count: usize) -> Result<(), Error> {
    let plan = Job::alone(args)?.plan()?;
    plan.notes.iter().for_each(|note| log::warn!("{note}"));
    console::write(|out| report::csv::write_samples(run::sample(&plan).take(count), out))
        .map_err(Error::Failed)
}

pub fn run(job: &Job) -> Result<(), Error> {
    let plan = job.plan()?;
    let mut runner = Runner::start(job, &plan)?;
    let record = report::record(&plan, runner.measure(&plan)?);
    runner.finish(&plan, &record)
}

pub fn shipped(name: Option<&str>) -> Result<(), Error> {
    let Some(name) = name else {
        // Each begins with a comment whose first sentence says what it is.
        let line = |(name, text): &(&str, &str)| {
            let about = text.lines().next().unwrap_or_default().trim_start_matches("# ");
            format!(
                "{name:23}{}\n",
                about.split(". ").next().unwrap_or(about).trim_end_matches('.')
            )
        };
        return console::print(shipped::ALL.iter().map(line).collect::<String>());
    };
    let unknown =
        || Error::Usage(anyhow!("no profile is named {name:?}; `xgen profiles` lists them"));
    console::print(shipped::named(name).ok_or_else(unknown)?)
}
