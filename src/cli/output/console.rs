//! Standard output, standard error and logs. Nothing here panics when a stream is closed.

use std::env;
use std::io::{self, IsTerminal, Write};
use std::process::ExitCode;

use anyhow::Context;
use log::LevelFilter;
use terminal_size::terminal_size_of;

use crate::report::{Terminal, printable};
use crate::run::Error;

/// Where a summary goes.
#[derive(Clone, Copy, PartialEq, Eq)]
pub enum Stream {
    Stdout,
    Stderr,
}

impl Stream {
    pub fn beside(has_json_on_stdout: bool) -> Self {
        if has_json_on_stdout { Self::Stderr } else { Self::Stdout }
    }

    /// `None` for a pipe or a file.
    pub fn terminal(self) -> Option<Terminal> {
        let (is_terminal, size) = match self {
            Self::Stdout => (io::stdout().is_terminal(), terminal_size_of(io::stdout())),
            Self::Stderr => (io::stderr().is_terminal(), terminal_size_of(io::stderr())),
        };
        let has_colour = env::var_os("NO_COLOR").is_none_or(|it| it.is_empty())
            && env::var_os("TERM").is_some_and(|name| name != "dumb");
        is_terminal
            .then(|| Terminal { columns: size.map_or(80, |(width, _)| width.0.into()), has_colour })
    }
}

pub fn show(stream: Stream, text: &str) -> anyhow::Result<()> {
    if stream == Stream::Stderr {
        to_stderr(text);
        return Ok(());
    }
    write(|out| out.write_all(text.as_bytes()))
}

pub fn print(text: impl AsRef<[u8]>) -> Result<(), Error> {
    write(|out| out.write_all(text.as_ref())).map_err(Error::Failed)
}

/// Writes results. A reader that has stopped reading is no error.
pub fn write(results: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> anyhow::Result<()> {
    write_if_read(results).map(drop)
}

/// Writes results. Returns false if the reader has closed the pipe.
pub fn write_if_read(
    results: impl FnOnce(&mut dyn Write) -> io::Result<()>,
) -> anyhow::Result<bool> {
    let mut stdout = io::stdout().lock();
    match results(&mut stdout).and_then(|()| stdout.flush()) {
        Err(error) if error.kind() == io::ErrorKind::BrokenPipe => Ok(false),
        result => result.map(|()| true).context("cannot write to standard output"),
    }
}

/// Writes progress, unless the log level asks for quiet.
pub fn inform(text: &str) {
    if log::log_enabled!(log::Level::Info) {
        to_stderr(text);
    }
}

pub fn error(error: &anyhow::Error) {
    let lines: Vec<String> = format!("{error:#}").lines().map(printable).collect();
    to_stderr(&format!("error: {}\n", lines.join("\n  ")));
}

fn to_stderr(text: &str) {
    // There is nowhere left to report a failure of this.
    let _ = io::stderr().write_all(text.as_bytes());
}

/// The flag's level overrides `RUST_LOG`.
pub fn start_logging(level: Option<LevelFilter>) {
    let mut logger = env_logger::Builder::new();
    logger.filter_level(level.unwrap_or(LevelFilter::Info));
    if level.is_none() {
        logger.parse_default_env();
    }
    logger.format(|out, record| {
        let level = match record.level() {
            log::Level::Warn => "warning".to_owned(),
            other => other.as_str().to_lowercase(),
        };
        writeln!(out, "{level}: {}", printable(&record.args().to_string()))
    });
    logger.init();
}

/// Prints the error, if there is one, and returns the exit status.
pub fn report_outcome(outcome: Result<(), Error>) -> ExitCode {
    if let Err(Error::Failed(cause) | Error::Usage(cause)) = &outcome {
        error(cause);
    }
    outcome.as_ref().map_or_else(exit_status, |()| ExitCode::SUCCESS)
}

pub fn exit_status(error: &Error) -> ExitCode {
    ExitCode::from(match error {
        Error::Failed(_) => 1,
        Error::Usage(_) => 2,
        Error::Interrupted => 130,
    })
}
