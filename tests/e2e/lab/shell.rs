//! Command lines as a user types them, on the client and in a folder of their own.

use std::fs;
use std::path::Path;

use tempfile::TempDir;

use super::{Backend, Finished, Lab, PROGRAM, Process, Results};

pub struct Shell<'a>(&'a Lab, TempDir);

impl<'a> Shell<'a> {
    pub fn new(lab: &'a Lab) -> Self {
        Self(lab, TempDir::new().unwrap())
    }

    pub fn folder(&self) -> &Path {
        self.1.path()
    }

    pub fn start(&self, line: &str) -> Process {
        let mut shell = self.0.client.command();
        shell.current_dir(&self.1).env("XGEN", PROGRAM).env("TERM", "xterm").env_remove("NO_COLOR");
        Process::spawn(shell.args(["bash", "-c", &format!("exec {line}")]))
    }

    #[track_caller]
    pub fn run(&self, flags: &str, status: i32) -> Finished {
        self.start(&format!("$XGEN {flags}")).finish().expect_status(status)
    }

    #[track_caller]
    pub fn results(&self, backend: Backend, flags: &str) -> Results {
        self.finish_run(backend, self.start_run(backend, flags))
    }

    pub fn start_run(&self, backend: Backend, flags: &str) -> Process {
        self.start(&format!("$XGEN {flags} {} --timeout 30s -o r.json", backend.flags()))
    }

    #[track_caller]
    pub fn finish_run(&self, backend: Backend, mut run: Process) -> Results {
        let process = run.finish().expect_status(0);
        let results = Results::read(&self.1.path().join("r.json"), process);
        assert_eq!(
            results.json["backend"]["name"],
            if backend == Backend::Xdp { "xdp" } else { "socket" }
        );
        results
    }

    pub fn read(&self, name: &str) -> String {
        fs::read_to_string(self.1.path().join(name)).unwrap()
    }

    /// What an 80-column terminal is sent.
    pub fn on_terminal(&self, command: &str) -> String {
        let line = format!("script -qec \"stty cols 80 rows 24; {command}\" /dev/null");
        self.start(&line).finish().expect_status(0).stdout
    }
}
