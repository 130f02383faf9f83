//! What this process is to run: the whole profile, a shard of it, or its part in an MPI job.

use std::path::Path;
use std::process::ExitCode;
use std::time::{Duration, SystemTime};

use anyhow::anyhow;
use serde::{Deserialize, Serialize};

use super::args::RunArgs;
use super::output::console;
use super::output::results::{for_each_output, with_record_file};
use crate::profile::{self, Overrides, Plan, Source, Transport};
use crate::report::files;
use crate::run::{self, BackendChoice, Error, Options, Ranks};
use crate::stats::LoadKind;
use crate::workload::{Share, trace};

pub struct Job<'a> {
    pub args: &'a RunArgs,
    pub ranks: Option<&'a Ranks>,
    pub spec: JobSpec,
}

/// Everything that defines the load. Under MPI, every rank gets a copy of rank 0's.
#[derive(Serialize, Deserialize)]
pub struct JobSpec {
    source: Option<Source>,
    overrides: Overrides,
    /// The seed to use if the profile has none.
    drawn_seed: u64,
    pub start_at: Option<SystemTime>,
}

impl JobSpec {
    fn read(args: &RunArgs) -> Result<Self, Error> {
        let source = args.profile.as_deref().map(Source::read).transpose();
        Ok(Self::new(args, source.map_err(|error| Error::Usage(error.into()))?))
    }

    fn new(args: &RunArgs, source: Option<Source>) -> Self {
        Self {
            source,
            overrides: args.overrides(),
            drawn_seed: profile::draw_seed(),
            start_at: args.start_at,
        }
    }

    fn of_rank_0(args: &RunArgs, ranks: &Ranks) -> Result<Self, Error> {
        let portable = || {
            let mut spec = Self::read(args)?;
            spec.overrides.outputs.clear();
            spec.source = spec.source.map(Source::portable);
            Ok(spec)
        };
        let own = (ranks.rank().index == 0).then(portable).transpose();
        let mut spec = ranks.share(own, Duration::ZERO)?.swap_remove(0).expect("rank 0 has them");
        spec.overrides.outputs = args.overrides().outputs;
        Ok(spec)
    }
}

/// Runs `work`. Under MPI every rank ends with the same status, and only rank 0 prints the error.
pub fn execute(args: &RunArgs, work: impl FnOnce(&Job) -> Result<(), Error>) -> ExitCode {
    let ranks = match args.mpi.then(Ranks::join).transpose() {
        Ok(Some(ranks)) => ranks,
        Ok(None) => return console::report_outcome(Job::alone(args).and_then(|job| work(&job))),
        Err(error) => return console::report_outcome(Err(error)),
    };
    let is_first = ranks.rank().index == 0;
    if !is_first && log::max_level() == log::LevelFilter::Info {
        log::set_max_level(log::LevelFilter::Warn);
    }
    let job = JobSpec::of_rank_0(args, &ranks).map(|spec| Job { args, ranks: Some(&ranks), spec });
    // The error is printed before MPI ends, since the other ranks are killed when the first one
    // exits.
    match ranks.end(job.and_then(|job| work(&job))) {
        Err(error) if !is_first => console::exit_status(&error),
        outcome => console::report_outcome(outcome),
    }
}

impl<'a> Job<'a> {
    pub fn alone(args: &'a RunArgs) -> Result<Self, Error> {
        Ok(Self { args, ranks: None, spec: JobSpec::read(args)? })
    }

    /// A job for a profile that a front end has built in memory.
    pub fn built(args: &'a RunArgs, source: Source) -> Self {
        Self { args, ranks: None, spec: JobSpec::new(args, Some(source)) }
    }

    pub fn shard(&self) -> Option<Share> {
        self.ranks.map(Ranks::rank).or(self.args.shard)
    }

    /// Whether this process prints and writes the results.
    pub fn reports(&self) -> bool {
        self.ranks.is_none_or(|ranks| ranks.rank().index == 0)
    }

    /// Waits for every rank, and fails if any has.
    pub fn barrier(&self, own: Result<(), Error>) -> Result<(), Error> {
        match self.ranks {
            Some(ranks) => ranks.share(own, Duration::ZERO).map(drop),
            None => own,
        }
    }

    pub fn plan(&self) -> Result<Plan, Error> {
        self.plan_with(&self.spec.overrides)
    }

