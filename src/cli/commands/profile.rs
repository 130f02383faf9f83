//! Running a profile, `xgen check`, `xgen sample` and `xgen profiles`.

use anyhow::anyhow;

use crate::cli::args::RunArgs;
use crate::cli::job::Job;
use crate::cli::output::console;
use crate::cli::runner::Runner;
use crate::profile::shipped;
use crate::report;
use crate::run::{self, Error};
use crate::workload::trace;

pub fn check(args: &RunArgs) -> Result<(), Error> {
    let plan = Job::alone(args)?.plan()?;
    console::print(report::plan_text(&plan))?;
    let Some(spec) = plan.trace() else { return Ok(()) };
    let description = trace::describe(spec, plan.requests).map_err(Error::Usage)?;
    console::print(report::trace_text(&description, spec.has_times))
}

pub fn sample(args: &RunArgs, count: usize) -> Result<(), Error> {
    let plan = Job::alone(args)?.plan()?;
    plan.notes.iter().for_each(|note| log::warn!("{note}"));
    let mut failure = None;
    let samples = run::sample(&plan)
        .take(count)
        .map_while(|it| it.map_err(|cause| failure = Some(cause)).ok());
    console::write(|out| report::csv::write_samples(samples, out)).map_err(Error::Failed)?;
    failure.map_or(Ok(()), |cause| Err(Error::Usage(cause)))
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
