//! Protocol-specific settings, and the greeting that a new connection sends.

use xgen_codec::{Command, Greeting, Operation, Protocol};

use super::paths;
use super::scope::{Scope, each_mut, each_workload, scopes};
use super::servers::hashed;
use crate::profile::schema::validate::{one_of, reject_inapplicable};
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::{Node, Value};
use crate::profile::{Overrides, Transport};

const REDIS_KEYS: [&str; 4] = ["resp", "username", "password", "database"];
/// Those of them that memcached has too.
const LOGIN_KEYS: [&str; 2] = ["username", "password"];

fn is_memcached(protocol: Protocol) -> bool {
    protocol.name().starts_with("memcached")
}

pub fn named(name: &Node) -> Protocol {
    let named = Protocol::ALL.iter().find(|protocol| protocol.name() == name.text());
    *named.expect("the schema's choices are Protocol::ALL")
}

/// Refuses the settings that no group's protocol has, and fills in the defaults of the others.
pub fn normalize(profile: &mut Node, notes: &mut Vec<String>) -> Result<()> {
    let protocols: Vec<Node> =
        scopes(profile).iter().filter_map(|it| it.protocol().ok()).cloned().collect();
    let Some(first) = protocols.first() else { return Ok(()) };
    note_unused_by_group(profile, &protocols, notes);
    let count = |protocol| protocols.iter().filter(|name| named(name) == protocol).count();
    let reject = |table: &mut Node, key, protocol: Protocol, notes: &mut _| match table.remove(key)
    {
        Some(entry) => reject_inapplicable(&entry, first, &[protocol.name()], notes),
        None => Ok(()),
    };
    let has_memcached = protocols.iter().any(|name| is_memcached(named(name)));
    each_mut(profile, "target", |target| {
        if count(Protocol::Redis) == 0 {
            // A login in a file is not sent to memcached if a flag has chosen that.
            let logs_in = |it: &&Node| !first.origin.overrides(&it.origin);
            let login = LOGIN_KEYS.iter().find_map(|key| target.get(key));
            let logs_in = has_memcached && login.filter(logs_in).is_some();
            return REDIS_KEYS
                .into_iter()
                .filter(|key| !(logs_in && LOGIN_KEYS.contains(key)))
                .try_for_each(|key| reject(target, key, Protocol::Redis, notes));
        }
        target.fill("resp", Value::Integer(2));
        Ok(())
    })?;
    let (http, echo) = (count(Protocol::Http), count(Protocol::XylemEcho));
    each_workload(profile, |workload| {
        if http == 0 {
            reject(workload, "http", Protocol::Http, notes)?;
        } else {
            default_request(workload)?;
        }
        let operations = &mut workload["operations"];
        if http == protocols.len() {
            return only_http(operations, first, notes);
        }
        // If xylem-echo is mixed with another protocol, no one default fits, so each group picks
        // its own later.
        if operations["strategy"].text() == "fixed" && (echo == 0 || echo + http == protocols.len())
        {
            operations.fill("operation", Value::Text(default_operation(echo > 0).to_owned()));
        }
        Ok(())
    })
}

/// Warns about a group's own settings that its protocol does not use. Inherited settings get no
/// warning, since they are meant for other groups.
fn note_unused_by_group(profile: &Node, protocols: &[Node], notes: &mut Vec<String>) {
    let takes = |protocol, key| match key {
        "operations" => protocol != Protocol::Http,
        "http" => protocol == Protocol::Http,
        "username" | "password" if is_memcached(protocol) => true,
        _ => protocol == Protocol::Redis,
    };
    let keys = REDIS_KEYS.map(|key| ("target", key)).into_iter();
    for (table, key) in keys.chain([("workload", "operations"), ("workload", "http")]) {
        if !protocols.iter().any(|name| takes(named(name), key)) {
            continue;
        }
        for scope in scopes(profile) {
            let own = scope.group.get(table).and_then(|table| table.get(key));
            let (Some(own), Ok(protocol)) = (own, scope.protocol()) else { continue };
            if let Some(entry) = first_own(key, own, profile[table].get(key))
                && !takes(named(protocol), key)
            {
                notes.push(format!(
                    "{} ({}) is unused, since that group speaks {}",
                    entry.key,
                    entry.origin,
                    protocol.text()
                ));
            }
        }
    }
}

/// The first value under `own` that is neither a default nor a copy of one under `shared`.
fn first_own<'a>(name: &str, own: &'a Node, shared: Option<&Node>) -> Option<&'a Node> {
    if let Value::Table(entries) = &own.value {
        let below = |name: &str| shared.and_then(|table| table.get(name));
        return entries.iter().find_map(|(name, entry)| first_own(name, entry, below(name)));
    }
    let is_copy = shared.is_some_and(|it| it.origin == own.origin && it.to_json() == own.to_json());
    (!is_copy && !is_default(name, own)).then_some(own)
}

/// Whether this is a default that normalization fills in. Those must not cause errors when a saved
/// profile is run with another protocol.
fn is_default(name: &str, entry: &Node) -> bool {
    match (name, &entry.value) {
        ("strategy", _) | ("resp", Value::Integer(2)) => true,
        (_, Value::Text(text)) => {
            matches!(
                (name, text.as_str()),
                ("operation", "get") | ("method", "GET") | ("path", "/")
            )
        }
        _ => false,
    }
}

pub fn default_operation(echoes: bool) -> &'static str {
    if echoes { "echo" } else { "get" }
}

