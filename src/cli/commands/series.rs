//! `xgen search` and `xgen sweep`.

use anyhow::{anyhow, ensure};
use clap::Args;

use crate::cli::args::RunArgs;
use crate::cli::job::Job;
use crate::cli::output::console;
use crate::cli::runner::Runner;
use crate::profile::Plan;
use crate::profile::units;
use crate::report;
use crate::run::{self, Bounds, Error};
use crate::stats::{Measurements, Trial};
use crate::workload::Pacing;

const DEFAULT_START: f64 = 1000.0;

#[derive(Args)]
pub struct SearchArgs {
    #[command(flatten)]
    pub run: RunArgs,

    /// Stop when the answer is known to within this many percent
    #[arg(long, value_name = "PERCENT", default_value = "2", value_parser = percent)]
    tolerance: f64,

    /// The lowest rate to try [default: a hundredth of the first rate]
    #[arg(long, value_name = "TOTAL", value_parser = rate)]
    min_rate: Option<f64>,

    /// The highest rate to try
    #[arg(long, value_name = "TOTAL", default_value = "1G", value_parser = rate)]
    max_rate: f64,

    /// Search over a scenario's number of users instead, up to this many
    #[arg(long, value_name = "COUNT", conflicts_with_all = ["rate", "min_rate", "max_rate"])]
    #[arg(value_parser = clap::value_parser!(u32).range(1..))]
    max_users: Option<u32>,
}

#[derive(Args)]
pub struct SweepArgs {
    #[command(flatten)]
    pub run: RunArgs,

    /// The total rates to offer, such as 10k,20k,50k
    #[arg(long, value_name = "LIST", value_delimiter = ',', value_parser = rate)]
    #[arg(required_unless_present = "max_rate", conflicts_with_all = ["max_rate", "steps", "rate"])]
    rates: Vec<f64>,

    /// Instead of a list, rise to this rate in even steps
    #[arg(long, value_name = "TOTAL", value_parser = rate, conflicts_with = "rate")]
    max_rate: Option<f64>,

    /// The number of steps up to --max-rate
    #[arg(long, default_value_t = 10, value_parser = clap::value_parser!(u16).range(1..=1000))]
    steps: u16,
}

fn rate(text: &str) -> Result<f64, String> {
    let rate = units::rate(text).filter(|rate| (1e-3..=1e9).contains(rate));
    rate.ok_or_else(|| "give requests a second from 0.001 to 1G, such as 5000 or 100k".into())
}

fn percent(text: &str) -> Result<f64, String> {
    let percent =
        text.trim().trim_end_matches('%').parse().ok().filter(|it| (0.1..=50.0).contains(it));
    percent.ok_or_else(|| "give a number of percent from 0.1 to 50".into())
}

impl SearchArgs {
    fn bounds(&self, plan: &Plan) -> anyhow::Result<Bounds> {
        let tolerance = self.tolerance / 100.0;
        if let Some(most) = self.max_users.map(f64::from) {
            let mut groups = plan.groups.iter().filter(|group| group.users.is_some());
            let users: u64 = groups.clone().flat_map(|it| &it.users).map(|it| it.population).sum();
            ensure!(
                users > 0 && groups.all(|group| group.pacing == Pacing::Unpaced),
                "--max-users needs a [scenario] with a fixed population; remove the profile's \
                 rate, or leave the flag out to search over that"
            );
            return Ok(Bounds {
                least: 1.0,
                start: most.min(users as f64),
                most,
                tolerance,
                is_whole: true,
            });
        }
        let start = plan.offered_rate().unwrap_or(DEFAULT_START).min(self.max_rate);
        let least = self.min_rate.unwrap_or(start / 100.0);
        ensure!(least <= self.max_rate, "--min-rate is above --max-rate; swap them");
        Ok(Bounds {
            least,
            start: start.max(least),
            most: self.max_rate,
            tolerance,
            is_whole: false,
        })
    }
}

