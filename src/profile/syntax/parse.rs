//! TOML, or the JSON of an earlier run, as a tree.

use std::path::Path;

use toml::de::{DeTable, DeValue};

use super::error::{Error, Origin, Result};
use super::text::line_at;
use super::tree::{Node, Value};

pub fn document(text: &str, path: &Path) -> Result<Node> {
    if text.trim_start().starts_with('{') {
        return json_document(text, path);
    }
    let line_ends: Vec<usize> = text.match_indices('\n').map(|(offset, _)| offset).collect();
    let origin_at =
        |offset| Origin::file(path, Some(1 + line_ends.partition_point(|&end| end < offset)));
    let table = DeTable::parse(text).map_err(|error| syntax_error(&error, text, path))?;
    let value = from_toml(&DeValue::Table(table.into_inner()), &origin_at);
    Ok(Node::new(value, Origin::file(path, None)))
}

fn syntax_error(error: &toml::de::Error, text: &str, path: &Path) -> Error {
    let line = error.span().map(|span| line_at(text.as_bytes(), span.start));
    let content = line.and_then(|line| text.lines().nth(line - 1)).unwrap_or_default();
    // The line is not quoted, since it may hold a password.
    let before = error.span().and_then(|span| text.get(..span.start)).unwrap_or_default();
    let column = 1 + before.chars().rev().take_while(|&c| c != '\n').count();
    let remedy = if content.contains(['“', '”', '‘', '’']) {
        "use straight quotes"
    } else if content.contains(|c: char| c.is_whitespace() && !c.is_ascii()) {
        "replace the no-break or other special space with a plain one"
    } else if content.starts_with("```") {
        "remove the Markdown fences"
    } else if content.contains('\\') {
        "put text with backslashes in 'single quotes'"
    } else {
        "write each key once, as key = value, with text and units in quotes (\"30s\")"
    };
    Origin::file(path, line)
        .error(format!("not TOML: {} at column {column}; {remedy}", error.message()))
}

/// Parses the value of a `--set`. Anything but a TOML string, array or table is taken as plain
/// text.
pub fn value(text: &str, origin: &Origin) -> Node {
    let value = match DeValue::parse(text.trim()).map(toml::Spanned::into_inner) {
        Ok(value @ (DeValue::String(_) | DeValue::Array(_) | DeValue::Table(_))) => {
            from_toml(&value, &|_| origin.clone())
        }
        _ => Value::Text(text.to_owned()),
    };
    Node::new(value, origin.clone())
}

fn from_toml(value: &DeValue<'_>, origin_at: &dyn Fn(usize) -> Origin) -> Value {
    let node = |value, offset| Node::new(from_toml(value, origin_at), origin_at(offset));
    match value {
        DeValue::String(text) => Value::Text(text.to_string()),
        DeValue::Integer(integer) => Value::Text(integer.to_string()),
        DeValue::Float(float) => Value::Text(float.to_string()),
        DeValue::Boolean(flag) => Value::Text(flag.to_string()),
        DeValue::Datetime(time) => Value::Text(time.to_string()),
        DeValue::Array(items) => {
            Value::List(items.iter().map(|item| node(item.get_ref(), item.span().start)).collect())
        }
        DeValue::Table(table) => {
            let mut entries: Vec<_> = table.iter().collect();
            entries.sort_by_key(|(name, _)| name.span().start);
            let entries = entries.into_iter().map(|(name, value)| {
                (name.get_ref().to_string(), node(value.get_ref(), name.span().start))
            });
            Value::Table(entries.collect())
        }
    }
}

/// A profile in JSON, or a result file, which holds one.
fn json_document(text: &str, path: &Path) -> Result<Node> {
    let json: serde_json::Value = serde_json::from_str(text).map_err(|error| {
        let message = format!("not JSON: {error}; give a TOML profile or a whole result file");
        Origin::file(path, Some(error.line())).error(message)
    })?;
    let profile = json.get("format").and(json.get("profile")).unwrap_or(&json);
    Ok(from_json(profile, &Origin::file(path, None)))
}

pub fn from_json(json: &serde_json::Value, origin: &Origin) -> Node {
    use serde_json::Value as Json;
    let value = match json {
        Json::String(text) => Value::Text(text.clone()),
        Json::Array(items) => {
            Value::List(items.iter().map(|item| from_json(item, origin)).collect())
        }
        Json::Object(entries) => {
            let present = entries.iter().filter(|(_, value)| !value.is_null());
            Value::Table(present.map(|(name, v)| (name.clone(), from_json(v, origin))).collect())
        }
        scalar => Value::Text(scalar.to_string()),
    };
    Node::new(value, origin.clone())
}
