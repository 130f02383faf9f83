//! A trace, in the place of a workload that is drawn.

use std::path::{Path, PathBuf};

use xgen_codec::{HttpMethod, HttpRequest, Operation, Protocol};

use super::paths;
use super::scope::{Scope, scopes};
use crate::profile::syntax::error::{Error, Origin, Result};
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::tree::{Node, Value};
use crate::profile::syntax::units;
use crate::profile::{GroupPlan, Placement, Transport};
use crate::workload::Pacing;
use crate::workload::trace::{self, Catalog, Format, TraceSpec};

/// The keys of `[workload]` that mean something beside a trace.
const STILL_USED: [&str; 4] = ["trace", "pattern", "cache_aside", "http"];
const MAX_VALUE_LEN: usize = 1 << 20;
/// With the longest key, a set then fits one Ethernet frame.
const MAX_DATAGRAM_VALUE_LEN: usize = 1024;
/// For requests of which a copy is kept: paths, and commands to a cluster.
const MAX_COPIED_LEN: usize = 16 << 10;
const SPEEDS: std::ops::RangeInclusive<f64> = 1e-6..=1e9;

/// Refuses what a trace replaces, and returns whether the profile says if it is cache-aside. It
/// comes before validation, after which a default cannot be told from what was given.
pub fn prepare(profile: &mut Node, notes: &mut Vec<String>) -> Result<bool> {
    let groups = profile.find_mut("traffic_groups").map(Node::items_mut).unwrap_or_default();
    let is_divided = groups.len() > 1 || groups.iter().any(|it| it.find("workload").is_some());
    let own = groups.iter().filter_map(|it| it.find("workload")?.find("trace")).next().cloned();
    let has_scenario = profile.find("scenario").is_some();
    let workload = profile.find_mut("workload");
    let Some(trace) = own.as_ref().or(workload.as_ref().and_then(|it| it.find("trace"))) else {
        return Ok(false);
    };
    let origin = trace.origin.clone();
    let Some(workload) = workload.filter(|_| !is_divided && !has_scenario) else {
        return Err(origin.error(
            "a trace is all of a run's load; put it in [workload.trace], with one traffic group \
             that has no workload of its own, and no scenario",
        ));
    };
    let is_used = |name: &str| STILL_USED.iter().any(|it| same_name(it, name));
    for (name, entry) in workload.entries().iter().filter(|it| !is_used(&it.0)) {
        if !origin.overrides(&entry.origin) {
            let cause = "does not go with a trace, which gives the requests; leave it out";
            return Err(entry.origin.error(format!("workload.{name} {cause}")));
        }
        notes.push(format!("workload.{name} ({}) is unused after {origin}", entry.origin));
    }
    workload.retain(is_used);
    Ok(workload.find("cache_aside").is_some())
}

/// Finds the format, and fills in what depends on it.
pub fn normalize(profile: &mut Node, says_cache_aside: bool) -> Result<()> {
    let workload = &mut profile["workload"];
    let Some(trace) = workload.get_mut("trace") else { return Ok(()) };
    trace.require("file", "name it, or give --trace FILE")?;
    if trace["file"].text() != "-" {
        paths::make_absolute(&mut trace["file"])?;
    }
    let head = head(trace)?;
    if trace.get("format").is_none() {
        let format = Format::recognise(&head).map_err(|cause| unreadable(trace, &cause))?;
        trace.fill("format", Value::Text(format.name().into()));
    }
    // It has only reads, so nothing else would ever store its keys.
    if format_of(trace) == Format::OracleGeneral && !says_cache_aside {
        workload["cache_aside"].value = Value::Flag(true);
    }
    Ok(())
}

fn unreadable(trace: &Node, cause: &anyhow::Error) -> Error {
    Origin::file(Path::new(trace["file"].text()), None).error(format!("{cause:#}"))
}

fn head(trace: &Node) -> Result<Vec<u8>> {
    trace::head(Path::new(trace["file"].text())).map_err(|cause| unreadable(trace, &cause))
}

fn format_of(trace: &Node) -> Format {
    let named = Format::ALL.into_iter().find(|it| it.name() == trace["format"].text());
    named.expect("the schema's choices are Format::NAMES")
}

/// Puts the trace in the place of the group's workload, in the plan and in the saved profile.
pub fn apply(profile: &mut Node, group: &mut GroupPlan, notes: &mut Vec<String>) -> Result<()> {
    let scope @ Scope { workload, .. } = scopes(profile)[0];
    let trace = &workload["trace"];
    let (format, path) = (format_of(trace), PathBuf::from(trace["file"].text()));
    check_fit(scope, format, group)?;
    if trace["loop"].flag() && trace::is_pipe(&path) {
        return Err(trace["loop"].error("a pipe can be read only once; give a file"));
    }
    let has_times = format.has_times(&head(trace)?);
    group.pacing = pacing(trace, has_times, &group.pacing, notes)?;
    let catalog = catalog(scope, format, group)?;
    if catalog.is_cache_aside && group.depth > 1 {
        notes.push(
            "with several requests in flight on a connection, a key can miss again before its set \
             is sent; for an exact hit ratio, add connections instead"
                .into(),
        );
    }
    let allowed = trace.get("allow").map(Node::items).unwrap_or_default();
    let spec = TraceSpec {
        path,
        format,
        has_times,
        loops: trace["loop"].flag(),
        skips_damaged: trace["skip_damaged"].flag(),
        allowed: allowed.iter().map(|it| it.text().to_owned()).collect(),
        catalog,
    };
    (group.workload, group.trace) = (spec.catalog.workload(), Some(spec.into()));
    profile["workload"].retain(|name| STILL_USED.contains(&name));
    Ok(())
}

