//! Runs at several rates: a search for the highest that meets the goals, and a sweep.

use super::error::Error;
use crate::stats::{Limit, LoadKind, Measurements, Search, Trial, TrialOutcome};

/// Far more than growing, bisecting and confirming need, so only noise gets here.
const MAX_TRIALS: usize = 60;

/// Measures at this total rate.
pub type Measure<'a> = &'a mut dyn FnMut(f64) -> Result<Measurements, Error>;

#[derive(Clone, Copy, Debug)]
pub struct Bounds {
    pub least: f64,
    pub start: f64,
    pub most: f64,
    /// As a share of the answer.
    pub tolerance: f64,
    pub kind: LoadKind,
}

/// The trials so far, and the run to report in full.
#[derive(Default)]
struct Series {
    trials: Vec<Trial>,
    shown: Option<(f64, Measurements)>,
    is_cut_short: bool,
}

impl Series {
    /// A failure or a signal ends the series, and keeps what it has found.
    fn try_rate(&mut self, rate: f64, measure: Measure<'_>) -> Result<Option<TrialOutcome>, Error> {
        let (interrupted, failure) = match measure(rate) {
            Ok(run) if !run.interrupted && run.failure.is_none() => {
                let trial = Trial::of(rate, &run);
                let outcome = trial.outcome;
                self.trials.push(trial);
                if outcome == TrialOutcome::Met
                    || self.trials.iter().all(|it| it.outcome != TrialOutcome::Met)
                {
                    self.shown = Some((rate, run));
                }
                return Ok(Some(outcome));
            }
            Ok(run) => {
                let cause = (run.interrupted, run.failure.clone());
                self.shown.get_or_insert((rate, run));
                cause
            }
            Err(Error::Interrupted) if self.shown.is_some() => (true, None),
            Err(Error::Failed(cause) | Error::Usage(cause)) if self.shown.is_some() => {
                (false, Some(format!("{cause:#}")))
            }
            Err(error) => return Err(error),
        };
        if let Some((_, run)) = &mut self.shown {
            (run.interrupted, run.failure) = (interrupted, failure);
        }
        self.is_cut_short = true;
        Ok(None)
    }

    /// The lowest rate that has missed the goals.
    fn ceiling(&self) -> Option<&Trial> {
        let missed = self.trials.iter().filter(|trial| trial.outcome != TrialOutcome::Met);
        missed.min_by(|a, b| a.offered_per_s.total_cmp(&b.offered_per_s))
    }

    /// The highest rate below the ceiling, and how often it has met them.
    fn floor(&self) -> Option<(f64, usize)> {
        let ceiling = self.ceiling().map_or(f64::INFINITY, |trial| trial.offered_per_s);
        let rates =
            self.trials.iter().map(|trial| trial.offered_per_s).filter(|&rate| rate < ceiling);
        let floor = rates.clone().reduce(f64::max)?;
        Some((floor, rates.filter(|&rate| rate == floor).count()))
    }

    /// Doubles or halves until the answer is bracketed, bisects, and repeats the answer. A repeat
    /// that misses lowers the ceiling, and the search goes on below it.
    fn next_rate(&self, bounds: Bounds) -> Option<f64> {
        let half =
            |it: f64| if bounds.kind == LoadKind::Users { (it / 2.0).floor() } else { it / 2.0 };
        match (self.floor(), self.ceiling().map(|trial| trial.offered_per_s)) {
            (None, None) => Some(bounds.start),
            (None, Some(ceiling)) => {
                (ceiling > bounds.least).then(|| half(ceiling).max(bounds.least))
            }
            (Some((floor, _)), None) if floor < bounds.most => Some((floor * 2.0).min(bounds.most)),
            (Some((floor, _)), Some(ceiling))
                if ceiling > floor * (1.0 + bounds.tolerance) && half(floor + ceiling) > floor =>
            {
                Some(half(floor + ceiling))
            }
            (Some((floor, times)), _) => (times < 2).then_some(floor),
        }
    }
}

/// Also returns one run in full, with its rate: the last that met the goals, or else the last.
pub fn search(bounds: Bounds, measure: Measure<'_>) -> Result<(Search, f64, Measurements), Error> {
    let mut series = Series::default();
    while let Some(rate) = series.next_rate(bounds)
        && series.trials.len() < MAX_TRIALS
        && series.try_rate(rate, measure)?.is_some()
    {}
    let is_finished = !series.is_cut_short && series.next_rate(bounds).is_none();
    let limited_by = match series.ceiling().map(|trial| trial.outcome) {
        _ if !is_finished => Limit::Unknown,
        None => Limit::Maximum,
        Some(TrialOutcome::GeneratorLimited) => Limit::Generator,
        Some(_) => Limit::Server,
    };
    let is_answer = |&(_, times): &(f64, usize)| times >= 2 || series.is_cut_short;
    let rate_per_s = series.floor().filter(is_answer).map(|(rate, _)| rate);
    let (rate, run) = series.shown.expect("the first trial gives a run or an error");
    let (tolerance, trials) = (bounds.tolerance, series.trials);
    let answer_in = |kind| rate_per_s.filter(|_| bounds.kind == kind);
    let mut search = Search {
        rate_per_s: answer_in(LoadKind::Rate).or(rate_per_s.and(Some(run.total.rate_per_s))),
        users: answer_in(LoadKind::Users).map(|it| it as u64),
        speed: answer_in(LoadKind::Speed),
        limited_by,
        tolerance,
        trials,
    };
    search.trials.iter_mut().for_each(|trial| trial.restate(bounds.kind));
    Ok((search, rate, run))
}

