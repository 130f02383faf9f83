//! Running a profile, `xgen check` and `xgen sample`.

use crate::cli::args::RunArgs;
use crate::cli::job::Job;
use crate::cli::output::console;
use crate::cli::runner::Runner;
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
