//! Runs a job: opens the session, measures, shows progress and publishes the results.

use anyhow::anyhow;

use super::job::Job;
use super::output::console::{self, Stream};
use super::output::progress::Display;
use super::output::results::{for_each_output, publish, with_popularity, with_record_file};
use crate::profile::Plan;
use crate::report::{self, files};
use crate::run::{self, Error, Options, Progress, Session};
use crate::stats::{Interval, Measurements, Record, merge_shards};

/// Attaches and preloads once, and measures any number of times.
pub struct Runner<'a> {
    job: &'a Job<'a>,
    /// The plan that sizes the session's threads and connections.
    session_plan: Plan,
    options: Options,
    session: Option<Session>,
    display: Display,
}

impl<'a> Runner<'a> {
    /// Sends nothing yet.
    pub fn start(job: &'a Job<'a>, plan: &Plan) -> Result<Self, Error> {
        let runner = Self::start_silently(job, plan)?;
        if log::log_enabled!(log::Level::Info) {
            console::inform(&match Stream::Stderr.terminal().filter(|_| !job.args.verbose) {
                Some(terminal) => terminal.plan(plan),
                None => report::plan_text(plan) + "\n",
            });
        } else {
            plan.notes.iter().for_each(|note| log::warn!("{note}"));
        }
        Ok(runner)
    }

    /// Like `start`, without showing the plan.
    pub fn start_silently(job: &'a Job<'a>, plan: &Plan) -> Result<Self, Error> {
        let args = job.args;
        for_each_output(&plan.outputs, files::prepare)?;
        with_record_file(plan, files::prepare).map_err(Error::Usage)?;
        Ok(Self {
            job,
            session_plan: plan.clone(),
            options: args.options(),
            session: None,
            display: Display::new(plan, args.prometheus)?,
        })
    }

    /// `plan` must have the same groups as the plan given to `start`, and no more connections.
    /// Under MPI, every rank gets the merged measurements.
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
            let session = self.session.as_mut().expect("make_ready opened it");
            run::measure(session, plan, &mut |progress| show(&mut self.display, &progress))
        });
        self.display.clear();
        let own = run::or_nothing(measured, &self.options).map(|own| match self.job.shard() {
            Some(shard) => {
                own.into_shard(shard.index, shard.of, report::this_host().name, plan.seed)
            }
            None => own,
        });
        // Every rank already knows of a failure in `make_ready`, so there is nothing to exchange.
        let Some(ranks) = self.job.ranks.filter(|_| !is_unready) else { return own };
        // If this rank stopped early, the others may need a whole run's time to finish.
        let slack = plan.warmup.saturating_add(plan.duration.unwrap_or_default());
        let named = ranks.share(own, slack)?.into_iter().map(|part| ("a rank".to_owned(), part));
        merge_shards(named.collect()).map_err(|cause| Error::Failed(anyhow!(cause)))
    }

    /// Returns once every rank is ready, and it is time to start.
    fn make_ready(&mut self, plan: &Plan) -> Result<(), Error> {
        let job = self.job;
        if let Some(session) = &mut self.session {
            return job.barrier(session.drain(plan));
        }
        job.barrier(Session::open(&self.session_plan, &self.options).and_then(|session| {
            run::preload(self.session.insert(session), plan, &mut |progress| {
                self.display.show(&progress)
            })
        }))?;
        let Some((session, start)) = self.session.as_mut().zip(job.spec.start_at) else {
            return Ok(());
        };
        job.barrier(run::wait_for_start(session, plan, start))
    }

    /// Closes the session, writes the record file and calls [`publish`].
    pub fn finish(self, plan: &Plan, record: &Record) -> Result<(), Error> {
        let (reports, is_verbose) = (self.job.reports(), self.job.args.verbose);
        drop(self);
        console::inform("\n");
        if !reports {
            return Ok(());
        }
        // If nothing was recorded, keep the previous run's file.
        let lines = Some(&record.measurements.lines).filter(|lines| !lines.is_empty());
        let recorded = with_record_file(plan, |path| {
            lines.map_or(Ok(()), |it| files::write(path, &String::from_utf8_lossy(it)))
        });
        let published = publish(&plan.outputs, &with_popularity(plan, record.clone()), is_verbose);
        recorded.map_err(Error::Failed).and(published)
    }
}
