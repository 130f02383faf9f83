//! One page that needs no network and runs no script.

mod axis;
mod chart;
mod markup;
mod plots;

use std::collections::{BTreeMap, BTreeSet};
use std::time::{Duration, UNIX_EPOCH};

use serde_json::Value;

use super::compare::{self, Comparison, Named, letter};
use super::figures::{amount, count, optional, percent, percentile};
use super::text::conclusion::{self, Validity};
use super::text::{table, trials};
use crate::stats::{Limit, Metric, Record, RunOutcome, Status};
use markup::{colour, element, escaped, fields, section};

pub fn page(record: &Record) -> String {
    let (curves, others) = (charts(plots::curves(&[record])), charts(plots::of_runs(&[record])));
    document(
        record.name(),
        &[about(record), curves, headline(record), others, details(record)].concat(),
    )
}

fn charts(figures: String) -> String {
    if figures.is_empty() { figures } else { format!("<div class=\"charts\">\n{figures}</div>\n") }
}

fn document(title: &str, body: &str) -> String {
    format!(
        "<!DOCTYPE html>\n<html lang=\"en\">\n<head>\n<meta charset=\"utf-8\">\n\
         <meta http-equiv=\"Content-Security-Policy\" content=\"default-src 'none'; style-src 'unsafe-inline'\">\n\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\n\
         <title>{title} · xgen</title>\n<style>\n{}</style>\n</head>\n\
         <body>\n<h1>{title}</h1>\n{body}</body>\n</html>\n",
        include_str!("style.css"),
        title = escaped(title),
    )
}

pub fn comparison_page(comparison: &Comparison) -> String {
    let results = comparison.results;
    let label = |at: usize| {
        element("b", &format!("letter {}", colour(at)), &letter(at)) + &escaped(results[at].name)
    };
    let (mut key, mut each) = (String::new(), String::new());
    for (at, Named { record, .. }) in results.iter().enumerate() {
        key += &format!("<p class=\"key\">{} {}</p>\n", label(at), badges(record));
        let body = element("h2", "", record.name())
            + &about(record)
            + &headline(record)
            + &details(record);
        each += &format!("<details><summary>{}</summary>\n{body}</details>\n", label(at));
    }
    let check = |it: &compare::Check| {
        element("p", if it.passed { "key good" } else { "key bad" }, &it.line())
    };
    let notes: String = comparison.note().lines().map(|it| element("p", "note", it)).collect();
    let records: Vec<_> = results.iter().map(|it| it.record).collect();
    // One trial of a curve cannot be set beside another's, which was at another rate.
    let is_plain = records.iter().all(|it| it.curve().is_none());
    let body = [
        key,
        section("Gate", &comparison.checks.iter().map(check).collect::<String>()),
        charts(plots::curves(&records)),
        section("Differences", &(markup::table_of_changes(&comparison.rows(true)) + &notes)),
        if is_plain { charts(plots::of_runs(&records)) } else { String::new() },
        section("Settings that differ", &markup::table(&compare::differences(results))),
        section("Each result", &each),
    ];
    document(&format!("{} results compared", results.len()), &body.concat())
}

fn badges(record: &Record) -> String {
    let run = &record.measurements;
    let judged = |good, yes, no| if good { ("badge good", yes) } else { ("badge bad", no) };
    let badges = [
        Some(match RunOutcome::of(record).status {
            Status::Ok => ("badge good", "OK"),
            Status::Degraded => ("badge mixed", "Degraded"),
            Status::Interrupted => ("badge bad", "Interrupted"),
            Status::Failed => ("badge bad", "Failed"),
        }),
        run.qos.as_ref().map(|qos| judged(qos.met, "QoS met", "QoS missed")),
        // It says only that xgen did its part, so it has no colour of success.
        Some(match Validity::of(run) {
            Validity::Valid => ("badge", "Valid"),
            Validity::Partly => ("badge mixed", "Partly valid"),
            Validity::Not => ("badge bad", "Not valid"),
        }),
    ];
    badges.into_iter().flatten().map(|(class, text)| element("span", class, text)).collect()
}