    /// The plan with this seed, at this level of load. The warm-up is extended until all users have
    /// started.
    pub fn plan_at(&self, level: f64, kind: LoadKind, seed: u64) -> Result<Plan, Error> {
        let mut overrides = self.spec.overrides.clone();
        match kind {
            LoadKind::Users => overrides.sets.push(format!("scenario.users={level}")),
            LoadKind::Rate => overrides.rate = Some(level.to_string()),
            LoadKind::Speed => overrides.shortcuts.speed = Some(level.to_string()),
        }
        overrides.sets.push(format!("experiment.seed={seed}"));
        let plan = self.plan_with(&overrides)?;
        let ramp_up = run::time_to_gather(&plan);
        if kind != LoadKind::Users || plan.warmup >= ramp_up {
            return Ok(plan);
        }
        overrides.shortcuts.warmup = Some(ramp_up.as_secs_f64().to_string());
        self.plan_with(&overrides)
    }

    pub fn plan_with_seed(&self, seed: u64) -> Result<Plan, Error> {
        let mut overrides = self.spec.overrides.clone();
        overrides.sets.push(format!("experiment.seed={seed}"));
        self.plan_with(&overrides)
    }

    /// The plan for a search or sweep. Uses `rate` if the profile needs one and has none.
    pub fn plan_or_at(&self, rate: f64) -> Result<Plan, Error> {
        if self.args.shard.is_some() {
            return Err(Error::Usage(anyhow!(
                "--shard: the trials of a search or a sweep must start together; use --mpi"
            )));
        }
        let mut overrides = self.spec.overrides.clone();
        overrides.rate.get_or_insert(rate.to_string());
        self.plan().or_else(|_| self.plan_with(&overrides))
    }

    fn plan_with(&self, overrides: &Overrides) -> Result<Plan, Error> {
        let JobSpec { source, drawn_seed, .. } = &self.spec;
        let overrides = Overrides { default_seed: Some(*drawn_seed), ..overrides.clone() };
        let mut plan = profile::from_source(source.as_ref(), &overrides)
            .map_err(|error| Error::Usage(error.into()))?;
        if plan.trace().is_some_and(|it| trace::is_pipe(&it.path))
            && (self.ranks.is_some() || self.args.repeat > Some(1))
        {
            return Err(Error::Usage(anyhow!(
                "a trace in a pipe can be read only once, by one process; give a file"
            )));
        }
        check_backend(&plan, &self.args.options())?;
        if let Some(shard) = self.shard().filter(|shard| shard.of > 1) {
            divide(&mut plan, shard)?;
        }
        if !self.reports() {
            plan.outputs.clear();
            plan.notes.clear();
        }
        self.check_files(&plan)?;
        Ok(plan)
    }

    /// Checks that every output can be written, and that none replaces another file of the run.
    fn check_files(&self, plan: &Plan) -> Result<(), Error> {
        let check = |path: &Path| {
            files::refuse_overwrite(path, &self.args.profile, "it is the profile being run")?;
            files::refuse_overwrite(path, &plan.inputs, "it is a file that the profile reads")?;
            files::check(path)
        };
        with_record_file(plan, check).map_err(Error::Usage)?;
        for_each_output(&plan.outputs, |path| {
            files::refuse_overwrite(path, &plan.record_file, "it is scenario.record_file")?;
            check(path)
        })
    }
}

fn divide(plan: &mut Plan, shard: Share) -> Result<(), Error> {
    if plan.groups.iter().any(|group| group.workload.verify_expiry) {
        return Err(Error::Usage(anyhow!(
            "workload.verify_expiry must know of every write, and a shard knows only its own; \
             turn it off, or use one process"
        )));
    }
    if plan.record_file.is_some() {
        return Err(Error::Usage(anyhow!(
            "scenario.record_file is written by one process; run it undivided"
        )));
    }
    plan.shard = shard;
    plan.notes.push(format!(
        "this is shard {} of {}: rates, requests, users and the preload are divided among them, \
         and each has all of these threads and connections",
        shard.index, shard.of
    ));
    Ok(())
}

fn check_backend(plan: &Plan, options: &Options) -> Result<(), Error> {
    if plan.server_stats && matches!(options.backend, BackendChoice::Mirror) {
        return Err(Error::Usage(anyhow!(
            "--backend mirror has no server to ask; leave out --server-stats"
        )));
    }
    let Some((flag, value)) = options.demand_for_xdp() else { return Ok(()) };
    let fault = match options {
        _ if plan.groups.iter().any(|group| group.transport == Transport::Unix) => format!(
            "{flag} {value}: XDP carries tcp and udp, and a Unix socket never reaches a network \
             interface; leave the flag out to use sockets, or change target.transport"
        ),
        Options {
            backend: BackendChoice::Xdp | BackendChoice::Auto, interface: Some(_), ..
        } => {
            return Ok(());
        }
        Options { backend: BackendChoice::Xdp, .. } => {
            format!("{flag} {value} needs an interface; name one with --iface")
        }
        _ => format!(
            "{flag} {value} needs the XDP back end; name an interface with --iface and leave out \
             --backend, or leave out {flag}"
        ),
    };
    Err(Error::Usage(anyhow!(fault)))
}
