//! Starts the binary as a user would, and reads back what it says.

use std::fs::{self, File};
use std::path::{Path, PathBuf};
use std::process::{Child, Command, ExitStatus, Output, Stdio};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use sitewatt_control::Snapshot;
use tempfile::TempDir;

use crate::client::Client;

/// Long, for a busy machine: it bounds only tests that are failing anyway.
const PATIENCE: Duration = Duration::from_secs(60);

pub fn root() -> PathBuf {
    Path::new(env!("CARGO_MANIFEST_DIR")).join("../..").canonicalize().unwrap()
}

/// The binary, with one compile cache for all tests.
pub fn sitewatt() -> Command {
    let mut command = Command::new(env!("CARGO_BIN_EXE_sitewatt"));
    command.env("XDG_CACHE_HOME", env!("CARGO_TARGET_TMPDIR")).stdin(Stdio::null());
    command
}

/// A path in the reference material beside the checkout. Without it a test skips, except in CI.
pub fn shared(path: &str) -> Option<PathBuf> {
    let path = root().join("../shared").join(path);
    if !path.exists() {
        assert!(std::env::var_os("CI").is_none(), "CI needs {}", path.display());
        eprintln!("skipped: this test reads {}", path.display());
    }
    path.exists().then_some(path)
}

/// How often to repeat something: `long` under `make soak`.
pub fn rounds(short: u64, long: u64) -> u64 {
    if std::env::var_os("SOAK").is_some() { long } else { short }
}

/// A number from one of Linux's files on a process, such as `VmRSS` in `status`.
pub fn process_figure(process: impl std::fmt::Display, file: &str, name: &str) -> u64 {
    let text = fs::read_to_string(format!("/proc/{process}/{file}")).unwrap();
    let line = text.lines().find_map(|line| line.strip_prefix(name)?.strip_prefix(':'));
    line.unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

/// Standard output of a command that must succeed.
pub fn succeed(command: &mut Command) -> String {
    let Output { status, stdout, stderr } = command.output().unwrap();
    assert!(status.success(), "{command:?}: {status}\n{}", String::from_utf8_lossy(&stderr));
    String::from_utf8(stdout).unwrap()
}

/// Standard error of a command that must refuse its input.
pub fn refused(command: &mut Command) -> String {
    let Output { status, stderr, .. } = command.output().unwrap();
    let stderr = String::from_utf8(stderr).unwrap();
    assert_eq!(status.code(), Some(2), "{command:?}\n{stderr}");
    stderr
}

/// Tries until there is an answer.
pub fn eventually<T>(what: &str, mut attempt: impl FnMut() -> Option<T>) -> T {
    let deadline = Instant::now() + PATIENCE;
    loop {
        if let Some(answer) = attempt() {
            return answer;
        }
        assert!(Instant::now() < deadline, "gave up waiting for {what}");
        std::thread::sleep(Duration::from_millis(25));
    }
}

type Variables = Vec<(&'static str, PathBuf)>;

/// `sitewatt run` on a site file in a folder of its own, with its API on a free port.
pub struct Gateway {
    folder: TempDir,
    sets: Vec<String>,
    variables: Variables,
    child: Child,
    pub url: String,
}

impl Gateway {
    pub fn start(site: &str, sets: &[&str]) -> Self {
        Self::start_in(tempfile::tempdir().unwrap(), site, sets)
    }

    /// For a site that needs other files beside it.
    pub fn start_in(folder: TempDir, site: &str, sets: &[&str]) -> Self {
        Self::start_with(folder, site, sets, Vec::new())
    }

    /// The same, with more in its environment.
    pub fn start_with(folder: TempDir, site: &str, sets: &[&str], variables: Variables) -> Self {
        fs::write(folder.path().join("site.toml"), site).unwrap();
        let sets: Vec<_> = sets.iter().map(|&set| set.to_owned()).collect();
        let child = spawn(folder.path(), &sets, &variables);
        let mut gateway = Self { folder, sets, variables, child, url: String::new() };
        gateway.find_url();
        gateway
    }

    /// Starts it again after [`Self::terminate`] or [`Self::kill`], with the state that it left.
    pub fn restart(&mut self) {
        self.respawn();
        self.find_url();
    }

    /// The same, without waiting for it.
    pub fn respawn(&mut self) {
        self.child = spawn(self.folder.path(), &self.sets, &self.variables);
    }

    pub fn has_ended(&mut self) -> bool {
        self.child.try_wait().unwrap().is_some()
    }

    pub fn pid(&self) -> u32 {
        self.child.id()
    }

    fn find_url(&mut self) {
        self.url = eventually("the gateway's API", || {
            assert!(self.child.try_wait().unwrap().is_none(), "the gateway ended");
            Some(self.log().split_once("the API is at ")?.1.split_once('\n')?.0.to_owned())
        });
    }

    pub fn path(&self, file: &str) -> PathBuf {
        self.folder.path().join(file)
    }

    pub fn log(&self) -> String {
        fs::read_to_string(self.path("log")).unwrap()
    }

    /// Replaces text in the site file, as an editor would.
    pub fn edit(&self, from: &str, to: &str) {
        let text = fs::read_to_string(self.path("site.toml")).unwrap();
        assert!(text.contains(from), "the site file has no {from:?}");
        fs::write(self.path("site.toml"), text.replace(from, to)).unwrap();
    }

    /// Standard output of `status` or `explain`.
    pub fn ask(&self, args: &[&str]) -> String {
        succeed(sitewatt().args(args).args(["--url", &self.url]))
    }

    pub fn snapshot(&self) -> Snapshot {
        serde_json::from_str(&self.ask(&["status", "--json"])).unwrap()
    }

    /// The same straight from the API, which is quicker than starting a process.
    pub fn status(&self) -> Snapshot {
        serde_json::from_str(&Client::of(&self.url).get("/api/v1/status", 200)).unwrap()
    }

    pub fn until(&self, what: &str, holds: impl Fn(&Snapshot) -> bool) -> Snapshot {
        eventually(what, || Some(self.snapshot()).filter(&holds))
    }

    pub fn await_value(&self, channel: &str, value: f64) {
        let reads = |site: &Snapshot| site.channel(channel).and_then(|c| c.value) == Some(value);
        self.until(&format!("{channel} = {value}"), reads);
    }

    pub fn signal(&self, signal: Signal) {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
    }

    pub fn terminate(&mut self) -> ExitStatus {
        self.signal(Signal::TERM);
        eventually("the gateway to stop", || self.child.try_wait().unwrap())
    }

    pub fn kill(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

impl Drop for Gateway {
    fn drop(&mut self) {
        self.kill();
        if std::thread::panicking() {
            eprintln!("the gateway's log:\n{}", self.log());
        }
    }
}

fn spawn(folder: &Path, sets: &[String], variables: &Variables) -> Child {
    let mut command = sitewatt();
    command.envs(variables.clone());
    command.current_dir(folder).args(["run", "site.toml", "--state", "state"]);
    command.args(["--set", "http.listen=127.0.0.1:0"]);
    command.args(sets.iter().flat_map(|set| ["--set", set]));
    command.stderr(File::create(folder.join("log")).unwrap()).spawn().unwrap()
}
