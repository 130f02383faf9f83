//! The warm-up and the measurement, which follow one another without a pause.

use super::progress::{OnProgress, Progress};
use super::stage::{stage, timing};
use super::watchdog::Watchdog;
use crate::profile::Plan;
use crate::run::error::Error;
use crate::run::layout::GroupValues;
use crate::run::results::Collector;
use crate::run::server_stats::Poller;
use crate::run::setup::Session;
use crate::stats::Measurements;
use std::ops::ControlFlow;

pub fn measure(
    session: &mut Session,
    plan: &Plan,
    progress: OnProgress<'_>,
) -> Result<Measurements, Error> {
    session.reconnect()?;
    let (timing, unopened) = (timing(plan), session.unopened());
    let layouts = session.connected.workers.iter().map(|worker| &worker.layout);
    let mut collector = Collector::new(plan, timing, layouts);
    let (values, ttls) = (GroupValues::new(plan), session.ttls.clone());
    let mut watchdog = Watchdog::new(plan);
    if timing.start > 0 {
        progress(Progress::Warmup);
    }
    let poller = Poller::start(plan, session);
    let reports = session.run_stage(
        timing,
        |_, layout| stage(plan, (&values, &ttls), layout, timing),
        |worker, filled| {
            collector.read(worker, filled).map_or(ControlFlow::Continue(()), |interval| {
                progress(Progress::Interval(interval));
                watchdog.watch(interval)
            })
        },
    )?;
    poller.iter().for_each(Poller::stop);
    let mut measurements = collector.finish(session, reports);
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
    if let Some(last) = measurements.intervals.last() {
        progress(Progress::Interval(last));
    }
    Ok(measurements)
}
