//! Xylem's current dialect, whose groups have a `protocol_config` and a `traffic_policy`.

use crate::profile::Overrides;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::names::same_name;
use crate::profile::syntax::tree::{Node, Value};
use crate::profile::syntax::units;

const PATTERNS: [&str; 5] = ["ramp", "spike", "sinusoidal", "step", "sawtooth"];
const DEFAULT_DEPTH: u32 = 10;
const SETEX_TTL_S: u32 = 3600;
const ECHO_LEN: i128 = 16;

/// Translates the profile in place, if it is in this dialect. Unknown keys are kept, so that
/// validation reports them.
pub fn translate(profile: &mut Node, overrides: &Overrides, notes: &mut Vec<String>) -> Result<()> {
    overrides.apply_sets(profile, true)?;
    drop_reporting(profile, notes);
    let has_workload = profile.find("workload").is_some();
    let groups = profile.find_mut("traffic_groups").map(Node::items_mut).unwrap_or_default();
    let mut translated = false;
    for group in groups.iter_mut() {
        if let Some(mut config) = group.take("protocol_config") {
            cluster(group, config.take("redis_cluster"), notes)?;
            group.put("workload", workload(config, notes)?)?;
            translated = true;
        }
        if let Some(given) = group.take("traffic_policy") {
            policy(group, given, notes)?;
            translated = true;
            if group.find("max_pending_per_connection").is_none() {
                group.put("max_pending_per_connection", Node::of(DEFAULT_DEPTH, &group.origin))?;
            }
        }
        if let Some(timeout) = group.take("request_timeout") {
            if let Some(target) = group.take("target") {
                let key = if target.written().is_some() { "target.address" } else { "target" };
                group.put(key, target)?;
            }
            group.put("target.timeout", timeout)?;
        }
    }
    // Move a single group's workload to the top level, where `--set workload.…` can change it.
    if let ([only], true) = (groups, translated && !has_workload)
        && let Some(workload) = only.take("workload")
    {
        profile.insert("workload", workload);
    }
    Ok(())
}

/// Takes out the keys that only shape Xylem's own reports.
fn drop_reporting(profile: &mut Node, notes: &mut Vec<String>) {
    let mut drop = |table: &mut Node, name: &str, instead: &str| {
        notes.extend(
            table
                .take(name)
                .map(|it| format!("{}: {name} is not carried over; {instead}", it.origin)),
        );
    };
    const DUMP: &str = "`xgen sample` lists the requests";
    drop(profile, "stats", "every latency is recorded, and the JSON has each second's");
    drop(profile, "request_dump", DUMP);
    let groups = profile.find_mut("traffic_groups").map(Node::items_mut).unwrap_or_default();
    groups.iter_mut().for_each(|group| drop(group, "request_dump", DUMP));
    if let Some(output) = profile.find_mut("output") {
        drop(output, "request_dump", DUMP);
        drop(output, "html", "-o NAME.html writes a page");
        if output.find("format").and_then(Node::written).is_some_and(|it| same_name(it, "both")) {
            drop(output, "format", "the file's extension decides, and -o can name several files");
        }
    }
}

/// The nodes become seeds, since the cluster itself says which has which slots.
fn cluster(group: &mut Node, config: Option<Node>, notes: &mut Vec<String>) -> Result<()> {
    let is_cluster = |it: &&mut Node| it.written().is_some_and(|it| same_name(it, "redis-cluster"));
    let Some(protocol) = group.find_mut("protocol").filter(is_cluster) else {
        let unused =
            |it: Node| it.origin.error("redis_cluster: needs protocol = \"redis-cluster\"");
        return config.map_or(Ok(()), |it| Err(unused(it)));
    };
    let origin = protocol.origin.clone();
    *protocol = Node::of("redis", &origin);
    let mut nodes = config.and_then(|mut it| it.take("nodes"));
    let nodes = nodes.as_mut().map(Node::items_mut).unwrap_or_default();
    let seeds = Vec::from_iter(nodes.iter_mut().filter_map(|it| it.take("address")));
    if let Some(each) = group.find_mut("connections_per_thread").filter(|_| !seeds.is_empty())
        && let Some(all) = each.written().and_then(units::integer)
    {
        *each = Node::of((all / seeds.len() as i128).max(1), &each.origin);
    }
    match group.take("target") {
        Some(address) if address.written().is_some() && seeds.is_empty() => {
            group.put("target.address", address)?
        }
        Some(table) if table.written().is_none() => group.put("target", table)?,
        _ => {}
    }
    if !seeds.is_empty() {
        notes.push(format!(
            "{origin}: the nodes are seeds, and their slots are read from the cluster"
        ));
        group.find_mut("target").into_iter().for_each(|it| it.discard("address"));
        group.put("target.addresses", Node::new(Value::List(seeds), origin.clone()))?;
    }
    group.put("target.placement", Node::of("cluster", &origin))
}

