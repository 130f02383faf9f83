//! The everyday flags, each of which stands for a few keys of a profile.

use super::edit::{groups, list, set, set_in_workloads, table};
use super::url::request_path;
use crate::profile::schema::tables::MAX_THREADS;
use crate::profile::syntax::error::{Origin, Result};
use crate::profile::syntax::tree::{Node, Value};
use crate::profile::syntax::units;

/// The values as typed.
#[derive(Clone, Default, serde::Serialize, serde::Deserialize)]
pub struct Shortcuts {
    pub connections: Option<String>,
    pub threads: Option<String>,
    pub pipeline: Option<String>,
    pub requests: Option<String>,
    pub warmup: Option<String>,
    pub timeout: Option<String>,
    pub server_stats: bool,
    pub qos: Vec<String>,
    pub ratio: Option<String>,
    pub commands: Vec<String>,
    pub keys: Option<String>,
    pub key_dist: Option<String>,
    pub value_size: Option<String>,
    pub preload: bool,
    pub cluster: bool,
    pub read_replicas: bool,
    pub cache_aside: bool,
    pub trace: Option<String>,
    pub trace_format: Option<String>,
    pub speed: Option<String>,
    pub loops: bool,
    pub skip_damaged: bool,
    pub allow: Vec<String>,
    pub method: Option<String>,
    pub headers: Vec<String>,
    pub body: Option<String>,
    pub paths: Vec<String>,
}

/// Makes nodes that come from flags with this place in the order of overriding.
#[derive(Clone, Copy)]
struct Flags(usize);

impl Flags {
    fn origin(self, text: String) -> Origin {
        Origin::Flag { text: text.into(), order: self.0 }
    }

    fn node(self, name: &str, value: &str) -> Node {
        Node::of(value, &self.origin(format!("{name} {value}")))
    }

    fn given(self, name: &str, value: &Option<String>) -> Option<Node> {
        value.as_ref().map(|value| self.node(name, value))
    }

    fn switch(self, name: &str, is_on: bool) -> Option<Node> {
        is_on.then(|| Node::of(true, &self.origin(name.into())))
    }
}

impl Shortcuts {
    pub(super) fn apply(&self, profile: &mut Node, order: usize) -> Result<()> {
        let flags = Flags(order);
        for (key, value) in [
            ("experiment.requests", flags.given("-n", &self.requests)),
            ("experiment.warmup", flags.given("--warmup", &self.warmup)),
            ("experiment.server_stats", flags.switch("--server-stats", self.server_stats)),
            ("target.timeout", flags.given("--timeout", &self.timeout)),
            (
                "target.placement",
                (self.cluster || self.read_replicas)
                    .then(|| Node::of("cluster", &flags.origin("--cluster".into()))),
            ),
            ("target.cluster.read_replicas", flags.switch("--read-replicas", self.read_replicas)),
        ] {
            value.map_or(Ok(()), |value| set(profile, key, value))?;
        }
        for condition in &self.qos {
            let known = profile.find_mut("qos").and_then(|it| it.find_mut("conditions"));
            if let Some(only) = known.filter(|it| it.written().is_some()) {
                *only = list([only.clone()], &only.origin);
            }
            set(profile, "qos.conditions.+", flags.node("--qos", condition))?;
        }
        self.apply_to_groups(profile, flags)?;
        self.apply_to_http(profile, flags)?;
        self.apply_to_trace(profile, flags)?;
        let (strategy, theta) = flags.given("--key-dist", &self.key_dist).map(key_dist).unzip();
        for (key, value) in [
            ("operations", self.operations(flags)?),
            ("keys.strategy", strategy),
            ("keys.theta", theta.flatten()),
            ("keys.n", flags.given("--keys", &self.keys)),
            ("value_size", flags.given("--value-size", &self.value_size).map(value_size)),
            ("preload", flags.switch("--preload", self.preload)),
            ("cache_aside", flags.switch("--cache-aside", self.cache_aside)),
        ] {
            value.map_or(Ok(()), |value| set_in_workloads(profile, key, value))?;
        }
        Ok(())
    }

    fn apply_to_groups(&self, profile: &mut Node, flags: Flags) -> Result<()> {
        let count = groups(profile).len().max(1);
        let connections = flags.given("-c", &self.connections);
        if let Some(connections) = connections.as_ref().filter(|_| count > 1) {
            return Err(connections.origin.error(format!(
                "the profile has {count} groups; give each its own, as in \
                 --set traffic_groups.0.connections=8"
            )));
        }
        for (key, value) in [
            ("threads", flags.given("-t", &self.threads).map(thread_ids).transpose()?),
            ("connections", connections),
            ("max_pending_per_connection", flags.given("--pipeline", &self.pipeline)),
        ] {
            for (index, value) in (0..count).zip(value.iter().cycle()) {
                set(profile, &format!("traffic_groups.{index}.{key}"), value.clone())?;
            }
        }
        Ok(())
    }