fn headline(record: &Record) -> String {
    let total = &record.measurements.total;
    let latency = &total.latency_us;
    let peak = record.search.as_ref().map(|search| {
        let bound = if search.limited_by == Limit::Server { "" } else { "≥" };
        let (label, peak) = match search.users {
            Some(users) => ("peak users", Some(users as f64)),
            None => ("peak rate/s", search.rate_per_s),
        };
        (label, optional(peak.map(|peak| format!("{bound}{}", amount(peak)))))
    });
    let figures = peak.into_iter().chain([
        ("ok replies/s", amount(total.rate_per_s)),
        ("p50 µs", percentile(latency, "p50", latency.p50)),
        ("p99 µs", percentile(latency, "p99", latency.p99)),
        ("p99.9 µs", percentile(latency, "p99_9", latency.p99_9)),
        ("errors", count(total.counters.errors)),
        ("loss", percent(total.counters.loss())),
        ("hit ratio", percent(total.counters.hit_ratio())),
    ]);
    let tile = |(name, figure): (&str, String)| {
        format!("<div>{}{}</div>", element("b", "", &figure), element("span", "", name))
    };
    let mut findings = vec![("Outcome", conclusion::outcome(record))];
    findings.extend(record.search.iter().flat_map(trials::findings));
    if record.search.is_some() || record.sweep.is_some() {
        let rate = optional(record.planned_rate_per_s.map(amount));
        findings.push(("Trial", format!("figures of a single run are from the trial at {rate}/s")));
    }
    findings.extend(conclusion::conclusion(&record.measurements));
    format!(
        "<div class=\"tiles\">{}</div>\n<section>{}</section>\n",
        figures.map(tile).collect::<String>(),
        fields(findings)
    )
}

/// What was loaded and when, and how it went.
fn about(record: &Record) -> String {
    let profile = &record.profile;
    let groups = profile["traffic_groups"].as_array().into_iter().flatten();
    let protocols = groups.filter_map(|it| {
        [&it["protocol"], &it["target"]["protocol"], &profile["target"]["protocol"]]
            .into_iter()
            .find_map(Value::as_str)
    });
    let addresses =
        Vec::from_iter(record.measurements.servers.iter().map(|it| it.address.as_str()));
    let target = (!addresses.is_empty()).then(|| {
        format!(
            "{} at {}",
            Vec::from_iter(BTreeSet::from_iter(protocols)).join(" and "),
            addresses.join(", ")
        )
    });
    let own_name = format!("{}: ", record.name());
    let heading = table::heading(record)
        .into_iter()
        .map(|(_, it)| it.strip_prefix(&own_name).unwrap_or(&it).to_owned());
    let parts = Vec::from_iter(target.into_iter().chain(started(record)).chain(heading));
    format!("<p class=\"about\">{}{}</p>\n", badges(record), escaped(&parts.join(" · ")))
}

fn started(record: &Record) -> Option<String> {
    // RFC 3339 ends with the year 9999.
    let seconds = record.measurements.started_at.filter(|it| (0.0..2.5e11).contains(it))?;
    let time = humantime::format_rfc3339_seconds(UNIX_EPOCH + Duration::from_secs_f64(seconds));
    Some(time.to_string().replace('T', " ").replace('Z', " UTC"))
}

fn details(record: &Record) -> String {
    let run = &record.measurements;
    let notes = table::time_notes(&run.total).into_iter().map(|it| element("p", "note", &it));
    let times = markup::table(&table::times(&run.total)) + &notes.collect::<String>();
    let groups = run.groups.iter().map(|it| (&it.name, &it.summary));
    let servers = run.servers.iter().map(|it| (&it.address, &it.summary));
    let parts = [
        table::breakdown("Operation", run.operations.iter()),
        table::breakdown("Group", groups),
        table::breakdown("Server", servers),
        table::video(&run.video),
        table::workers(&run.workers),
    ];
    let tried = record.curve();
    let mut profile = BTreeMap::new();
    compare::flatten("", &record.profile, &mut profile);
    [
        section("Trials", &tried.map(|it| markup::table(&trials::rows(it))).unwrap_or_default()),
        section(
            "Repeats",
            &record
                .repeats
                .iter()
                .map(|it| markup::table(&trials::spreads(it, &Metric::ALL)))
                .collect::<String>(),
        ),
        section("Times", &times),
        section("Totals", &fields(table::totals(record))),
        section("Breakdown", &parts.iter().map(markup::table).collect::<String>()),
        section("Host", &fields(host(record))),
        section("Profile", &format!("<div class=\"profile\">{}</div>", fields(profile))),
    ]
    .concat()
}

fn host(record: &Record) -> [(&'static str, String); 6] {
    let host = &record.host;
    [
        ("Name", optional(host.name.as_ref())),
        ("Processor", format!("{} ({})", optional(host.cpu.as_ref()), host.arch)),
        ("CPUs", optional(host.cpus)),
        ("Kernel", optional(host.kernel.as_ref())),
        ("xgen", record.version.clone()),
        ("Started", optional(started(record))),
    ]
}
