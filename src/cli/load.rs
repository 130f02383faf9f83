//! Running a profile, and checking one.

use std::io;
use std::path::Path;

use anyhow::anyhow;

use super::args::RunArgs;
use super::console;
use super::progress::Display;
use crate::profile::{self, OutputFormat, Overrides, Plan, Transport};
use crate::report::{self, files};
use crate::run::{self, BackendChoice, Error, Options, Session, Steering};
use crate::stats::{Measurements, Record};

pub fn check(args: &RunArgs) -> Result<(), Error> {
    super::print(report::plan_text(&plan(args)?))
}

pub fn sample(args: &RunArgs, count: usize) -> Result<(), Error> {
    let plan = plan(args)?;
    plan.notes.iter().for_each(|note| log::warn!("{note}"));
    console::write(|out| report::csv::write_samples(run::sample(&plan).take(count), out))
        .map_err(Error::Failed)
}

pub fn run(args: &RunArgs) -> Result<(), Error> {
    let plan = plan(args)?;
    let mut runner = Runner::start(args, &plan)?;
    let record = report::record(&plan, runner.measure(&plan)?);
    let is_missed = record.measurements.qos.as_ref().is_some_and(|qos| !qos.met);
    runner.conclude(&plan, &record, is_missed.then_some("the run missed its [qos] target"))
}

/// Attaches and preloads once, and measures any number of times.
pub struct Runner {
    options: Options,
    session: Option<Session>,
    display: Display,
}

impl Runner {
    /// Sends nothing yet.
    pub fn start(args: &RunArgs, plan: &Plan) -> Result<Self, Error> {
        for_each_output(plan, files::prepare)?;
        if log::log_enabled!(log::Level::Info) {
            console::inform(&(report::plan_text(plan) + "\n"));
        } else {
            plan.notes.iter().for_each(|note| log::warn!("{note}"));
        }
        Ok(Self {
            options: args.options(),
            session: None,
            display: Display::new(plan, args.prometheus)?,
        })
    }

    /// Every plan must have the first one's groups and connections.
    pub fn measure(&mut self, plan: &Plan) -> Result<Measurements, Error> {
        let measured = self.make_ready(plan).and_then(|()| {
            let session = self.session.as_mut().expect("it is ready");
            session.measure(plan, &mut |progress| self.display.show(&progress))
        });
        self.display.clear();
        run::or_nothing(measured, &self.options)
    }

    fn make_ready(&mut self, plan: &Plan) -> Result<(), Error> {
        if let Some(session) = &mut self.session {
            return session.drain(plan);
        }
        let session = self.session.insert(Session::open(plan, &self.options)?);
        session.preload(plan, &mut |progress| self.display.show(&progress))
    }

    /// Lets go of the network and delivers the results. A complaint fails a run that is otherwise sound.
    pub fn conclude(
        self,
        plan: &Plan,
        record: &Record,
        complaint: Option<&str>,
    ) -> Result<(), Error> {
        drop(self);
        console::inform("\n");
        outcome(&record.measurements, deliver(plan, record))?;
        complaint.map_or(Ok(()), |complaint| Err(Error::Failed(anyhow!("{complaint}"))))
    }
}

/// The plan with this total rate and seed.
pub fn plan_at(args: &RunArgs, rate: f64, seed: u64) -> Result<Plan, Error> {
    let mut overrides = args.overrides();
    overrides.rate = Some(rate.to_string());
    overrides.sets.push(format!("experiment.seed={seed}"));
    plan_with(args, &overrides)
}

impl RunArgs {
    /// For a profile that may leave its rate to a search or a sweep.
    pub fn plan_or_at(&self, rate: f64) -> Result<Plan, Error> {
        let rate = self.overrides().rate.or(Some(rate.to_string()));
        plan(self).or_else(|_| plan_with(self, &Overrides { rate, ..self.overrides() }))
    }
}

fn plan(args: &RunArgs) -> Result<Plan, Error> {
    plan_with(args, &args.overrides())
}

fn plan_with(args: &RunArgs, overrides: &Overrides) -> Result<Plan, Error> {
    let source = args.profile.as_deref();
    let plan = profile::load(source, overrides).map_err(|e| Error::Usage(e.into()))?;
    check_backend(&plan, &args.options())?;
    let source = source.and_then(|path| files::destination(path).ok());
    for_each_output(&plan, |path| {
        if Some(files::destination(path)?) == source {
            return Err(io::Error::other("it is the profile being run"));
        }
        files::check(path)
    })?;
    Ok(plan)
}

fn check_backend(plan: &Plan, options: &Options) -> Result<(), Error> {
    let flag = match options {
        _ if plan.groups.iter().all(|group| group.transport != Transport::Unix) => return Ok(()),
        Options { backend: BackendChoice::Xdp, .. } => "--backend xdp".to_owned(),
        Options { steering: Steering::Auto, .. } => return Ok(()),
        Options { steering, .. } => format!("--steering {steering}"),
    };
    Err(Error::Usage(anyhow!(
        "{flag}: XDP carries tcp and udp, and a Unix socket never reaches a network interface; \
         leave the flag out to use sockets, or change target.transport"
    )))
}

fn for_each_output(plan: &Plan, step: impl Fn(&Path) -> io::Result<()>) -> Result<(), Error> {
    plan.outputs.iter().try_for_each(|output| {
        step(&output.path).map_err(|cause| Error::Usage(unwritable(&output.path, &cause)))
    })
}

pub fn unwritable(path: &Path, cause: &io::Error) -> anyhow::Error {
    anyhow!("cannot write results to {}: {cause}; name another file with -o", path.display())
}

/// Tries every destination whatever happens to the others, and says whether all took the results.
/// Files come first, since stdout may block.
fn deliver(plan: &Plan, record: &Record) -> bool {
    let measurements = &record.measurements;
    let mut full = record.clone();
    if plan.outputs.iter().any(|it| matches!(it.format, OutputFormat::Json | OutputFormat::Html)) {
        full.key_popularity = report::key_popularity(plan, measurements.total.scheduled);
    }
    let mut attempts = Vec::new();
    for output in &plan.outputs {
        let text = report::render(output.format, &full);
        attempts.push(files::write(&output.path, &text).map_err(|e| unwritable(&output.path, &e)));
    }
    if measurements.failure.is_none() || measurements.total.scheduled > 0 {
        attempts.push(console::print(report::render(OutputFormat::Text, record)));
    }
    let errors: Vec<_> = attempts.into_iter().filter_map(Result::err).collect();
    errors.iter().for_each(console::error);
    errors.is_empty()
}

fn outcome(measurements: &Measurements, delivered: bool) -> Result<(), Error> {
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