    fn operations(&self, flags: Flags) -> Result<Option<Node>> {
        let commands = match (flags.given("--ratio", &self.ratio), &self.commands[..]) {
            (None, []) => return Ok(None),
            (Some(ratio), []) => sets_and_gets(&ratio)?,
            (None, texts) => commands(texts, flags),
            (Some(ratio), _) => {
                return Err(ratio.origin.error(
                    "--command gives the mix too; weigh the commands instead, as in \
                     --command '1:SET __key__ __data__' --command '10:GET __key__'",
                ));
            }
        };
        let origin = commands[0].origin.clone();
        let entries =
            [("strategy", Node::of("weighted", &origin)), ("commands", list(commands, &origin))];
        Ok(Some(table(entries, &origin)))
    }

    fn apply_to_trace(&self, profile: &mut Node, flags: Flags) -> Result<()> {
        let allowed = self.allow.iter().map(|name| flags.node("--allow", name));
        for (key, value) in [
            ("file", flags.given("--trace", &self.trace)),
            ("format", flags.given("--trace-format", &self.trace_format)),
            ("speed", flags.given("--speed", &self.speed)),
            ("loop", flags.switch("--loop", self.loops)),
            ("skip_damaged", flags.switch("--skip-damaged", self.skip_damaged)),
            ("allow", self.allow.first().map(|_| list(allowed, &flags.origin("--allow".into())))),
        ] {
            let Some(value) = value else { continue };
            let given = profile.find_mut("workload").and_then(|it| it.find_mut("trace"));
            if let Some(file) = given.filter(|it| it.written().is_some()) {
                *file = table([("file", file.clone())], &file.origin);
            }
            set(profile, &format!("workload.trace.{key}"), value)?;
        }
        Ok(())
    }

    fn apply_to_http(&self, profile: &mut Node, flags: Flags) -> Result<()> {
        let has = |profile: &Node, key| {
            profile.find("workload").and_then(|it| it.find("http")?.find(key)).is_some()
        };
        let method = flags.given("-X", &self.method);
        if let Some(body) = &self.body {
            let (key, node) = match body.strip_prefix('@') {
                Some(file) => {
                    ("http.body_file", Node::of(file, &flags.origin(format!("--body {body}"))))
                }
                None => ("http.body", Node::of(body, &flags.origin("--body …".into()))),
            };
            if method.is_none() && !has(profile, "method") {
                set_in_workloads(profile, "http.method", Node::of("POST", &node.origin))?;
            }
            set_in_workloads(profile, key, node)?;
        }
        if let Some(method) = method {
            // In a profile these methods send a random value unless told otherwise.
            let is_bare = ["POST", "PUT", "PATCH"].contains(&method.text().to_uppercase().as_str())
                && self.value_size.is_none()
                && !has(profile, "body")
                && !has(profile, "body_file");
            if is_bare {
                set_in_workloads(profile, "http.body", Node::of("", &method.origin))?;
            }
            set_in_workloads(profile, "http.method", method)?;
        }
        for (name, value) in headers(&self.headers, flags)? {
            set_in_workloads(profile, &format!("http.headers.{name}"), value)?;
        }
        let path = |text: &String| {
            let origin = flags.origin(format!("--path {text}"));
            let (weight, path) = weighted(text);
            let entries = [
                ("path", Node::of(request_path(path), &origin)),
                ("weight", Node::of(weight, &origin)),
            ];
            table(entries, &origin)
        };
        if !self.paths.is_empty() {
            let paths = list(self.paths.iter().map(path), &flags.origin("--path".into()));
            set_in_workloads(profile, "http.paths", paths)?;
        }
        Ok(())
    }
}

fn thread_ids(count: Node) -> Result<Node> {
    match units::integer(count.text()).filter(|it| (1..=MAX_THREADS.into()).contains(it)) {
        Some(number) => Ok(list((0..number).map(|id| Node::of(id, &count.origin)), &count.origin)),
        None => Err(count.origin.error(format!("give 1 to {MAX_THREADS} threads, as in -t 2"))),
    }
}

