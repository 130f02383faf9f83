//! Virtual users, from a normalized tree. Each class of them becomes a group.

mod accounts;
mod logs;
mod operations;
mod reach;
mod texts;

use std::sync::Arc;

use xgen_codec::Protocol;

use super::checks::check_distinct;
use super::paths::make_absolute;
use super::scope::scopes;
use crate::profile::schema::tables::DEFAULT_CONNECTIONS;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::parse;
use crate::profile::syntax::tree::{Node, Value};
use crate::profile::{GroupPlan, Placement};
use crate::stats::WAITING_TO_ENTER;
use crate::workload::scenario::{Quality, Scenario, Script, Secret, Users, video_actions};
use crate::workload::{KeySpec, Pacing, Popularity};

const MAX_USERS_PER_THREAD: u64 = 60_000;
const ONLY_WITH_OPERATIONS: [&str; 6] =
    ["first", "session_length", "think", "users_file", "columns", "record_file"];

/// With a scenario, the protocol defaults to HTTP and the timeout is longer. Call this before
/// validation.
pub fn change_defaults(profile: &mut Node) {
    let Some(origin) = profile.find("scenario").map(|scenario| scenario.origin.clone()) else {
        return;
    };
    if profile.find("target").is_none() {
        profile.insert("target", Node::empty_table(origin.clone()));
    }
    let Some(target) = profile.find_mut("target") else { return };
    for (name, default) in [("protocol", "http"), ("timeout", "30s")] {
        if target.find(name).is_none() {
            target.insert(name, parse::value(default, &origin));
        }
    }
}

pub fn normalize(profile: &mut Node) -> Result<()> {
    let Some(scenario) = profile.get_mut("scenario") else { return Ok(()) };
    scenario.fill("cookies", Value::Flag(scenario.get("operations").is_some()));
    for name in ["users_file", "record_file"] {
        scenario.get_mut(name).map_or(Ok(()), make_absolute)?;
    }
    let logs = scenario.get_mut("logs").map(Node::items_mut).unwrap_or_default();
    logs.iter_mut().try_for_each(|log| make_absolute(&mut log["file"]))
}

/// Replaces the one HTTP group with a group for each class of users.
pub fn add_users(
    profile: &Node,
    groups: &mut Vec<GroupPlan>,
    secret: Option<String>,
    notes: &mut Vec<String>,
) -> Result<()> {
    let Some(table) = profile.get("scenario") else { return Ok(()) };
    let mut candidates =
        (0..groups.len()).filter(|&index| groups[index].protocol == Protocol::Http);
    let (Some(index), None) = (candidates.next(), candidates.next()) else {
        return Err(
            table.error("needs exactly one group that speaks http; use classes for kinds of users")
        );
    };
    let (scope, mut group) = (scopes(profile)[index], groups[index].clone());
    let http = |name| scope.workload.get("http").and_then(|it| it.get(name));
    let unsupported = [
        (scope.group.get("weight"), "cannot hold users to a share; give the groups rates"),
        (scope.group.get("max_pending_per_thread"), "does not apply to users; set scenario.users"),
        (
            ["headers", "body", "body_file", "paths"].into_iter().find_map(http),
            "does not apply to users; give it with their requests",
        ),
        (scope.policy().get("rate"), "is per connection; give total_rate, in sessions a second"),
        (
            scope.policy().get("type").filter(|it| it.text() == "adaptive"),
            "cannot steer users; use xgen search",
        ),
        (
            scope.target.get("reconnect_every"),
            "does not apply to users, who keep a connection for a session",
        ),
        (
            scope.target.get("placement").filter(|_| group.placement != Placement::RoundRobin),
            "must be round-robin for users",
        ),
    ];
    if let Some((node, why)) = unsupported.into_iter().find_map(|(node, why)| Some((node?, why))) {
        return Err(node.error(why));
    }
    if group.connections_per_thread.to_string() != DEFAULT_CONNECTIONS || group.depth > 1 {
        notes.push("connections_per_thread and max_pending_per_connection do not apply to users, who have a connection each".into());
    }
    if let Some(path) = http("path").filter(|it| it.text() != "/") {
        notes.push(format!("{}: the path is unused, since the scenario has its own", path.origin));
    }
    if let Some(video) = table.get("video") {
        let popularity = Popularity::Zipf { exponent: video["theta"].number() };
        group.workload.keys = KeySpec { popularity, ..KeySpec::new("", video["videos"].integer()) };
    }
    let experiment = &profile["experiment"];
    let count = experiment.get("requests").filter(|_| experiment.get("duration").is_none());
    let mut scenario = scenario(table, secret, count, notes)?;
    // Sessions that never started belong to no operation, so they get a row of their own.
    group.workload.operations[0].name = WAITING_TO_ENTER.into();
    if group.pacing != Pacing::Unpaced && !scenario.rows.iter().any(|row| row == WAITING_TO_ENTER) {
        scenario.rows.push(WAITING_TO_ENTER.into());
    }
    let classes = classes(table, &group, &Arc::new(scenario))?;
    groups.splice(index..=index, classes);
    Ok(())
}