pub fn search(args: &SearchArgs, job: &Job) -> Result<(), Error> {
    let plan = job.plan_or_at(DEFAULT_START)?;
    if plan.qos.is_empty() {
        return Err(Error::Usage(anyhow!(
            "a search needs a target; add [qos] to the profile, or give --set qos.latency=1ms"
        )));
    }
    let bounds = args.bounds(&plan).map_err(Error::Usage)?;
    let mut trials = Trials::new(
        job,
        &plan,
        if bounds.is_whole { bounds.most } else { bounds.start },
        bounds.is_whole,
    )?;
    let (search, rate, measurements) = run::search(bounds, &mut |rate| trials.measure(rate))?;
    let (plan, runner) = trials.finish(rate, &measurements)?;
    let mut record = report::record(&plan, measurements);
    record.search = Some(search);
    runner.finish(&plan, &record)
}

pub fn sweep(args: &SweepArgs, job: &Job) -> Result<(), Error> {
    let steps = |most: f64| {
        (1..=args.steps).map(move |step| most * f64::from(step) / f64::from(args.steps))
    };
    let rates = args.max_rate.map_or(args.rates.clone(), |most| steps(most).collect());
    let plan = job.plan_or_at(rates[0])?;
    let mut trials = Trials::new(job, &plan, rates[0], false)?;
    let (sweep, rate, measurements) = run::sweep(&rates, &mut |rate| trials.measure(rate))?;
    let (plan, runner) = trials.finish(rate, &measurements)?;
    let mut record = report::record(&plan, measurements);
    record.sweep = Some(sweep);
    runner.finish(&plan, &record)
}

/// One session, measured at one rate after another.
struct Trials<'a> {
    job: &'a Job<'a>,
    /// Each trial's rate. A trial's seed is the first seed plus its index, so that it does not
    /// repeat the keys that an earlier trial has warmed.
    rates: Vec<f64>,
    /// Each trial's start time, which tells apart two trials at the same rate.
    starts: Vec<Option<f64>>,
    first_seed: u64,
    /// Whether the rates are numbers of users.
    is_over_users: bool,
    runner: Runner<'a>,
}

impl<'a> Trials<'a> {
    /// The session is sized for the plan at `session_level`.
    fn new(
        job: &'a Job<'a>,
        plan: &Plan,
        session_level: f64,
        is_over_users: bool,
    ) -> Result<Self, Error> {
        let runner = Runner::start(job, &job.plan_at(session_level, is_over_users, plan.seed)?)?;
        if plan.groups.iter().any(|group| group.workload.has_course()) {
            log::warn!(
                "every trial starts from the same keys, so later ones find what earlier ones \
                 stored; if that matters, make a run for each rate on an empty server"
            );
        }
        Ok(Self {
            job,
            rates: Vec::new(),
            starts: Vec::new(),
            first_seed: plan.seed,
            is_over_users,
            runner,
        })
    }

    fn plan(&self, position: usize) -> Result<Plan, Error> {
        let seed = self.first_seed.wrapping_add(position as u64);
        self.job.plan_at(self.rates[position], self.is_over_users, seed)
    }

    fn measure(&mut self, rate: f64) -> Result<Measurements, Error> {
        self.rates.push(rate);
        let measurements = self.runner.measure(&self.plan(self.rates.len() - 1)?)?;
        self.starts.push(measurements.started_at);
        if !measurements.interrupted && measurements.failure.is_none() {
            let mut trial = Trial::of(rate, &measurements);
            if self.is_over_users {
                trial.restate_as_users();
            }
            console::inform(&report::trial_line(&trial));
        }
        Ok(measurements)
    }

    /// Returns the runner, and the plan (with its seed) of the trial that produced `shown`.
    fn finish(self, rate: f64, shown: &Measurements) -> Result<(Plan, Runner<'a>), Error> {
        let mut tried = self.rates.iter().zip(&self.starts);
        let position = tried.position(|trial| trial == (&rate, &shown.started_at));
        Ok((self.plan(position.expect("that trial was run"))?, self.runner))
    }
}