fn check_fit(
    Scope { target, workload, .. }: Scope,
    format: Format,
    group: &GroupPlan,
) -> Result<()> {
    let (placement, protocol) = (group.placement, group.protocol);
    let (fits, needed) = match format {
        Format::Monitor => (protocol == Protocol::Redis, "redis://"),
        Format::AccessLog => (protocol == Protocol::Http, "http://"),
        _ => (protocol.can_store(), "memcached:// or redis://"),
    };
    let is_of_keys = !matches!(format, Format::Monitor | Format::AccessLog);
    let own_request = workload.get("http").into_iter().flat_map(Node::entries);
    let mut own_request = own_request
        .filter(|(name, it)| name != "headers" && !matches!(it.written(), Some("GET" | "/")));
    if !fits {
        let cause = format!(
            "{} cannot carry a trace in the {} format; use {needed}",
            protocol.name(),
            format.name()
        );
        Err(workload["trace"]["file"].error(cause))
    } else if let Some((_, entry)) = own_request.next() {
        Err(entry.error("the log gives each request's method and path; leave this out"))
    } else if !is_of_keys && workload["cache_aside"].flag() {
        Err(workload["cache_aside"].error("this format has no sizes to store; leave it out"))
    } else if !is_of_keys && !matches!(placement, Placement::RoundRobin | Placement::Cluster) {
        Err(target["placement"].error(
            "a request in this format has no one key; use round-robin, or cluster for Redis",
        ))
    } else if let Some(database) =
        target.get("database").filter(|it| format == Format::Monitor && it.integer() > 0)
    {
        Err(database.error("the capture gives each command's database; leave it out"))
    } else {
        Ok(())
    }
}

/// A rate overrides the speed, as a sweep's rates must.
fn pacing(
    trace: &Node,
    has_times: bool,
    given: &Pacing,
    notes: &mut Vec<String>,
) -> Result<Pacing> {
    let speed = trace.get("speed");
    match (given, speed) {
        (Pacing::Paced { adaptive: Some(_), .. }, _) => {
            Err(trace["file"]
                .error("a trace is read ahead, so its rate cannot adapt; use xgen search"))
        }
        (Pacing::Paced { .. }, _) => {
            notes.extend(
                speed.map(|it| format!("the rate holds, so {} ({}) is unused", it.key, it.origin)),
            );
            Ok(given.clone())
        }
        (_, Some(speed)) if same_name(speed.text(), "max") => Ok(Pacing::Unpaced),
        (_, Some(speed)) if !has_times => {
            Err(speed.error("the trace has no times; give max, or --rate"))
        }
        (_, Some(speed)) => {
            let number =
                units::number(speed.text().trim_end_matches('x')).filter(|it| SPEEDS.contains(it));
            let speed = number
                .ok_or_else(|| speed.error("give a positive number, such as 2 or 0.5, or max"))?;
            Ok(Pacing::Recorded { speed })
        }
        (_, None) if has_times => Ok(Pacing::Recorded { speed: 1.0 }),
        (_, None) => {
            notes.push("the trace has no times, so it is sent as fast as replies come".into());
            Ok(Pacing::Unpaced)
        }
    }
}

fn catalog(Scope { workload, .. }: Scope, format: Format, group: &GroupPlan) -> Result<Catalog> {
    let is_copied =
        format == Format::AccessLog || (format == Format::Monitor && group.cluster.is_some());
    let usual = match group.transport {
        Transport::Udp => MAX_DATAGRAM_VALUE_LEN,
        _ if is_copied => MAX_COPIED_LEN,
        _ => MAX_VALUE_LEN,
    };
    let framing = group.transport.framing();
    let given = workload["trace"].get("max_size");
    let room = group.protocol.longest_request(framing).saturating_sub(2 * xgen_codec::MAX_KEY_LEN);
    if let Some(given) = given.filter(|it| it.size() > room) {
        return Err(
            given.error(format!("a request would not fit the protocol; give at most {room}"))
        );
    }
    let request = match &group.workload.operations[0].operation {
        Operation::Http(request) => request.clone(),
        _ => HttpRequest::new(HttpMethod::Get, "", "/"),
    };
    let max_len = given.map_or(usual.min(room), Node::size);
    let mut catalog = Catalog::new(
        format,
        (group.protocol, framing),
        max_len,
        workload["cache_aside"].flag(),
        &request,
    );
    catalog.has_databases = group.cluster.is_none();
    catalog.shards = match group.placement {
        Placement::Shard => group.addresses.len() as u64,
        Placement::Replicated { writers } => writers as u64,
        _ => 1,
    };
    Ok(catalog)
}
