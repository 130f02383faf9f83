//! A comparison as text, Markdown and JSON.

use serde_json::json;

use super::comparison::{Comparison, Figure};
use super::series::letter;
use super::settings::differences;
use crate::report::printable;
use crate::report::text::grid::{Rows, field, grid};

pub fn text(comparison: &Comparison, has_judgements: bool) -> String {
    let results = comparison.results;
    let names = results.iter().enumerate().map(|(at, it)| field(&letter(at), it.name));
    let figures = grid(&comparison.rows(has_judgements)) + &comparison.note();
    let figures = figures.lines().map(|line| format!("{}\n", line.trim_end()));
    let settings = differences(results).into_iter().skip(1).map(|row| {
        let values = row[1..].iter().enumerate().map(|(at, it)| format!("{} {it}", letter(at)));
        field("Differs", &format!("{}: {}", row[0], values.collect::<Vec<_>>().join(", ")))
    });
    let checks = comparison.checks.iter().map(|check| field("Gate", &check.line()));
    let mut sections: Vec<String> =
        vec![names.collect(), figures.collect(), settings.collect(), checks.collect()];
    sections.retain(|section| !section.is_empty());
    sections.join("\n")
}

pub fn markdown(comparison: &Comparison) -> String {
    let results = comparison.results;
    let checks = comparison.checks.iter().map(|check| format!("- {}\n", escaped(&check.line())));
    let names = results
        .iter()
        .enumerate()
        .map(|(at, it)| format!("- **{}**: {}\n", letter(at), escaped(it.name)));
    let gate = match comparison.has_passed() {
        _ if comparison.checks.is_empty() => String::new(),
        true => "**The gate passed.**\n".into(),
        false => "**The gate failed.**\n".into(),
    };
    let (figures, settings) = (table(&comparison.rows(true)), table(&differences(results)));
    let mut sections =
        vec![gate, checks.collect(), figures, comparison.note() + "\n", names.collect(), settings];
    sections.retain(|section| !section.is_empty());
    sections.join("\n")
}

/// Empty if there are only headings.
fn table(rows: &Rows) -> String {
    let line = |row: &Vec<String>| {
        format!("| {} |\n", Vec::from_iter(row.iter().map(|it| escaped(it))).join(" | "))
    };
    let [headings, rows @ ..] = &rows[..] else { return String::new() };
    let head = format!("{}|---|{}\n", line(headings), "--:|".repeat(headings.len() - 1));
    if rows.is_empty() { String::new() } else { head + &rows.iter().map(line).collect::<String>() }
}

fn escaped(text: &str) -> String {
    let escape = |letter: char| {
        "\\`*_[]<>|&~$@#!".contains(letter).then_some('\\').into_iter().chain([letter])
    };
    printable(text).chars().flat_map(escape).collect()
}

pub fn json(comparison: &Comparison) -> String {
    let figure = |Figure { metric, rate, cells }: &Figure| {
        let values = cells.iter().map(|(series, change)| {
            let series = series.as_ref()?;
            let mut value = json!(series.spread()?);
            value["lower_bound"] = series.mean.is_lower_bound.into();
            value["too_few_samples"] = series.mean.is_thin.into();
            value["change"] = json!(change);
            Some(value)
        });
        json!({ "figure": metric, "offered_per_s": rate, "results": Vec::from_iter(values) })
    };
    let settings = differences(comparison.results)
        .into_iter()
        .skip(1)
        .map(|row| (row[0].clone(), json!(row[1..])));
    let document = json!({
        "passed": comparison.has_passed(),
        "results": Vec::from_iter(comparison.results.iter().map(|it| it.name)),
        "checks": comparison.checks,
        "figures": Vec::from_iter(comparison.figures.iter().map(figure)),
        "settings": serde_json::Map::from_iter(settings),
    });
    format!("{document:#}\n")
}
