//! Several runs in one session: `xgen search`, `xgen sweep` and `--repeat`.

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
use crate::stats::{LoadKind, Measurements, Metric, Record, RunOutcome, Status, Trial};
use crate::workload::{Pacing, trace};

const DEFAULT_START: f64 = 1000.0;
const MAX_RATE: f64 = 1e9;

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

    /// With a trace that keeps its own pace: the highest speed to try
    #[arg(long, value_name = "FACTOR", default_value = "1M", value_parser = rate)]
    max_speed: f64,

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
    let rate = units::rate(text).filter(|rate| (1e-3..=MAX_RATE).contains(rate));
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
                kind: LoadKind::Users,
            });
        }
        if let Pacing::Recorded { speed } = plan.groups[0].pacing {
            ensure!(
                self.min_rate.is_none() && self.max_rate == MAX_RATE,
                "the search is over the trace's speed; bound that with --max-speed, or give --rate to search over rates"
            );
            let (start, most) = (speed.min(self.max_speed), self.max_speed);
            return Ok(Bounds {
                least: start / 100.0,
                start,
                most,
                tolerance,
                kind: LoadKind::Speed,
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
            kind: LoadKind::Rate,
        })
    }
}

fn check_search(plan: &Plan, args: &RunArgs) -> anyhow::Result<()> {
    ensure!(
        !plan.qos.is_empty() || !plan.conditions.is_empty(),
        "a search needs a goal; give one such as --qos 'p99<1ms', or add [qos] to the profile"
    );
    ensure!(
        plan.conditions.iter().all(|it| it.metric != Metric::Rate),
        "a search chooses the rate, so no goal can name it; use one such as --qos 'p99<1ms', \
         and --min-rate to fail below a rate"
    );
    ensure!(args.repeat.is_none(), "a search repeats its answer by itself; leave out --repeat");
    Ok(())
}

pub fn search(args: &SearchArgs, job: &Job) -> Result<(), Error> {
    let plan = job.plan_or_at(DEFAULT_START)?;
    check_search(&plan, &args.run).map_err(Error::Usage)?;
    let bounds = args.bounds(&plan).map_err(Error::Usage)?;
    let mut trials = Trials::new(
        job,
        &plan,
        if bounds.kind == LoadKind::Users { bounds.most } else { bounds.start },
        bounds.kind,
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
    let times = args.run.repeat.unwrap_or(1).into();
    let rates = Vec::from_iter(rates.into_iter().flat_map(|rate| std::iter::repeat_n(rate, times)));
    let plan = job.plan_or_at(rates[0])?;
    let mut trials = Trials::new(job, &plan, rates[0], LoadKind::Rate)?;
    let (sweep, rate, measurements) = run::sweep(&rates, &mut |rate| trials.measure(rate))?;
    let (plan, runner) = trials.finish(rate, &measurements)?;
    let mut record = report::record(&plan, measurements);
    record.sweep = Some(sweep);
    runner.finish(&plan, &record)
}

/// Reports one run in full: the first that failed, or else the one with the median p99.
pub fn repeat(job: &Job) -> Result<(), Error> {
    let (first, times) = (job.plan()?, job.args.repeat.unwrap_or(1));
    let mut runner = Runner::start(job, &first)?;
    let (mut runs, mut repeats) = (Vec::<(Plan, Record)>::new(), Vec::new());
    for number in 0..times {
        let plan = job.plan_with_seed(first.seed.wrapping_add(number.into()))?;
        let record = match (runner.measure(&plan), runs.last()) {
            (Ok(measurements), _) => report::record(&plan, measurements),
            (Err(error), None) => return Err(error),
            (Err(error), Some((_, last))) => cut_short(last.clone(), error),
        };
        let run = &record.measurements;
        let is_whole = !run.interrupted && run.failure.is_none();
        if is_whole {
            let (rate, p99) = (run.total.rate_per_s, run.total.latency_us.p99);
            console::inform(&report::repeat_line(number + 1, times, rate, p99));
            repeats.extend(record.trials());
        }
        runs.push((plan, record));
        if !is_whole {
            break;
        }
    }
    let p99 = |record: &Record| record.measurements.total.latency_us.p99.unwrap_or(0.0);
    let has_status = |status| runs.iter().position(|it| RunOutcome::of(&it.1).status == status);
    let shown =
        has_status(Status::Failed).or(has_status(Status::Interrupted)).unwrap_or_else(|| {
            let mut order = Vec::from_iter(0..runs.len());
            order.sort_by(|&a, &b| p99(&runs[a].1).total_cmp(&p99(&runs[b].1)));
            order[order.len() / 2]
        });
    let (plan, record) = runs.swap_remove(shown);
    runner.finish(&plan, &Record { repeats: Some(repeats).filter(|it| !it.is_empty()), ..record })
}

/// The last whole run, marked with what kept the next from starting.
fn cut_short(mut last: Record, error: Error) -> Record {
    match error {
        Error::Interrupted => last.measurements.interrupted = true,
        Error::Failed(cause) | Error::Usage(cause) => {
            last.measurements.failure = Some(format!("{cause:#}"))
        }
    }
    last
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
    /// What the rates really are.
    kind: LoadKind,
    runner: Runner<'a>,
}

impl<'a> Trials<'a> {
    /// The session is sized for the plan at `session_level`.
    fn new(
        job: &'a Job<'a>,
        plan: &Plan,
        session_level: f64,
        kind: LoadKind,
    ) -> Result<Self, Error> {
        if plan.trace().is_some_and(|it| trace::is_pipe(&it.path)) {
            return Err(Error::Usage(anyhow!(
                "every trial reads the trace again, which a pipe does not allow; give a file"
            )));
        }
        let runner = Runner::start(job, &job.plan_at(session_level, kind, plan.seed)?)?;
        if plan.groups.iter().any(|group| group.trace.is_some() || group.workload.has_course()) {
            log::warn!(
                "every trial starts from the same keys, so later ones find what earlier ones \
                 stored; if that matters, make a run for each rate on an empty server"
            );
        }
        Ok(Self { job, rates: Vec::new(), starts: Vec::new(), first_seed: plan.seed, kind, runner })
    }

    fn plan(&self, position: usize) -> Result<Plan, Error> {
        let seed = self.first_seed.wrapping_add(position as u64);
        self.job.plan_at(self.rates[position], self.kind, seed)
    }

    fn measure(&mut self, rate: f64) -> Result<Measurements, Error> {
        self.rates.push(rate);
        let measurements = self.runner.measure(&self.plan(self.rates.len() - 1)?)?;
        self.starts.push(measurements.started_at);
        if !measurements.interrupted && measurements.failure.is_none() {
            let mut trial = Trial::of(rate, &measurements);
            trial.restate(self.kind);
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
