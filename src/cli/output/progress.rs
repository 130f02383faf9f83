//! A run's progress on standard error: a live view on a terminal, and plain lines anywhere else.

use std::io::{self, IsTerminal};
use std::net::SocketAddr;
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use super::console;
use super::metrics::Endpoint;
use crate::profile::Plan;
use crate::report::{LiveView, ProgressLines};
use crate::run::{Error, Progress};

pub struct Display {
    draws: bool,
    duration: Option<Duration>,
    lines: ProgressLines,
    preload: Option<ProgressBar>,
    live: Option<(ProgressBar, LiveView)>,
    metrics: Option<Endpoint>,
}

impl Display {
    pub fn new(plan: &Plan, prometheus: Option<SocketAddr>) -> Result<Self, Error> {
        let is_capable = std::env::var_os("TERM").is_some_and(|name| name != "dumb");
        Ok(Self {
            draws: io::stderr().is_terminal() && is_capable && log::log_enabled!(log::Level::Info),
            duration: plan.duration,
            lines: ProgressLines::default(),
            preload: None,
            live: None,
            metrics: prometheus.map(Endpoint::open).transpose().map_err(Error::Usage)?,
        })
    }

    pub fn show(&mut self, progress: &Progress<'_>) {
        if let (Some(metrics), Progress::Interval(interval)) = (&self.metrics, progress) {
            metrics.add(interval);
        }
        match *progress {
            Progress::Preload { stored, total } if self.draws && stored < total => {
                self.preload
                    .get_or_insert_with(|| bar("preloading", "keys", total))
                    .set_position(stored);
            }
            Progress::Interval(interval) if self.draws => {
                let (bar, view) =
                    self.live.get_or_insert_with(|| (live_bar(self.duration), LiveView::default()));
                bar.set_position(interval.end_s().round() as u64);
                bar.set_message(view.update(interval));
            }
            _ => {
                self.clear();
                if let Some(line) = self.lines.line(progress, Instant::now()) {
                    console::inform(&(line + "\n"));
                }
            }
        }
    }

    /// Removes the progress bars, so that other text can be printed.
    pub fn clear(&mut self) {
        (self.preload, self.live) = (None, None);
    }
}

fn live_bar(duration: Option<Duration>) -> ProgressBar {
    match duration {
        Some(duration) => {
            styled("{bar:37} {pos} of {len} s\n{msg}", duration.as_secs_f64().ceil() as u64)
        }
        None => styled("{pos} s\n{msg}", 0),
    }
}

/// It draws only on a terminal, and is cleared when dropped.
pub fn bar(doing: &str, unit: &str, total: u64) -> ProgressBar {
    styled(
        &format!("{doing} {{wide_bar}} {{human_pos}} of {{human_len}} {unit}, {{eta}} left"),
        total,
    )
}

fn styled(template: &str, total: u64) -> ProgressBar {
    let style = ProgressStyle::with_template(template).expect("the template is well-formed");
    ProgressBar::new(total).with_style(style).with_finish(ProgressFinish::AndClear)
}
