//! A run's progress on standard error: a bar on a terminal, and plain lines anywhere else.

use std::io::{self, IsTerminal};
use std::time::Instant;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::console;
use crate::report::ProgressLines;
use crate::run::Progress;

#[derive(Default)]
pub struct Display {
    lines: ProgressLines,
    bar: Option<ProgressBar>,
}

impl Display {
    pub fn show(&mut self, progress: &Progress<'_>) {
        let draws = io::stderr().is_terminal() && log::log_enabled!(log::Level::Info);
        match *progress {
            Progress::Preload { stored, total } if draws && stored < total => {
                self.bar
                    .get_or_insert_with(|| bar("preloading", "keys", total))
                    .set_position(stored);
            }
            _ => {
                self.bar = None;
                if let Some(line) = self.lines.line(progress, Instant::now()) {
                    console::inform(&(line + "\n"));
                }
            }
        }
    }
}

/// It draws only on a terminal, and is cleared when dropped.
pub fn bar(doing: &str, unit: &str, total: u64) -> ProgressBar {
    let template =
        format!("{doing} {{wide_bar}} {{human_pos}} of {{human_len}} {unit}, {{eta}} left");
    let style = ProgressStyle::with_template(&template).expect("the template is well-formed");
    ProgressBar::new(total).with_style(style).with_finish(ProgressFinish::AndClear)
}
