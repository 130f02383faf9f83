//! Profile keys. The schema comes from the same table as the checks on a profile.

use serde_json::Value;

use crate::program::{expect_exit, xgen};

/// The alternatives that the schema offers at this path.
fn lookup<'a>(schema: &'a Value, path: &[&str]) -> Vec<&'a Value> {
    if let Some(alternatives) = schema["anyOf"].as_array() {
        let own = path.is_empty().then_some(schema);
        return alternatives.iter().flat_map(|it| lookup(it, path)).chain(own).collect();
    }
    let child = match path.first() {
        None => return vec![schema],
        Some(&"[]") => &schema["items"],
        Some(&"*") => &schema["additionalProperties"],
        Some(&name) => &schema["properties"][name],
    };
    if child.is_object() { lookup(child, &path[1..]) } else { Vec::new() }
}

fn list(value: &Value) -> &[Value] {
    value.as_array().map_or(std::slice::from_ref(value), Vec::as_slice)
}

/// Whether `new` takes all that `old` did, and has the same default.
fn is_as_wide(new: &Value, old: &Value) -> bool {
    let is_subset = |part, whole| list(part).iter().all(|it| list(whole).contains(it));
    old.as_object().unwrap().iter().all(|(rule, was)| match (rule.as_str(), &new[rule]) {
        ("enum", Value::Null) if new["type"] == "string" => list(was).iter().all(Value::is_string),
        ("type" | "enum", is) => is_subset(was, is),
        ("default", is) => is == was,
        (_, Value::Null) => true,
        ("required", is) => is_subset(is, was),
        ("minimum" | "minItems", is) => is.as_f64() <= was.as_f64(),
        ("maximum", is) => is.as_f64() >= was.as_f64(),
        _ => panic!("the fixture has an unknown rule, {rule}"),
    })
}

#[test]
fn every_key_keeps_its_types_values_and_default() {
    let schema: Value = serde_json::from_str(&expect_exit(&mut xgen("schema"), 0)).unwrap();
    let is_kept = |line: &str| {
        let (path, rules) = line.split_once(' ').unwrap();
        let old = serde_json::from_str(rules).unwrap();
        let path: Vec<_> = path.split_terminator('.').filter(|it| !it.is_empty()).collect();
        lookup(&schema, &path).into_iter().any(|new| is_as_wide(new, &old))
    };
    let lines = include_str!("../release-0.1/profile-keys.txt").lines();
    let broken: Vec<_> = lines.filter(|line| !line.starts_with('#') && !is_kept(line)).collect();
    assert!(broken.is_empty(), "these no longer hold: {broken:#?}");
}
