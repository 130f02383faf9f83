//! The warm-up and the measurement, which follow one another without a pause.

use super::progress::{OnProgress, Progress};
use super::replay::Replay;
use super::stage::{stage, timing};
use super::watchdog::Watchdog;
use crate::profile::Plan;
use crate::run::error::Error;
use crate::run::layout::GroupValues;
use crate::run::results::Collector;
use crate::run::server_stats::Poller;
use crate::run::setup::{Session, tls_hint};
use crate::stats::{Measurements, Summary};
use std::ops::ControlFlow;

pub fn measure(
    session: &mut Session,
    plan: &Plan,
    progress: OnProgress<'_>,
) -> Result<Measurements, Error> {
    let plan = &*session.clusters.with_nodes(plan);
    session.reconnect()?;
    let (timing, unopened) = (timing(plan), session.unopened());
    let layouts = Vec::from_iter(session.connected.workers.iter().map(|worker| &worker.layout));
    let mut replay = Replay::start(plan, timing.end, &layouts).map_err(Error::Failed)?;
    let mut collector = Collector::new(plan, timing, layouts.into_iter());
    let (values, ttls) = (GroupValues::new(plan), session.ttls.clone());
    let mut watchdog = Watchdog::new(plan);
    if timing.start > 0 {
        progress(Progress::Warmup);
    }
    let poller = Poller::start(plan, session);
    let reports = session.run_stage(
        timing,
        |_, layout| stage(plan, (&values, &ttls), layout, timing, replay.as_mut()),
        |worker, filled| {
            collector.read(worker, filled).map_or(ControlFlow::Continue(()), |interval| {
                progress(Progress::Interval(interval));
                watchdog.watch(interval)
            })
        },
    )?;
    poller.iter().for_each(Poller::stop);
    let mut measurements = collector.finish(session, reports);
    replay.into_iter().for_each(|replay| replay.finish(&mut measurements));
    session.clusters.report(&mut measurements);
    if let Some(poller) = poller {
        poller.finish(plan, &Vec::from_iter(collector.sent()), &mut measurements);
    }
    measurements.interrupted = session.interrupt.is_raised();
    if measurements.interrupted && measurements.total.scheduled == 0 {
        return Err(Error::Interrupted);
    }
    let of_set_up = session.connected.warnings.iter().cloned().chain(unopened);
    measurements.verdict.warnings.splice(..0, of_set_up.chain(session.targets.warnings(plan)));
    measurements.failure = measurements.failure.or(watchdog.error);
    if fails_as_on_a_tls_port(&measurements) {
        let hint = tls_hint(plan, &session.targets, 0, 0);
        measurements.failure = measurements.failure.or(hint);
    }
    if let Some(last) = measurements.intervals.last() {
        progress(Progress::Interval(last));
    }
    Ok(measurements)
}

/// HTTP has no probe that could have found it out. Servers answer 400 there, or hang up.
fn fails_as_on_a_tls_port(run: &Measurements) -> bool {
    let Summary { counters, statuses, .. } = &run.total;
    let has_only_400 = statuses.keys().all(|status| status == "400");
    let is_real = !run.backend.name.is_empty();
    is_real && counters.ok == 0 && has_only_400 && (counters.resets > 0 || !statuses.is_empty())
}
