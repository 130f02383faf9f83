//! How a run ended for its requests. Whether its figures can be trusted is the verdict's business.

use serde::Serialize;

use super::{Counters, Limit, Measurements, Record, with_remedy};

#[derive(Clone, Copy, Debug, PartialEq, Eq, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Status {
    Ok,
    /// It ran to its end, but some requests did not succeed.
    Degraded,
    Interrupted,
    Failed,
}

/// It follows from the rest of a result, so one of any age has it.
#[derive(Clone, Debug, Serialize)]
pub struct RunOutcome {
    pub status: Status,
    /// The weightiest comes first.
    pub causes: Vec<String>,
}

impl RunOutcome {
    pub fn of(record: &Record) -> Self {
        let run = &record.measurements;
        let mut causes = Vec::from_iter(run.failure.clone());
        if run.failure.is_none() && !run.interrupted {
            causes = failures(run);
            causes.extend(missed_target(record).map(String::from));
        }
        let mut losses = losses(run);
        let lossy = record.repeats.iter().flatten().filter(|it| it.failed > Some(0.0)).count();
        losses.extend(
            (lossy > 0).then(|| format!("in {lossy} of the runs, not every request succeeded")),
        );
        let status = match () {
            _ if !causes.is_empty() => Status::Failed,
            _ if run.interrupted => Status::Interrupted,
            _ if !losses.is_empty() => Status::Degraded,
            _ => Status::Ok,
        };
        causes.extend(losses);
        Self { status, causes }
    }
}

fn failures(run: &Measurements) -> Vec<String> {
    let counters = &run.total.counters;
    if counters.ok == 0 {
        return vec![match run.error_messages.first() {
            Some(message) => {
                format!("no request succeeded; the first error was: {}", with_remedy(message))
            }
            None if counters.sent == 0 && counters.unsent > 0 => {
                "no request was sent, since earlier ones held every connection; lower the load"
                    .into()
            }
            None if counters.sent == 0 => "no request was due; raise the rate or duration".into(),
            None => "no request succeeded; check the server, or raise target.timeout".into(),
        }];
    }
    let groups = run.groups.iter().map(|it| (format!("of the group {}", it.name), &it.summary));
    let servers = run.servers.iter().map(|it| (format!("to {}", it.address), &it.summary));
    let dead = groups.chain(servers).filter(|(_, summary)| has_only_failed(&summary.counters));
    let mut failures: Vec<_> =
        dead.map(|(name, _)| format!("no request {name} succeeded")).collect();
    let checks = [
        (counters.verify_failed, "values failed verification"),
        (counters.expired_hits, "reads found an item after its expiry"),
    ];
    failures
        .extend(checks.iter().filter(|it| it.0 > 0).map(|(count, what)| format!("{count} {what}")));
    failures
}

fn has_only_failed(counters: &Counters) -> bool {
    counters.ok == 0 && counters.scheduled() + counters.connect_failures > 0
}

fn missed_target(record: &Record) -> Option<&'static str> {
    let Some(search) = &record.search else {
        let is_missed = record.measurements.qos.as_ref().is_some_and(|qos| !qos.met);
        return (is_missed && record.sweep.is_none()).then_some("the run missed its [qos] goal");
    };
    search.rate_per_s.is_none().then_some(match search.limited_by {
        Limit::Generator => "xgen itself kept every trial from meeting the goal; see its verdict",
        Limit::Unknown => "the trials disagreed too much to settle; make them longer",
        _ => "even the lowest rate missed the goal; relax it, or lower --min-rate",
    })
}

fn losses(run: &Measurements) -> Vec<String> {
    let counters = &run.total.counters;
    if counters.ok == 0 {
        return Vec::new();
    }
    let lost = counters.errors + counters.timeouts + counters.unsent;
    let overall =
        (lost > 0).then(|| format!("{lost} of {} requests did not succeed", run.total.scheduled));
    let operations = run
        .operations
        .iter()
        .filter(|it| has_only_failed(&it.1.counters) && it.1.counters.sent > 0);
    let outages = run.servers.iter().filter_map(|server| {
        let seconds = server.out_of_reach_s.filter(|&it| it >= 0.005)?;
        Some(format!("{} was out of reach for {seconds:.2} s", server.address))
    });
    let operations = operations.map(|(name, _)| format!("no {name} succeeded"));
    outages.chain(operations).chain(overall).collect()
}
