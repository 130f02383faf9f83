//! Fills in the defaults that depend on other keys, and reduces alternative keys to one canonical
//! form.

use std::time::Duration;

use super::scope::{each_mut, each_workload};
use super::{paths, protocols, servers, tls};
use crate::profile::schema::tables::{MAX_CONNECTIONS_PER_THREAD, MAX_EXACT, TAKE_TTL};
use crate::profile::schema::validate::{one_of, reject_inapplicable};
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::{Node, Value};

const DEFAULT_DURATION: Duration = Duration::from_secs(10);
pub const DEFAULT_KEYS: u64 = 100_000;
/// The default count for sequential keys: more than any run reaches.
const ENDLESS_KEYS: u64 = 1_000_000_000_000;
const DEFAULT_VALUE_SIZE: u64 = 64;
/// Each parameter, the operations that take it, and its default.
const PARAMETERS: [(&str, &[&str], Option<u64>); 11] = [
    ("count", &["mget", "scan"], Some(10)),
    ("ttl", TAKE_TTL, None),
    ("num_replicas", &["wait"], Some(1)),
    ("timeout_ms", &["wait"], Some(1000)),
    ("template", &["custom"], None),
    ("send", &["command"], None),
    ("delay", &["echo"], None),
    ("columns", &["put"], None),
    ("fields", &["scan"], None),
    ("cursor", &["scan"], None),
    ("pattern", &["scan"], None),
];

pub fn draw_seed() -> u64 {
    rand::random_range(0..=MAX_EXACT)
}

pub fn profile(
    profile: &mut Node,
    default_seed: Option<u64>,
    notes: &mut Vec<String>,
) -> Result<()> {
    let name = match &profile.origin {
        Origin::File { path, .. } => path.file_stem().unwrap_or_default().to_string_lossy().into(),
        _ => "xgen".to_owned(),
    };
    let ends_by_itself = profile["workload"].get("trace").is_some_and(|it| !it["loop"].flag());
    experiment(&mut profile["experiment"], name, default_seed, ends_by_itself);
    protocols::normalize(profile, notes)?;
    each_mut(profile, "target", |target| servers::normalize(target, notes))?;
    each_mut(profile, "target", tls::normalize)?;
    each_workload(profile, |workload| {
        let preload = workload["preload"].flag();
        keys(&mut workload["keys"], preload)?;
        value_size(workload, notes);
        operations(workload, notes)
    })?;
    groups(profile["traffic_groups"].items_mut(), notes)
}

fn experiment(
    experiment: &mut Node,
    name: String,
    default_seed: Option<u64>,
    ends_by_itself: bool,
) {
    experiment.fill("name", Value::Text(name));
    experiment.fill("seed", Value::Integer(default_seed.unwrap_or_else(draw_seed)));
    if experiment.get("requests").is_none() && !ends_by_itself {
        experiment.fill("duration", Value::Duration(DEFAULT_DURATION));
    }
}

/// Converts `max` to `n`, or makes a dataset's path absolute.
fn keys(keys: &mut Node, preload: bool) -> Result<()> {
    if let Some(file) = keys.get_mut("file") {
        return paths::make_absolute(file);
    }
    let start = keys["start"].integer();
    let mut max = keys.remove("max");
    if let Some(max) = &mut max {
        max.value = Value::Integer(max.integer().saturating_sub(start));
    }
    match one_of(keys.remove("n"), max)? {
        Some(count) if count.integer() == 0 => {
            return Err(count.error(format!(
                "leaves no keys, as they run from start ({start}) to below max; \
                 raise it, or give the number of keys as n"
            )));
        }
        Some(count) => keys.insert("n", count),
        None if keys["strategy"].text() != "sequential" => {
            keys.fill("n", Value::Integer(DEFAULT_KEYS));
        }
        None if preload => {
            return Err(keys.error("endless sequential keys cannot be preloaded; give n or max"));
        }
        None => keys.fill("n", Value::Integer(ENDLESS_KEYS)),
    }
    Ok(())
}

