//! A scenario that is written as operations.

use xgen_codec::HttpMethod;

use super::texts::{Variables, check_head, method, outline};
use super::{accounts, reach};
use crate::profile::resolve::checks::check_distinct;
use crate::profile::syntax::error::Result;
use crate::profile::syntax::tree::Node;
use crate::workload::scenario::{
    Action, Capture, Escape, MAX_VARIABLE_LEN, Needle, Piece, Scenario, Script, Secret, Step, Text,
    Think, Transitions, percent_encoded,
};

const FORM: &str = "application/x-www-form-urlencoded";
const EXIT: &str = "exit";

fn entries<'a>(table: &'a Node, name: &str) -> &'a [(String, Node)] {
    table.get(name).map(Node::entries).unwrap_or_default()
}

fn items<'a>(table: &'a Node, name: &str) -> &'a [Node] {
    table.get(name).map(Node::items).unwrap_or_default()
}

pub fn read(
    table: &Node,
    mut scenario: Scenario,
    count: Option<&Node>,
    notes: &mut Vec<String>,
) -> Result<Scenario> {
    let operations = items(table, "operations");
    check_distinct(operations.iter().map(|it| &it["name"]), "give each operation its own name")?;
    check_distinct(items(table, "columns").iter(), "give each column its own name")?;
    scenario.rows = operations.iter().map(|it| it["name"].text().to_owned()).collect();
    let variables = variables(table, scenario.secret.as_ref())?;
    let reader = Reader { table, variables, rows: &scenario.rows };
    scenario.actions = operations
        .iter()
        .enumerate()
        .map(|(row, it)| reader.action(row, it))
        .collect::<Result<_>>()?;
    let first = table.get("first").map(|it| reader.transitions(it)).transpose()?;
    let reach = reach::walk(&scenario.actions, first.as_ref(), reader.variables.columns);
    if let Some(count) = count.filter(|_| reach.is_endless && table.get("session_length").is_none())
    {
        return Err(count.error("counts sessions, and these never end; give scenario.session_length, an exit or a duration"));
    }
    if let Some(index) = reach.unreachable {
        return Err(operations[index]["name"].error(
            "no user can reach this operation; check its weight, what it requires, and the tables that lead to it",
        ));
    }
    let record = operations.iter().find_map(|it| it.get("record"));
    if let (Some(one), None) | (None, Some(one)) = (record, table.get("record_file")) {
        return Err(
            one.error("an operation's record and scenario.record_file go together; give both")
        );
    }
    scenario.variables = reader.variables.count();
    scenario.accounts = accounts::read(
        table,
        &Vec::from_iter(items(table, "columns").iter().map(Node::text)),
        notes,
    )?;
    scenario.script = Script::Mix { first, length: table.get("session_length").map(Node::integer) };
    Ok(scenario)
}

fn variables(table: &Node, secret: Option<&Secret>) -> Result<Variables> {
    let mut variables = Variables::default();
    variables.has_secret = secret.is_some_and(|it| it.0.len() <= MAX_VARIABLE_LEN);
    items(table, "columns")
        .iter()
        .try_for_each(|column| variables.declare(column.text(), column))?;
    variables.columns = variables.count();
    for operation in items(table, "operations") {
        let captures = items(operation, "requests").iter().flat_map(|it| entries(it, "capture"));
        let mut declared =
            entries(operation, "let").iter().chain(entries(operation, "then")).chain(captures);
        declared.try_for_each(|(name, node)| variables.declare(name, node))?;
    }
    Ok(variables)
}

fn think(table: &Node) -> Result<Think> {
    match ["time", "mean", "min", "max"].map(|name| table.get(name).map(Node::duration)) {
        [Some(time), None, None, None] => Ok(Think::Fixed(time)),
        [None, Some(mean), None, None] => Ok(Think::Exponential(mean)),
        [None, None, Some(min), Some(max)] if min <= max => Ok(Think::Uniform(min, max)),
        _ => Err(table.error("give a time, a mean, or a min and a max that is no smaller")),
    }
}

fn needle(node: &Node) -> Result<Needle> {
    Needle::new(node.text()).ok_or_else(|| node.error("is empty; give the text to look for"))
}

struct Reader<'a> {
    table: &'a Node,
    variables: Variables,
    rows: &'a [String],
}