fn default_request(workload: &mut Node) -> Result<()> {
    workload.fill("http", Value::Table(Vec::new()));
    let http = &mut workload["http"];
    http.fill("method", Value::Text("GET".to_owned()));
    http["method"].value = Value::Text(http["method"].text().to_ascii_uppercase());
    let path = http.remove("path").filter(|it| it.text() != "/" || http.get("paths").is_none());
    match one_of(path, http.remove("paths"))? {
        Some(paths @ Node { value: Value::List(_), .. }) => http.insert("paths", paths),
        Some(path) => http.insert("path", path),
        None => http.fill("path", Value::Text("/".to_owned())),
    }
    match one_of(http.remove("body"), http.remove("body_file"))? {
        Some(mut file) if file.key.to_lowercase().ends_with("file") => {
            paths::make_absolute(&mut file)?;
            http.insert("body_file", file);
        }
        Some(body) => http.insert("body", body),
        None if ["POST", "PUT", "PATCH"].contains(&http["method"].text()) => {
            http.fill("body", Value::Text("__data__".to_owned()));
        }
        None => {}
    }
    // Results list the keys in one order, however they were given.
    for name in ["path", "paths", "headers", "body", "body_file"] {
        http.remove(name).into_iter().for_each(|entry| http.insert(name, entry));
    }
    Ok(())
}

/// Removes the operations of an HTTP workload, since `workload.http` says what is sent.
fn only_http(operations: &mut Node, protocol: &Node, notes: &mut Vec<String>) -> Result<()> {
    let given = operations.entries().iter().find(|(name, entry)| !is_default(name, entry));
    let Some((_, entry)) = given else {
        operations.remove("operation");
        return Ok(());
    };
    if !protocol.origin.overrides(&entry.origin) {
        return Err(entry.error(
            "http has no such operations; remove this, and set workload.http.method, as with -X POST",
        ));
    }
    reject_inapplicable(entry, protocol, &[], notes)?;
    operations.value = Value::Table(Vec::new());
    operations.fill("strategy", Value::Text("fixed".to_owned()));
    Ok(())
}

/// Returns each group's password and removes it from the tree, because the tree is saved in the
/// results.
pub fn take_passwords(
    profile: &mut Node,
    overrides: &Overrides,
    notes: &mut Vec<String>,
) -> Result<Vec<Option<String>>> {
    let of_group = |scope| match logs_in(profile, scope) {
        true => password(scope, overrides, notes),
        false => Ok(None),
    };
    let passwords = scopes(profile).into_iter().map(of_group).collect();
    each_mut(profile, "target", |target| {
        target.remove("password");
        Ok(())
    })?;
    passwords
}

/// Beside a Redis group, the login in `[target]` is Redis's, and memcached needs one of its own.
fn logs_in(profile: &Node, scope: Scope) -> bool {
    let speaks =
        |it: Scope, test: fn(Protocol) -> bool| it.protocol().is_ok_and(|it| test(named(it)));
    let is_redis = |it: Scope| speaks(it, |protocol| protocol == Protocol::Redis);
    let has_redis = scopes(profile).into_iter().any(is_redis);
    let has_own = |key: &&str| {
        let shared = profile["target"].get(key).filter(|_| has_redis);
        scope.target.get(key).is_some_and(|own| first_own(key, own, shared).is_some())
    };
    is_redis(scope) || (speaks(scope, is_memcached) && LOGIN_KEYS.iter().any(has_own))
}

fn password(
    scope: Scope,
    overrides: &Overrides,
    notes: &mut Vec<String>,
) -> Result<Option<String>> {
    let target = scope.target;
    let password = match (target.get("password"), &overrides.password) {
        (Some(given), from_environment)
            if from_environment.is_none() || given.origin.overrides(&Origin::Nowhere) =>
        {
            Some(given.text().to_owned())
        }
        (_, Some(from_environment)) => {
            notes.push("the password is that of XGEN_PASSWORD".to_owned());
            let not_text = || Origin::Nowhere.error("XGEN_PASSWORD is not UTF-8; set it again");
            Some(from_environment.to_str().ok_or_else(not_text)?.to_owned())
        }
        _ => None,
    };
    match (password.filter(|password| !password.is_empty()), target.get("username")) {
        (None, Some(user)) => {
            Err(user.error("needs a password; set target.password or XGEN_PASSWORD"))
        }
        (Some(_), None) if scope.protocol().is_ok_and(|it| is_memcached(named(it))) => {
            Err(Origin::Nowhere.error("memcached's password needs a user; set target.username"))
        }
        (password, _) => Ok(password),
    }
}

/// The commands that open a connection. Fails if the protocol does not support the transport.
pub fn greeting(
    scope: Scope,
    protocol: Protocol,
    transport: Transport,
    password: Option<&str>,
) -> Result<Vec<Command>> {
    let target = scope.target;
    let mut greeting = Greeting::default();
    greeting.password = password.map(str::to_owned);
    greeting.user = password.and(target.get("username")).map(|user| user.text().to_owned());
    if protocol == Protocol::Redis {
        greeting.resp3 = target["resp"].integer() == 3;
        greeting.database = target.get("database").map_or(0, |number| number.integer() as u32);
    }
    let commands = greeting.commands(protocol, transport.framing());
    let mut commands = commands.map_err(|it| scope.transport().error(it))?;
    // A primary takes it too, so every connection can say it.
    if hashed::read_replicas(target) {
        let read_only = Operation::Custom("READONLY".into());
        commands.extend(Command::new(protocol, transport.framing(), &read_only));
    }
    Ok(commands)
}
