//! Child processes that cannot outlive their test, and waits that cannot last for ever.

use std::fmt;
use std::process::{Child, Command, ExitStatus, Stdio};
use std::time::{Duration, Instant};

use nix::sys::signal::{Signal, kill};
use nix::unistd::Pid;
use tempfile::NamedTempFile;

/// Far longer than anything should take, even on a loaded machine.
pub const PATIENCE: Duration = Duration::from_secs(60);

#[track_caller]
pub fn wait_until(what: &str, condition: impl FnMut() -> bool) {
    assert!(comes_true(condition), "gave up waiting until {what}");
}

fn comes_true(mut condition: impl FnMut() -> bool) -> bool {
    let start = Instant::now();
    while !condition() {
        if start.elapsed() > PATIENCE {
            return false;
        }
        std::thread::sleep(Duration::from_millis(2).max(start.elapsed() / 50));
    }
    true
}

/// A command that runs its arguments, and dies with this thread even if no destructor runs.
pub fn command() -> Command {
    let mut command = Command::new("setpriv");
    command.args(["--pdeathsig", "KILL"]);
    command
}

/// Killed on drop. Its output goes to files, which cannot fill up as a pipe does.
pub struct Process {
    child: Child,
    line: String,
    started: Instant,
    stdout: NamedTempFile,
    stderr: NamedTempFile,
}

impl Process {
    pub fn spawn(command: &mut Command) -> Self {
        let [stdout, stderr] = [(); 2].map(|()| NamedTempFile::new().unwrap());
        let words: Vec<_> = command.get_args().map(|word| word.to_string_lossy()).collect();
        let line = words.join(" ");
        let child = command
            .stdin(Stdio::null())
            .stdout(stdout.reopen().unwrap())
            .stderr(stderr.reopen().unwrap())
            .spawn()
            .unwrap_or_else(|error| panic!("cannot start {line}: {error}"));
        Self { child, line, started: Instant::now(), stdout, stderr }
    }

    pub fn signal(&mut self, signal: Signal) {
        self.expect_running();
        kill(Pid::from_raw(self.child.id().try_into().unwrap()), signal).unwrap();
    }

    #[track_caller]
    pub fn expect_running(&mut self) {
        if self.child.try_wait().unwrap().is_some() {
            panic!("ended too soon: {}", self.finish());
        }
    }

    /// Waits for something that the process is to bring about while it runs.
    #[track_caller]
    pub fn wait_until(&mut self, what: &str, mut condition: impl FnMut(&Self) -> bool) {
        let came_true = comes_true(|| {
            self.expect_running();
            condition(self)
        });
        assert!(came_true, "gave up waiting until {what}: {}", self.kill());
    }

    /// All that it has printed so far, on either stream.
    pub fn output(&self) -> String {
        read(&self.stdout) + &read(&self.stderr)
    }

    #[track_caller]
    pub fn finish(&mut self) -> Finished {
        let ended = comes_true(|| self.child.try_wait().unwrap().is_some());
        let finished = self.kill();
        assert!(ended, "hung: {finished}");
        finished
    }

    /// Sends SIGKILL, unless it has already ended.
    pub fn kill(&mut self) -> Finished {
        self.child.kill().unwrap();
        Finished {
            line: self.line.clone(),
            status: self.child.wait().unwrap(),
            took: self.started.elapsed(),
            stdout: read(&self.stdout),
            stderr: read(&self.stderr),
        }
    }
}

impl Drop for Process {
    fn drop(&mut self) {
        self.kill();
    }
}

fn read(file: &NamedTempFile) -> String {
    String::from_utf8_lossy(&std::fs::read(file).unwrap()).into_owned()
}

pub struct Finished {
    line: String,
    pub status: ExitStatus,
    pub took: Duration,
    pub stdout: String,
    pub stderr: String,
}

impl Finished {
    #[track_caller]
    pub fn expect_status(self, code: i32) -> Self {
        assert!(self.status.code() == Some(code), "expected status {code}: {self}");
        self
    }

    #[track_caller]
    pub fn expect_output(&self, phrase: &str) {
        let words = Vec::from_iter(self.stdout.split_whitespace());
        assert!(words.join(" ").contains(phrase), "expected {phrase:?}: {self}");
    }

    /// Expects each phrase on stderr, in any case.
    #[track_caller]
    pub fn expect_message(&self, phrases: &[&str]) {
        let said = self.stderr.to_lowercase();
        for phrase in phrases {
            assert!(said.contains(&phrase.to_lowercase()), "expected {phrase:?}: {self}");
        }
    }
}

impl fmt::Display for Finished {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let Self { line, status, took, stdout, stderr } = self;
        write!(f, "{line}\n{status} after {took:.2?}\n-- stdout\n{stdout}-- stderr\n{stderr}")
    }
}