/// The strategy, and any exponent after a colon.
fn key_dist(given: Node) -> (Node, Option<Node>) {
    let (name, theta) =
        given.text().split_once(':').map_or((given.text(), None), |(name, it)| (name, Some(it)));
    let name = if name.eq_ignore_ascii_case("zipf") { "zipfian" } else { name };
    (Node::of(name, &given.origin), theta.map(|it| Node::of(it, &given.origin)))
}

/// `MIN-MAX` is a uniform range, and anything else is as in a profile.
fn value_size(given: Node) -> Node {
    let node = |text| Node::of(text, &given.origin);
    match given.text().split_once('-').filter(|(min, _)| units::bytes(min).is_some()) {
        Some((min, max)) => table(
            [("strategy", node("uniform")), ("min", node(min)), ("max", node(max))],
            &given.origin,
        ),
        None => given.clone(),
    }
}

fn sets_and_gets(ratio: &Node) -> Result<Vec<Node>> {
    let number = |text| units::number(text).filter(|&it| it >= 0.0);
    let weights = ratio.text().split_once(':').and_then(|(a, b)| number(a).zip(number(b)));
    let (sets, gets) = weights.filter(|(a, b)| a + b > 0.0).ok_or_else(|| {
        ratio.origin.error("give sets to gets as two numbers, not both 0, as in --ratio 1:10")
    })?;
    let origin = &ratio.origin;
    let command = |(name, weight)| {
        table([("name", Node::of(name, origin)), ("weight", Node::of(weight, origin))], origin)
    };
    Ok([("set", sets), ("get", gets)].map(command).into())
}

/// Takes a leading `WEIGHT:` off.
fn weighted(text: &str) -> (&str, &str) {
    let split = text.split_once(':').filter(|(weight, _)| units::number(weight).is_some());
    split.map_or(("1", text), |(weight, rest)| (weight, rest.trim_start()))
}

fn commands(texts: &[String], flags: Flags) -> Vec<Node> {
    let verbs = |text| {
        let commands = sequence(weighted(text).1).into_iter();
        Vec::from_iter(commands.filter_map(|it| it.split_whitespace().next()))
            .join("+")
            .to_lowercase()
    };
    let verbs: Vec<_> = texts.iter().map(|it| verbs(it)).collect();
    let command = |(at, text): (usize, &String)| {
        let (origin, (weight, text)) =
            (flags.origin(format!("--command '{text}'")), weighted(text));
        let node = |text: &str| Node::of(text, &origin);
        let send = list(sequence(text).into_iter().map(node), &origin);
        let mut command =
            table([("name", node("command")), ("weight", node(weight)), ("send", send)], &origin);
        // Each has a row of its own, also where several use the same verbs.
        if let earlier @ 1.. = verbs[..at].iter().filter(|it| **it == verbs[at]).count() {
            command.insert("label", node(&format!("{}-{}", verbs[at], earlier + 1)));
        }
        command
    };
    texts.iter().enumerate().map(command).collect()
}

/// Splits at each `;` that is not in a quoted word.
fn sequence(text: &str) -> Vec<&str> {
    let (mut quote, mut previous) = (None, ' ');
    let is_end = |letter: char| {
        let before = std::mem::replace(&mut previous, letter);
        match (quote, letter) {
            (None, '"' | '\'') if before.is_whitespace() || before == ';' => quote = Some(letter),
            (Some(mark), _) if mark == letter => quote = None,
            _ => {}
        }
        quote.is_none() && letter == ';'
    };
    text.split(is_end).map(str::trim).filter(|it| !it.is_empty()).collect()
}

/// Repeats of a name are joined, as HTTP allows. An origin shows no value, which may be secret.
fn headers(lines: &[String], flags: Flags) -> Result<Vec<(&str, Node)>> {
    let mut headers: Vec<(&str, Node)> = Vec::new();
    for line in lines {
        let is_name = |name: &str| !name.is_empty() && !name.contains([' ', '.']);
        let Some((name, value)) = line.split_once(':').filter(|it| is_name(it.0)) else {
            let example = "write a name, a colon and a value, as in -H 'Accept: text/html'";
            return Err(flags.origin("-H …".into()).error(example));
        };
        let gap = if name.eq_ignore_ascii_case("cookie") { "; " } else { ", " };
        match headers.iter_mut().find(|it| it.0.eq_ignore_ascii_case(name)) {
            Some((_, known)) => known.value = Value::Text([known.text(), value.trim()].join(gap)),
            None => headers
                .push((name, Node::of(value.trim(), &flags.origin(format!("-H '{name}: …'"))))),
        }
    }
    Ok(headers)
}