impl Reader<'_> {
    fn action(&self, row: usize, operation: &Node) -> Result<Action> {
        let requests = items(operation, "requests");
        if requests.iter().all(|request| request.get("when").is_some()) {
            return Err(requests[0]["when"]
                .error("every request has conditions; use the operation's requires"));
        }
        let assignments = |name| {
            let assignment = |(name, node): &(String, Node)| {
                Ok((self.variables.index(name, node)?, self.variables.text(node, Escape::None)?))
            };
            entries(operation, name).iter().map(assignment).collect::<Result<_>>()
        };
        Ok(Action {
            row,
            steps: requests.iter().map(|request| self.step(request)).collect::<Result<_>>()?,
            weight: operation["weight"].number(),
            next: operation.get("next").map(|it| self.transitions(it)).transpose()?,
            requires: self.variables.conditions(operation.get("requires"))?,
            before: assignments("let")?,
            after: assignments("then")?,
            record: operation
                .get("record")
                .map(|it| self.variables.text(it, Escape::Word))
                .transpose()?,
            think: operation
                .get("think")
                .or(self.table.get("think"))
                .map(think)
                .transpose()?
                .unwrap_or_default(),
            limit: operation.get("limit").map(Node::duration),
        })
    }

    fn transitions(&self, table: &Node) -> Result<Transitions> {
        let mut transitions = Transitions { weights: vec![0.0; self.rows.len()], exit: 0.0 };
        for (name, weight) in table.entries() {
            match self.rows.iter().position(|row| row == name) {
                Some(index) => transitions.weights[index] = weight.number(),
                None if name == EXIT => transitions.exit = weight.number(),
                None => {
                    return Err(weight.error(format!(
                        "no operation has this name; use {EXIT} or one of {}",
                        self.rows.join(", ")
                    )));
                }
            }
        }
        Ok(transitions)
    }

    fn step(&self, request: &Node) -> Result<Step> {
        let mut step = Step::get(self.variables.text(&request["path"], Escape::Percent)?);
        if let Some(Piece::Value(_, escape)) = step.path.0.first_mut() {
            *escape = Escape::Path;
        }
        check_head(&outline(&step.path), &[]).map_err(|cause| request["path"].error(cause))?;
        let mut outlines = Vec::new();
        for (name, node) in entries(request, "headers") {
            let value = self.variables.text(node, Escape::Header)?;
            outlines.push((name.clone(), outline(&value)));
            check_head("/", &outlines).map_err(|cause| node.error(cause))?;
            step.headers.push((name.clone(), value));
        }
        let content_type =
            outlines.iter().find(|(name, _)| name.eq_ignore_ascii_case("content-type"));
        step.body = self.body(request, content_type.map(|(_, value)| value.to_lowercase()))?;
        if request.get("form").is_some() && content_type.is_none() {
            step.headers.push(("Content-Type".into(), Text::literal(FORM)));
        }
        let implied = if step.body.is_some() { HttpMethod::Post } else { HttpMethod::Get };
        step.method = request.get("method").and_then(|it| method(it.text())).unwrap_or(implied);
        step.when = self.variables.conditions(request.get("when"))?;
        step.in_burst = request["burst"].flag();
        step.follows_redirects = request.get("redirects").map_or(!step.in_burst, Node::flag);
        if step.in_burst && step.follows_redirects {
            return Err(request["redirects"]
                .error("a request in a burst cannot follow redirects; remove one of them"));
        }
        step.statuses = items(request, "status").iter().map(|it| it.integer() as u16).collect();
        for (name, is_wanted) in [("contains", true), ("lacks", false)] {
            for text in items(request, name) {
                step.checks.push((needle(text)?, is_wanted));
            }
        }
        step.captures = entries(request, "capture")
            .iter()
            .map(|(name, it)| self.capture(name, it))
            .collect::<Result<_>>()?;
        Ok(step)
    }

    fn body(&self, request: &Node, content_type: Option<String>) -> Result<Option<Text>> {
        let form = match (request.get("form"), request.get("body")) {
            (None, None) => return Ok(None),
            (Some(form), None) => form,
            (Some(_), Some(body)) => {
                return Err(body.error("the request has a form too; keep one of them"));
            }
            (None, Some(body)) => {
                let escape = match content_type {
                    Some(kind) if kind.contains("json") => Escape::Json,
                    Some(kind) if kind.contains(FORM) => Escape::Percent,
                    _ => Escape::None,
                };
                return self.variables.text(body, escape).map(Some);
            }
        };
        let mut pieces = Vec::new();
        for (name, value) in form.entries() {
            let separator = if pieces.is_empty() { "" } else { "&" };
            pieces.push(Piece::Literal(format!("{separator}{}=", percent_encoded(name))));
            pieces.extend(self.variables.text(value, Escape::Percent)?.0.into_iter().map(
                |piece| match piece {
                    Piece::Literal(text) => Piece::Literal(percent_encoded(&text)),
                    value => value,
                },
            ));
        }
        Ok(Some(Text(pieces)))
    }

    fn capture(&self, name: &str, table: &Node) -> Result<Capture> {
        Ok(Capture {
            variable: self.variables.index(name, table)?,
            name: name.into(),
            header: table.get("header").map(|it| it.text().to_owned()),
            after: items(table, "after").iter().map(needle).collect::<Result<_>>()?,
            before: table.get("before").map(needle).transpose()?,
            is_optional: table["optional"].flag(),
        })
    }
}
