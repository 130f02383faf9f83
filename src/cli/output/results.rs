//! Delivering a run's results to files and stdout, and what they mean for the exit status.

use std::io;
use std::path::Path;

use anyhow::{anyhow, ensure};

use super::console;
use crate::profile::{Output, OutputFormat, Plan};
use crate::report::{self, files};
use crate::run::Error;
use crate::stats::{Measurements, Record};

/// Counts the keys' popularity, if an output will show it.
pub fn with_popularity(plan: &Plan, mut record: Record) -> Record {
    let shows = |it: &Output| it.format.holds_profile();
    if plan.outputs.iter().any(shows) && plan.groups.iter().all(|group| group.users.is_none()) {
        record.key_popularity = report::key_popularity(plan, record.measurements.total.scheduled);
    }
    record
}

/// Delivers the results. With `failure`, the run fails even if its measurements are fine.
pub fn publish(outputs: &[Output], record: &Record, failure: Option<&str>) -> Result<(), Error> {
    outcome(&record.measurements, deliver(outputs, record))?;
    failure.map_or(Ok(()), |failure| Err(Error::Failed(anyhow!("{failure}"))))
}

pub fn missed_target(record: &Record) -> Option<&'static str> {
    let is_missed = record.measurements.qos.as_ref().is_some_and(|qos| !qos.met);
    is_missed.then_some("the run missed its [qos] target")
}

pub fn for_each_output(
    outputs: &[Output],
    step: impl Fn(&Path) -> io::Result<()>,
) -> Result<(), Error> {
    outputs.iter().try_for_each(|output| {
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
fn deliver(outputs: &[Output], record: &Record) -> bool {
    let written = write_files(outputs, record);
    if !has_figures(&record.measurements) {
        return written;
    }
    let table = report::render(OutputFormat::Text, record);
    let printed =
        console::write_if_read(|out| out.write_all(table.as_bytes())).and_then(|was_read| {
            const UNREAD: &str = "nothing reads standard output any more";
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
    for Output { path, format, .. } in outputs {
        if let Err(cause) = files::write(path, &report::render(*format, record)) {
            console::error(&unwritable(path, &cause));
            all_written = false;
        }
    }
    all_written
}

/// False if the run failed before it scheduled any request.
pub fn has_figures(measurements: &Measurements) -> bool {
    measurements.failure.is_none() || measurements.total.scheduled > 0
}

pub fn outcome(measurements: &Measurements, delivered: bool) -> Result<(), Error> {
    let counters = &measurements.total.counters;
    let cause = if let Some(failure) = &measurements.failure {
        failure.clone()
    } else if !delivered {
        "the run ended, but not all of its results were written".to_owned()
    } else if measurements.interrupted {
        return Err(Error::Interrupted);
    } else if counters.ok == 0 {
        match measurements.error_messages.first() {
            Some(message) => format!(
                "no request succeeded; check target.protocol, and XGEN_PASSWORD if the server \
                 needs one. The first error was: {message}"
            ),
            None if counters.sent == 0 && counters.unsent > 0 => {
                "no request was sent, since earlier ones held every connection; lower the load"
                    .into()
            }
            None if counters.sent == 0 => "no request was due; raise the rate or duration".into(),
            None => "no request succeeded; check the server, or raise target.timeout".into(),
        }
    } else if counters.verify_failed > 0 {
        format!("{} values failed verification", counters.verify_failed)
    } else if counters.expired_hits > 0 {
        format!("{} reads found an item after its expiry", counters.expired_hits)
    } else {
        return Ok(());
    };
    Err(Error::Failed(anyhow!(cause)))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_outcome_follows_the_measurements() {
        let silent = Measurements::default();
        let mut answered = silent.clone();
        answered.total.counters.ok = 1;
        let broken = Measurements { failure: Some("link down".into()), ..answered.clone() };
        let interrupted = Measurements { interrupted: true, ..silent.clone() };

        assert!(outcome(&answered, true).is_ok());
        assert!(matches!(outcome(&interrupted, true), Err(Error::Interrupted)));
        for (measurements, delivered) in
            [(&silent, true), (&broken, true), (&answered, false), (&interrupted, false)]
        {
            assert!(matches!(outcome(measurements, delivered), Err(Error::Failed(_))));
        }
    }
}