/// Moves `workload.keys.value_size` to `workload.value_size`.
fn value_size(workload: &mut Node, notes: &mut Vec<String>) {
    let beside_keys = workload["keys"].remove("value_size");
    let mut sizes: Vec<Node> =
        workload.remove("value_size").into_iter().chain(beside_keys).collect();
    if let [used, unused] = &mut sizes[..] {
        let latest = |table: &Node| table.get("size").unwrap_or(table).origin.clone();
        if latest(unused).overrides(&latest(used)) {
            std::mem::swap(used, unused);
        }
        if used.to_json() != unused.to_json() {
            notes.push(format!("{} ({}) yields to {}", unused.key, unused.origin, used.key));
        }
    }
    if let Some(size) = sizes.into_iter().next() {
        return workload.insert("value_size", size);
    }
    workload.fill("value_size", Value::Table(Vec::new()));
    workload["value_size"].fill("strategy", Value::Text("fixed".to_owned()));
    workload["value_size"].fill("size", Value::Integer(DEFAULT_VALUE_SIZE));
}

fn operations(workload: &mut Node, notes: &mut Vec<String>) -> Result<()> {
    let operations = &mut workload["operations"];
    match operations.get_mut("commands") {
        Some(list) => list.items_mut().iter_mut().try_for_each(|c| command(c, "name", notes)),
        None => command(operations, "operation", notes),
    }
}

fn command(command: &mut Node, name_key: &str, notes: &mut Vec<String>) -> Result<()> {
    command.get_mut("keys").map_or(Ok(()), |own| keys(own, false))?;
    // The name is absent only if groups have different defaults; see `protocols::normalize`.
    let name = command.get(name_key).cloned().unwrap_or_else(|| Node {
        key: command.key_of(name_key),
        ..Node::new(Value::Text("echo".to_owned()), command.origin.clone())
    });
    if name.text() == "multi" {
        notes.push(format!(
            "{}: multi is sent alone, so Redis only queues what follows on its connection until an \
             exec or a discard is drawn",
            name.origin
        ));
    }
    let sent = command.get("send").map(Node::items).unwrap_or_default().iter();
    for template in sent.chain(command.get("template")) {
        if template.text().matches("__key__").count() > 1 {
            notes.push(format!(
                "{}: each __key__ in it is the same key; for another, write __key2__ in the \
                 operation command",
                template.origin
            ));
        }
    }
    for (parameter, only, default) in PARAMETERS {
        if only.contains(&name.text()) {
            default.into_iter().for_each(|value| command.fill(parameter, Value::Integer(value)));
        } else if let Some(entry) = command.remove(parameter) {
            reject_inapplicable(&entry, &name, only, notes)?;
        }
    }
    Ok(())
}

fn groups(groups: &mut [Node], notes: &mut Vec<String>) -> Result<()> {
    let alone = groups.len() == 1;
    for (index, group) in groups.iter_mut().enumerate() {
        let name = if alone { "main".to_owned() } else { format!("group-{index}") };
        group.fill("name", Value::Text(name));
        divide_connections(group)?;
        if group["sampling_policy"]["type"].text() != "unlimited" {
            notes.push(
                "every latency is recorded, in one HDR histogram, whatever the sampling policy"
                    .to_owned(),
            );
        }
        let policy = &mut group["policy"];
        let (each, total) = (policy.remove("rate"), policy.remove("total_rate"));
        let each_key = each.as_ref().map(|rate| rate.key.clone());
        if let Some(rate) = one_of(each, total)? {
            let per_connection = each_key.as_ref() == Some(&rate.key);
            policy.insert(if per_connection { "rate" } else { "total_rate" }, rate);
        }
    }
    Ok(())
}

/// Sets `connections_per_thread` from `connections`, which stays only if some are left over.
fn divide_connections(group: &mut Node) -> Result<()> {
    let all = group.remove("connections");
    let Some(all) = all.filter(|it| !group["connections_per_thread"].origin.overrides(&it.origin))
    else {
        return Ok(());
    };
    let threads = group["threads"].items().len() as u64;
    if !(threads..=threads * MAX_CONNECTIONS_PER_THREAD).contains(&all.integer()) {
        return Err(all.error(format!(
            "each of {threads} threads needs 1 to {MAX_CONNECTIONS_PER_THREAD} connections; change \
             one of the two, as in -t {threads} -c {}",
            16 * threads
        )));
    }
    group["connections_per_thread"] =
        Node { value: Value::Integer(all.integer() / threads), ..all.clone() };
    if !all.integer().is_multiple_of(threads) {
        group.insert("connections", all);
    }
    Ok(())
}