fn workload(mut config: Node, notes: &mut Vec<String>) -> Result<Node> {
    for (old, new) in [
        ("operation", "operations.operation"),
        ("method", "http.method"),
        ("path", "http.path"),
        ("host", "http.headers.Host"),
        ("body_size", "value_size"),
        ("put_columns", "operations.columns"),
    ] {
        config.take(old).map_or(Ok(()), |node| config.put(new, node))?;
    }
    if let Some(import) = config.take("data_import") {
        notes.push(format!("{}: data_import is left out, as Xylem never uses it", import.origin));
    }
    if let Some(scan) = config.take("scan") {
        config.put("operations.params", scan)?;
    }
    if let Some(size) = config.take("message_size")
        && size.written().and_then(units::bytes) != Some(ECHO_LEN)
    {
        notes.push(format!(
            "{}: a message has {ECHO_LEN} bytes whatever message_size says, as in Xylem",
            size.origin
        ));
    }
    if config.find("keys").is_none() {
        config.put("keys.strategy", Node::of("sequential", &config.origin))?;
    }
    if let Some(random) = config.take("random_data") {
        let flag = random.written().and_then(units::flag);
        let flag = flag.ok_or_else(|| random.origin.error("random_data: give true or false"))?;
        config.put("compressible", Node::of(!flag, &random.origin))?;
    }
    if let Some(phase) = config.take("insert_phase") {
        preload(&mut config, phase, notes)?;
    }
    let has_ttl = config.find("ttl").is_some();
    let lift_parameters = |command: &mut Node| {
        lift_parameters(command)?;
        fit_command(command, has_ttl)
    };
    if let Some(operations) = config.find_mut("operations") {
        lift_parameters(operations)?;
        let commands = operations.find_mut("commands").map(Node::items_mut).unwrap_or_default();
        commands.iter_mut().try_for_each(lift_parameters)?;
    }
    Ok(config)
}

fn lift_parameters(command: &mut Node) -> Result<()> {
    match command.take("params") {
        Some(Node { value: Value::Table(entries), .. }) => {
            entries.into_iter().try_for_each(|(name, node)| command.put(&name, node))
        }
        Some(other) => Err(other.origin.error("params: give a table, such as { count = 5 }")),
        None => Ok(()),
    }
}

fn fit_command(command: &mut Node, has_ttl: bool) -> Result<()> {
    // To Xylem, an empty list is every column.
    if command
        .find("fields")
        .is_some_and(|it| matches!(&it.value, Value::List(items) if items.is_empty()))
    {
        command.take("fields");
    }
    let name = command.find("name").or(command.find("operation")).and_then(Node::written);
    if name.is_some_and(|it| same_name(it, "setex")) && !has_ttl && command.find("ttl").is_none() {
        command.put("ttl", Node::of(SETEX_TTL_S, &command.origin))?;
    }
    Ok(())
}

fn preload(workload: &mut Node, phase: Node, notes: &mut Vec<String>) -> Result<()> {
    let Value::Table(entries) = &phase.value else {
        return Err(phase.origin.error("insert_phase: give a table, such as {}, or leave it out"));
    };
    let number = |node: &Node| units::integer(node.written()?);
    for (name, given) in entries {
        let own = |name| workload.find("keys")?.find(name);
        let (usual, instead) = if same_name(name, "key_count") {
            (own("n").or(own("max")), "every key of the workload")
        } else if same_name(name, "value_size") {
            (own("value_size"), "values of the workload's sizes")
        } else {
            let message = format!("insert_phase.{name}: unknown key; use key_count or value_size");
            return Err(given.origin.error(message));
        };
        if usual.is_none() && same_name(name, "key_count") {
            notes.push(format!("{}: key_count is taken as the number of keys", given.origin));
            workload.put("keys.n", given.clone())?;
        } else if usual.and_then(number).is_none_or(|usual| Some(usual) != number(given)) {
            notes.push(format!(
                "{}: insert_phase.{name} is not carried over; the preload stores {instead}",
                given.origin
            ));
        }
    }
    workload.put("preload", Node::of(true, &phase.origin))
}

fn policy(group: &mut Node, mut policy: Node, notes: &mut Vec<String>) -> Result<()> {
    let kind = policy.find("type").and_then(Node::written).unwrap_or_default().to_owned();
    if PATTERNS.iter().any(|pattern| same_name(pattern, &kind)) {
        return group.put("workload.pattern", policy);
    }
    if let Some(rate) = policy.take("rate") {
        notes.push(format!(
            "{}: the rate of a traffic_policy is the whole group's, not each connection's",
            rate.origin
        ));
        policy.put("total_rate", rate)?;
    }
    if same_name(&kind, "adaptive") {
        let connections = connections(group).ok_or_else(|| {
            policy.origin.error("adaptive: give the group's threads and connections_per_thread")
        })?;
        for name in ["initial_rate", "min_rate", "max_rate"] {
            if let Some(node) = policy.find_mut(name)
                && let Some(total) = node.written().and_then(units::rate)
            {
                *node = Node::of(total / connections, &node.origin);
            }
        }
        notes.push(format!(
            "{}: the adaptive rates are taken as the group's, and divided among its connections",
            policy.origin
        ));
    }
    group.put("policy", policy)
}

fn connections(group: &Node) -> Option<f64> {
    let Value::List(threads) = &group.find("threads")?.value else { return None };
    let each = units::number(group.find("connections_per_thread")?.written()?)?;
    Some(each * threads.len() as f64).filter(|&count| count >= 1.0)
}
