//! The profile's keys as a JSON Schema, for editors.

use serde_json::{Map, Value, json};

use super::grammar::{Absent, Key, Kind, RATES, Table};
use super::tables::PROFILE;

pub fn schema() -> Value {
    let head =
        json!({ "$schema": "http://json-schema.org/draft-07/schema#", "title": "xgen profile" });
    merged(head, of_table(&PROFILE))
}

fn of_table(table: &Table) -> Value {
    let mut properties = Map::new();
    for key in table.keys {
        properties.extend(key.names().map(|name| (name.to_owned(), of_key(key, table))));
    }
    let always_required =
        |key: &&Key| matches!(key.absent, Absent::Required) && key.only.is_empty();
    let required: Vec<_> = table.keys.iter().filter(always_required).map(|key| key.name).collect();
    let object = json!({
        "type": "object",
        "properties": properties,
        "required": required,
        "additionalProperties": false,
    });
    match table.keys.iter().find(|key| Some(key.name) == table.shorthand) {
        Some(key) => {
            let tag = table.tag.and_then(|tag| table.key(tag)).map(|tag| of_kind(&tag.kind));
            json!({ "anyOf": Vec::from_iter([object, of_kind(&key.kind)].into_iter().chain(tag)) })
        }
        None => object,
    }
}

fn of_key(key: &Key, table: &Table) -> Value {
    let condition = match table.tag.filter(|_| !key.only.is_empty()) {
        Some(tag) => format!(" Only when {tag} is {}.", key.only.join(" or ")),
        None => String::new(),
    };
    let mut schema = json!({ "description": format!("{}{condition}", key.doc) });
    if let Absent::Default(text) = key.absent {
        schema["default"] = serde_json::from_str(text).unwrap_or_else(|_| json!(text));
    }
    merged(schema, of_kind(&key.kind))
}

/// Numbers may also be strings, which carry units.
fn of_kind(kind: &Kind) -> Value {
    let range = |number: &str, min: Value, max: Value| json!({ "type": [number, "string"], "minimum": min, "maximum": max });
    match *kind {
        Kind::Text | Kind::Name => json!({ "type": "string" }),
        Kind::Flag => json!({ "type": "boolean" }),
        Kind::Integer(min, max) | Kind::Bytes(min, max) => range("integer", min.into(), max.into()),
        Kind::Number(min, max) => range("number", min.into(), max.into()),
        Kind::Rate => range("number", json!(RATES.start()), json!(RATES.end())),
        Kind::RateOrZero => range("number", json!(0), json!(RATES.end())),
        Kind::Duration(min, max) => {
            range("number", min.as_secs_f64().into(), max.as_secs_f64().into())
        }
        Kind::Choice(choices) => json!({ "enum": choices }),
        Kind::Protocol => json!({ "enum": ([kind.choices(), vec!["memcached"]].concat()) }),
        Kind::List(item) => json!({ "type": "array", "minItems": 1, "items": of_kind(item) }),
        Kind::OneOrMore(item) => json!({ "anyOf": [of_kind(&Kind::List(item)), of_kind(item)] }),
        Kind::Table(table) => of_table(table),
        Kind::Map(item) => json!({ "type": "object", "additionalProperties": of_kind(item) }),
    }
}

fn merged(mut object: Value, more: Value) -> Value {
    if let (Value::Object(object), Value::Object(more)) = (&mut object, more) {
        object.extend(more);
    }
    object
}