/// There is at least one rate. Returns a run in full as [`search`] does.
pub fn sweep(
    rates: &[f64],
    measure: Measure<'_>,
) -> Result<(Vec<Trial>, f64, Measurements), Error> {
    let mut series = Series::default();
    for &rate in rates {
        if series.try_rate(rate, measure)?.is_none() {
            break;
        }
    }
    let (rate, run) = series.shown.expect("the first trial gives a run or an error");
    Ok((series.trials, rate, run))
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::stats::Qos;

    const BOUNDS: Bounds =
        Bounds { least: 10.0, start: 1000.0, most: 1e6, tolerance: 0.02, kind: LoadKind::Rate };

    /// `trial` says whether a rate meets the goal, and whether the run is valid.
    fn searched(mut trial: impl FnMut(f64) -> (bool, bool)) -> Search {
        let mut measure = |rate| {
            let (mut run, (met, valid)) = (Measurements::default(), trial(rate));
            (run.qos, run.verdict.valid) =
                (Some(Qos { met, targets: Vec::new(), conditions: Vec::new() }), valid);
            Ok(run)
        };
        search(BOUNDS, &mut measure).unwrap().0
    }

    #[test]
    fn the_answer_is_within_the_tolerance_and_was_repeated() {
        for capacity in [11.0, 999.0, 1000.0, 77_777.0] {
            let search = searched(|rate| (rate <= capacity, true));
            let answer = search.rate_per_s.unwrap();
            assert!(
                (capacity / 1.02..=capacity).contains(&answer)
                    && search.limited_by == Limit::Server
            );
            assert_eq!(search.trials.iter().filter(|it| it.offered_per_s == answer).count(), 2);
        }
    }

    #[test]
    fn a_lucky_trial_is_not_the_answer() {
        let mut is_lucky = true;
        let search = searched(|rate| {
            (rate <= 5000.0 || (rate == 8000.0 && std::mem::take(&mut is_lucky)), true)
        });
        assert!((4900.0..=5000.0).contains(&search.rate_per_s.unwrap()));
    }

    #[test]
    fn the_limit_is_named() {
        assert_eq!(searched(|rate| (rate < 5000.0, rate < 4000.0)).limited_by, Limit::Generator);
        let unbounded = searched(|_| (true, true));
        assert_eq!((unbounded.rate_per_s, unbounded.limited_by), (Some(1e6), Limit::Maximum));
        assert_eq!(searched(|_| (false, true)).rate_per_s, None);
    }

    #[test]
    fn a_search_over_users_tries_whole_numbers() {
        let mut measure = |users: f64| {
            assert_eq!(users.fract(), 0.0);
            Ok(Measurements {
                qos: Some(Qos { met: users <= 13.0, targets: Vec::new(), conditions: Vec::new() }),
                ..Measurements::default()
            })
        };
        let bounds = Bounds { least: 1.0, start: 99.0, kind: LoadKind::Users, ..BOUNDS };
        assert_eq!(search(bounds, &mut measure).unwrap().0.users, Some(13));
    }

    #[test]
    fn a_signal_or_a_refused_rate_keeps_the_trials_so_far() {
        let cut_short = |error: fn() -> Error| {
            let mut measure =
                |rate| if rate < 3.0 { Ok(Measurements::default()) } else { Err(error()) };
            let (trials, _, run) = sweep(&[1.0, 2.0, 3.0, 4.0], &mut measure).unwrap();
            assert_eq!(trials.len(), 2);
            run
        };
        assert!(cut_short(|| Error::Interrupted).interrupted);
        assert_eq!(cut_short(|| Error::Usage(anyhow::anyhow!("low"))).failure.unwrap(), "low");
    }

    #[test]
    fn an_interrupted_search_gives_its_best_so_far() {
        let qos = Some(Qos { met: true, targets: Vec::new(), conditions: Vec::new() });
        let mut measure = |rate| match rate < 5.0 * BOUNDS.start {
            true => Ok(Measurements { qos: qos.clone(), ..Measurements::default() }),
            false => Err(Error::Interrupted),
        };
        let found = search(BOUNDS, &mut measure).unwrap().0;
        assert_eq!(
            (found.rate_per_s, found.limited_by),
            (Some(4.0 * BOUNDS.start), Limit::Unknown)
        );
    }

    #[test]
    fn with_no_target_a_trial_still_needs_a_reply() {
        let mut run = Measurements::default();
        run.verdict.valid = true;
        assert_eq!(Trial::of(1.0, &run).outcome, TrialOutcome::Missed);
        run.total.counters.ok = 1;
        assert_eq!(Trial::of(1.0, &run).outcome, TrialOutcome::Met);
    }
}
