//! Delivering a run's results to files and stdout, and what they mean for the exit status.

use std::io;
use std::path::Path;

use anyhow::{anyhow, ensure};

use super::console::{self, Stream};
use crate::profile::{Output, OutputFormat, Plan};
use crate::report::{self, files};
use crate::run::Error;
use crate::stats::{Measurements, Record, RunOutcome, Status};

const UNREAD: &str = "nothing reads standard output any more";

/// Counts the keys' popularity, if an output will show it.
pub fn with_popularity(plan: &Plan, mut record: Record) -> Record {
    let shows = |it: &Output| it.format.holds_profile();
    if plan.outputs.iter().any(shows) && plan.groups.iter().all(|group| group.users.is_none()) {
        record.key_popularity = report::key_popularity(plan, record.measurements.total.scheduled);
    }
    record
}

/// Delivers the results, and fails if the run has.
pub fn publish(outputs: &[Output], record: &Record, is_verbose: bool) -> Result<(), Error> {
    outcome(record, deliver(outputs, record, is_verbose))
}

pub fn for_each_output(
    outputs: &[Output],
    step: impl Fn(&Path) -> io::Result<()>,
) -> Result<(), Error> {
    outputs.iter().filter(|output| !output.is_stdout()).try_for_each(|output| {
        step(&output.path).map_err(|cause| Error::Usage(unwritable(&output.path, &cause)))
    })
}

pub fn with_record_file(plan: &Plan, step: impl Fn(&Path) -> io::Result<()>) -> anyhow::Result<()> {
    let Some(path) = &plan.record_file else { return Ok(()) };
    step(path).map_err(|cause| {
        anyhow!("cannot write {}: {cause}; change scenario.record_file", path.display())
    })
}

pub fn unwritable(path: &Path, cause: &io::Error) -> anyhow::Error {
    anyhow!("cannot write results to {}: {cause}; name another file with -o", path.display())
}

/// Tries every destination even if one fails, and returns whether all succeeded. Files come first,
/// since stdout may block.
fn deliver(outputs: &[Output], record: &Record, is_verbose: bool) -> bool {
    let written = write_files(outputs, record);
    if !has_figures(&record.measurements) {
        return written;
    }
    let stream = Stream::beside(outputs.iter().any(Output::is_stdout));
    let table = match stream.terminal().filter(|_| !is_verbose) {
        Some(terminal) => terminal.result(record),
        None => report::render(OutputFormat::Text, record),
    };
    if stream == Stream::Stderr {
        return console::show(stream, &table).is_ok() && written;
    }
    let printed =
        console::write_if_read(|out| out.write_all(table.as_bytes())).and_then(|was_read| {
            if !was_read {
                ensure!(
                    !outputs.is_empty(),
                    "{UNREAD}, so the results are lost; name a file with -o"
                );
                log::warn!("{UNREAD}, so the table was not shown");
            }
            Ok(())
        });
    printed.inspect_err(console::error).is_ok() && written
}

/// Prints an error for each file that fails, and returns whether all were written.
pub fn write_files(outputs: &[Output], record: &Record) -> bool {
    let mut all_written = true;
    let (printed, saved): (Vec<_>, Vec<_>) = outputs.iter().partition(|it| it.is_stdout());
    for Output { path, format } in saved.into_iter().chain(printed.into_iter().take(1)) {
        all_written &=
            write(path, &report::render(*format, record)).inspect_err(console::error).is_ok();
    }
    all_written
}

/// To a file, or with `-` to stdout.
pub fn write(path: &Path, text: &str) -> anyhow::Result<()> {
    match path.as_os_str() == Output::STDOUT {
        true => {
            let was_read = console::write_if_read(|out| out.write_all(text.as_bytes()))?;
            ensure!(was_read, "{UNREAD}, so the results are lost; name a file with -o");
            Ok(())
        }
        false => files::write(path, text).map_err(|cause| unwritable(path, &cause)),
    }
}

/// False if the run failed before it scheduled any request.
pub fn has_figures(measurements: &Measurements) -> bool {
    measurements.failure.is_none() || measurements.total.scheduled > 0
}

pub fn outcome(record: &Record, delivered: bool) -> Result<(), Error> {
    let RunOutcome { status, causes } = RunOutcome::of(record);
    match status {
        _ if !delivered && record.measurements.failure.is_none() => {
            Err(Error::Failed(anyhow!("the run ended, but not all of its results were written")))
        }
        Status::Failed => Err(Error::Failed(anyhow!("{}", causes[0]))),
        Status::Interrupted => Err(Error::Interrupted),
        Status::Ok | Status::Degraded => Ok(()),
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::profile::{self, Overrides};

    #[test]
    fn a_run_succeeds_only_with_an_ok_reply_no_fault_and_its_results_delivered() {
        let sets = ["target.address=127.0.0.1:1", "target.protocol=redis"].map(String::from).into();
        let plan = profile::load(None, &Overrides { sets, ..Overrides::default() }).unwrap();
        let judged = |change: fn(&mut Measurements), delivered| {
            let mut measurements = Measurements::default();
            measurements.total.counters.ok = 1;
            change(&mut measurements);
            outcome(&report::record(&plan, measurements), delivered)
        };
        assert!(judged(|_| (), true).is_ok());
        assert!(matches!(judged(|it| it.interrupted = true, true), Err(Error::Interrupted)));
        for outcome in [
            judged(|_| (), false),
            judged(|it| it.interrupted = true, false),
            judged(|it| it.total.counters.ok = 0, true),
            judged(|it| it.total.counters.verify_failed = 1, true),
            judged(|it| (it.interrupted, it.failure) = (true, Some("a fault".into())), true),
        ] {
            assert!(matches!(outcome, Err(Error::Failed(_))));
        }
    }
}
