//! `xgen compare`.

use std::path::{Path, PathBuf};

use anyhow::anyhow;
use clap::{ValueEnum, ValueHint};

use super::report::{Saved, write_all};
use crate::cli::output::console;
use crate::profile::Output;
use crate::report::compare::{self, Comparison, Rule};
use crate::report::comparison_page;
use crate::run::Error;

#[derive(clap::Args)]
pub struct Args {
    /// Results written by -o NAME.json; the others are compared with the first
    #[arg(required = true, num_args = 2.., value_name = "RESULT", value_hint = ValueHint::FilePath)]
    results: Vec<PathBuf>,

    /// Exit 1 on this change: 'p99>+10%', 'p50>+20us', 'rate<-5%', 'errors>+0.1%', or for searches
    /// 'peak<-5%'; if the runs had --repeat, only if it also exceeds their noise; repeatable
    #[arg(long = "fail-if", value_name = "CHANGE", value_parser = Rule::parse)]
    rules: Vec<Rule>,

    /// What to print
    #[arg(long, value_enum, default_value_t, ignore_case = true)]
    format: Format,

    /// Also write a .txt, .md, .json or .html file, or with - print JSON; repeatable
    #[arg(short, long = "output", value_name = "FILE", value_hint = ValueHint::FilePath)]
    outputs: Vec<PathBuf>,
}

#[derive(Clone, Copy, Default, ValueEnum)]
enum Format {
    #[default]
    #[value(alias = "txt")]
    Text,
    #[value(alias = "md")]
    Markdown,
    Json,
    Html,
}

impl Format {
    fn of_file(path: &Path) -> anyhow::Result<Self> {
        let extension = path.extension().unwrap_or_default().to_string_lossy();
        let extension = if path.as_os_str() == Output::STDOUT { "json" } else { &extension };
        Self::from_str(extension, true).map_err(|_| {
            anyhow!("-o {}: end the name in .txt, .md, .json or .html", path.display())
        })
    }

    fn render(self, comparison: &Comparison) -> String {
        match self {
            Self::Text => compare::text(comparison, true),
            Self::Markdown => compare::markdown(comparison),
            Self::Json => compare::json(comparison),
            Self::Html => comparison_page(comparison),
        }
    }
}

pub fn run(args: &Args) -> Result<(), Error> {
    let saved = Saved::read(&args.results)?;
    let results = saved.named();
    let comparison = Comparison::new(&results, &args.rules);
    let render = |path: &Path| Ok(Format::of_file(path)?.render(&comparison));
    let stream = write_all(&args.outputs, &args.results, render)?;
    console::show(stream, &args.format.render(&comparison)).map_err(Error::Failed)?;
    match comparison.checks.iter().find(|check| !check.passed) {
        Some(check) => Err(Error::Failed(anyhow!("the gate failed: {}", check.finding))),
        None => Ok(()),
    }
}