/// `count` is `experiment.requests`, if that alone ends the run.
fn scenario(
    table: &Node,
    secret: Option<String>,
    count: Option<&Node>,
    notes: &mut Vec<String>,
) -> Result<Scenario> {
    let mut scenario = Scenario {
        rows: Vec::new(),
        actions: Vec::new(),
        script: Script::Logs(Vec::new()),
        variables: 0,
        accounts: Vec::new(),
        secret: secret.map(Secret),
        keeps_cookies: table["cookies"].flag(),
        ramp_up: table["ramp_up"].duration(),
    };
    match ["operations", "logs", "video"].map(|name| table.get(name)) {
        [Some(_), None, None] => return operations::read(table, scenario, count, notes),
        [None, Some(logs), None] => logs::read(logs, &mut scenario)?,
        [None, None, Some(video)] => {
            let chunk = video["chunk"].duration();
            let folder = format!("{}/", video["folder"].text().trim_end_matches('/'));
            texts::check_head(&folder, &[]).map_err(|cause| video["folder"].error(cause))?;
            (scenario.rows, scenario.actions) =
                video_actions(&folder, video.get("deadline").map_or(chunk, Node::duration));
            scenario.script = Script::Video { chunk, prefetch: video["prefetch"].integer() as u32 };
        }
        _ => return Err(table.error("give exactly one of operations, logs and video")),
    }
    match ONLY_WITH_OPERATIONS.iter().find_map(|name| table.get(name)) {
        Some(unused) => Err(unused.error("applies only to scenario.operations; remove it")),
        None => Ok(scenario),
    }
}

fn classes(table: &Node, group: &GroupPlan, scenario: &Arc<Scenario>) -> Result<Vec<GroupPlan>> {
    let listed = table.get("classes").map(Node::items).unwrap_or_default();
    check_distinct(listed.iter().map(|class| &class["name"]), "give each class its own name")?;
    let weight = |class: Option<&Node>| class.map_or(1.0, |class| class["weight"].number());
    let classes: Vec<_> =
        if listed.is_empty() { vec![None] } else { listed.iter().map(Some).collect() };
    let (total, users) =
        (classes.iter().fold(0.0, |sum, &it| sum + weight(it)), table["users"].integer());
    if total == 0.0 {
        return Err(table["classes"].error("the weights sum to 0; make one of them positive"));
    }
    let (threads, servers) = (group.threads.len() as u64, group.addresses.len() as u64);
    if users > threads * MAX_USERS_PER_THREAD {
        return Err(table["users"]
            .error(format!("a thread has at most {MAX_USERS_PER_THREAD} users; add threads")));
    }
    let (mut groups, mut so_far, mut first_number) = (Vec::new(), 0.0, 0);
    for class in classes.into_iter().filter(|&class| weight(class) > 0.0) {
        so_far += weight(class);
        let population =
            ((users as f64 * so_far / total).round() as u64).saturating_sub(first_number);
        let mut own = group.clone();
        if let Pacing::Paced { rate, .. } = &mut own.pacing {
            *rate = rate.rescaled(0.0, weight(class) / total);
            if population < threads * servers {
                return Err(table["users"].error("leaves no room where some arrive: each class needs one user for each thread and server; raise it"));
            }
        }
        let setting = |name| class.and_then(|class| class.get(name));
        let address = |node: &Node| {
            node.text()
                .parse()
                .map_err(|_| node.error("is no IP address; give one such as 192.0.2.1"))
        };
        let is_named =
            |quality: &Quality| setting("quality").is_none_or(|it| it.text() == quality.name());
        own.name = setting("name").map_or(own.name, |name| name.text().to_owned());
        (own.connections_per_thread, own.depth) =
            ((population.max(1).div_ceil(threads * servers) * servers) as usize, 1);
        own.spare_connections = 0;
        own.users = Some(Users {
            scenario: scenario.clone(),
            population,
            first_number,
            has_tls: own.tls.is_some(),
            bandwidth: setting("bandwidth_mbps").map(|mbps| mbps.number() * 1e6 / 8.0),
            local_address: setting("local_address").map(address).transpose()?,
            quality: Quality::ALL
                .into_iter()
                .rfind(is_named)
                .expect("the schema's choices are Quality::ALL"),
        });
        first_number += population;
        groups.push(own);
    }
    Ok(groups)
}
