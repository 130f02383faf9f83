//! Running a profile, and checking one.

use std::io;
use std::path::Path;

use anyhow::{anyhow, ensure};

use super::args::RunArgs;
use super::console;
use super::job::Job;
use super::progress::Display;
use crate::profile::{Output, OutputFormat, Plan};
use crate::report::{self, files};
use crate::run::{self, Error, Options, Progress, Session};
use crate::stats::{Interval, Measurements, Record};

pub fn check(args: &RunArgs) -> Result<(), Error> {
    super::print(report::plan_text(&Job::alone(args)?.plan()?))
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
    runner.conclude(&plan, &record, missed_target(&record))
}

/// Attaches and preloads once, and measures any number of times.
pub struct Runner<'a> {
    job: &'a Job<'a>,
    options: Options,
    session: Option<Session>,
    display: Display,
}

impl<'a> Runner<'a> {
    /// Sends nothing yet.
    pub fn start(job: &'a Job<'a>, plan: &Plan) -> Result<Self, Error> {
        let runner = Self::start_silently(job, plan)?;
        if log::log_enabled!(log::Level::Info) {
            console::inform(&(report::plan_text(plan) + "\n"));
        } else {
            plan.notes.iter().for_each(|note| log::warn!("{note}"));
        }
        Ok(runner)
    }

    /// Like `start`, without showing the plan.
    pub fn start_silently(job: &'a Job<'a>, plan: &Plan) -> Result<Self, Error> {
        let args = job.args;
        for_each_output(&plan.outputs, files::prepare)?;
        with_record_file(plan, |path| files::check(path).and_then(|()| files::prepare(path)))
            .map_err(Error::Usage)?;
        Ok(Self {
            job,
            options: args.options(),
            session: None,
            display: Display::new(plan, args.prometheus)?,
        })
    }

    /// Every plan must have the first one's groups and connections. Under MPI, every rank gets
    /// the measurements of all.
    pub fn measure(&mut self, plan: &Plan) -> Result<Measurements, Error> {
        self.measure_with(plan, |display, progress| display.show(progress))
    }

    /// Like `measure`, but the intervals go to the observer instead of the display.
    pub fn measure_observed(
        &mut self,
        plan: &Plan,
        observer: &mut dyn FnMut(&Interval),
    ) -> Result<Measurements, Error> {
        self.measure_with(plan, |display, progress| match progress {
            Progress::Interval(interval) => observer(interval),
            _ => display.show(progress),
        })
    }

    fn measure_with(
        &mut self,
        plan: &Plan,
        mut show: impl FnMut(&mut Display, &Progress<'_>),
    ) -> Result<Measurements, Error> {
        let ready = self.make_ready(plan);
        let is_unready = ready.is_err();
        let measured = ready.and_then(|()| {
            let session = self.session.as_mut().expect("it is ready");
            session.measure(plan, &mut |progress| show(&mut self.display, &progress))
        });
        self.display.clear();
        let own = run::or_nothing(measured, &self.options).map(|own| match self.job.shard() {
            Some(shard) => {
                own.into_shard(shard.index, shard.of, report::this_host().name, plan.seed)
            }
            None => own,
        });
        // A failure to get ready is already known to all.
        let Some(ranks) = self.job.ranks.filter(|_| !is_unready) else { return own };
        // This rank may have been cut short.
        let slack = plan.warmup.saturating_add(plan.duration.unwrap_or_default());
        let named = ranks.share(own, slack)?.into_iter().map(|part| ("a rank".to_owned(), part));
        Measurements::merge_shards(named.collect()).map_err(|cause| Error::Failed(anyhow!(cause)))
    }

    /// Returns once every rank is ready, and it is time to start.
    fn make_ready(&mut self, plan: &Plan) -> Result<(), Error> {
        let job = self.job;
        if let Some(session) = &mut self.session {
            return job.together(session.drain(plan));
        }
        job.together(Session::open(plan, &self.options).and_then(|session| {
            self.session.insert(session).preload(plan, &mut |progress| self.display.show(&progress))
        }))?;
        let Some((session, start)) = self.session.as_mut().zip(job.orders.start_at) else {
            return Ok(());
        };
        job.together(session.wait_for_start(plan, start))
    }

    /// Lets go of the network, and does as [`publish`] does.
    pub fn conclude(
        self,
        plan: &Plan,
        record: &Record,
        complaint: Option<&str>,
    ) -> Result<(), Error> {
        let reports = self.job.reports();
        drop(self);
        console::inform("\n");
        if !reports {
            return Ok(());
        }
        // A run that recorded nothing leaves the last one's file alone.
        let lines = Some(&record.measurements.lines).filter(|lines| !lines.is_empty());
        let recorded = with_record_file(plan, |path| {
            lines.map_or(Ok(()), |it| files::write(path, &String::from_utf8_lossy(it)))
        });
        let published = publish(&plan.outputs, &with_popularity(plan, record.clone()), complaint);
        recorded.map_err(Error::Failed).and(published)
    }
}

/// Counts the keys' popularity, if an output will show it.
pub fn with_popularity(plan: &Plan, mut record: Record) -> Record {
    let shows = |it: &Output| matches!(it.format, OutputFormat::Json | OutputFormat::Html);
    if plan.outputs.iter().any(shows) && plan.groups.iter().all(|group| group.users.is_none()) {
        record.key_popularity = report::key_popularity(plan, record.measurements.total.scheduled);
    }
    record
}

/// Delivers the results. A complaint fails a run that is otherwise sound.
pub fn publish(outputs: &[Output], record: &Record, complaint: Option<&str>) -> Result<(), Error> {
    outcome(&record.measurements, deliver(outputs, record))?;
    complaint.map_or(Ok(()), |complaint| Err(Error::Failed(anyhow!("{complaint}"))))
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

fn with_record_file(plan: &Plan, step: impl Fn(&Path) -> io::Result<()>) -> anyhow::Result<()> {
    let Some(path) = &plan.record_file else { return Ok(()) };
    step(path).map_err(|cause| {
        anyhow!("cannot write {}: {cause}; change scenario.record_file", path.display())
    })
}

pub fn unwritable(path: &Path, cause: &io::Error) -> anyhow::Error {
    anyhow!("cannot write results to {}: {cause}; name another file with -o", path.display())
}

/// Tries every destination whatever happens to the others, and says whether all took the results.
/// Files come first, since stdout may block.
fn deliver(outputs: &[Output], record: &Record) -> bool {
    let written = write_files(outputs, record);
    if !has_figures(&record.measurements) {
        return written;
    }
    let table = report::render(OutputFormat::Text, record);
    let printed = console::offer(|out| out.write_all(table.as_bytes())).and_then(|was_read| {
        const UNREAD: &str = "nothing reads standard output any more";
        if !was_read {
            ensure!(!outputs.is_empty(), "{UNREAD}, so the results are lost; name a file with -o");
            log::warn!("{UNREAD}, so the table was not shown");
        }
        Ok(())
    });
    printed.inspect_err(console::error).is_ok() && written
}

/// Says why of each file that fails, and whether all were written.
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

/// A run that failed before sending has none.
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
            Some(message) => format!("no request succeeded; the first error was: {message}"),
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
