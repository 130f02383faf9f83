//! The result JSON.

use std::path::Path;

use anyhow::{Context, anyhow, bail};
use serde_json::Value;

use crate::profile;
use crate::stats::{FORMAT, Record, RunOutcome};

const NOT_A_RESULT: &str = "not a result of xgen; give a file written by -o NAME.json";

pub fn write(record: &Record) -> String {
    #[derive(serde::Serialize)]
    struct Document<'a> {
        outcome: RunOutcome,
        #[serde(flatten)]
        record: &'a Record,
    }
    let document = Document { outcome: RunOutcome::of(record), record };
    serde_json::to_string_pretty(&document).expect("every map's keys are strings") + "\n"
}

/// Reads a result, and checks that all its histograms decode. An error names the file.
pub fn read(path: &Path) -> anyhow::Result<Record> {
    parse(&profile::read_text(path)?).with_context(|| path.display().to_string())
}

pub fn parse(text: &str) -> anyhow::Result<Record> {
    let json: Value = serde_json::from_str(text).map_err(|cause| match text.trim_start() {
        "" => anyhow!("it is empty; give a file written by -o NAME.json"),
        text if !text.starts_with('{') => anyhow!(NOT_A_RESULT),
        _ if cause.is_eof() => anyhow!("it is cut short at line {}; copy it again", cause.line()),
        _ => anyhow!("not valid JSON: {cause}; use the file as xgen wrote it"),
    })?;
    match json["format"].as_u64() {
        Some(format) if format > FORMAT.into() => {
            bail!("its format is {format}, and this xgen reads up to {FORMAT}; use a newer xgen")
        }
        Some(1..) if json.get("total").is_some() => {}
        None if json.get("format").and(json.get("total")).is_some() => {
            bail!("its whole numbers were saved as text or decimals; use the file as xgen wrote it")
        }
        _ => bail!(NOT_A_RESULT),
    }
    let record: Record = serde_json::from_value(json)
        .map_err(|cause| anyhow!("it is damaged: {cause}; use the file as xgen wrote it"))?;
    crate::stats::check_measurements(&record.measurements)?;
    Ok(record)
}
