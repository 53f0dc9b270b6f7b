//! Mosquitto on a free loopback port, and its own clients.

use std::{
    fs,
    io::{BufRead, BufReader, Write},
    net::{TcpListener, TcpStream},
    process::{Child, Command, Stdio},
    sync::mpsc::{Receiver, channel},
    thread,
    time::{Duration, Instant},
};

use tempfile::TempDir;

use crate::harness::eventually;

const PATIENCE: Duration = Duration::from_secs(30);

struct Process(Child);

impl Drop for Process {
    fn drop(&mut self) {
        let _ = self.0.kill();
        let _ = self.0.wait();
    }
}

pub struct Mosquitto {
    pub port: u16,
    scheme: &'static str,
    settings: String,
    folder: TempDir,
    process: Option<Process>,
}

/// A running `mosquitto_sub`.
pub struct Listener {
    lines: Receiver<String>,
    _process: Process,
}

impl Mosquitto {
    pub fn start() -> Self {
        Self::start_with("mqtt", "allow_anonymous true".to_owned())
    }

    /// With client certificates and the shipped access list. `folder` holds its own certificate.
    pub fn start_with_tls(folder: &std::path::Path) -> Self {
        let (folder, root) = (folder.display(), crate::harness::root());
        let files = format!(
            "cafile {folder}/ca.crt\ncertfile {folder}/broker.crt\nkeyfile {folder}/broker.pem"
        );
        let access = "require_certificate true\nuse_identity_as_username true\nuser root";
        Self::start_with(
            "mqtts",
            format!("{files}\n{access}\nacl_file {}/configs/mosquitto.acl", root.display()),
        )
    }

    fn start_with(scheme: &'static str, settings: String) -> Self {
        let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port();
        let mut broker =
            Self { port, scheme, settings, folder: tempfile::tempdir().unwrap(), process: None };
        broker.resume();
        broker
    }

    pub fn url(&self) -> String {
        format!("{}://127.0.0.1:{}", self.scheme, self.port)
    }

    /// Kills it, which loses its subscriptions and retained messages.
    pub fn kill(&mut self) {
        self.process = None;
    }

    pub fn resume(&mut self) {
        let config = self.folder.path().join("mosquitto.conf");
        let text =
            format!("listener {} 127.0.0.1\nset_tcp_nodelay true\n{}\n", self.port, self.settings);
        fs::write(&config, text).unwrap();
        // Debian puts it in /usr/sbin, which only root has on the path.
        let spawn = |name| Command::new(name).arg("-c").arg(&config).stderr(Stdio::null()).spawn();
        let child = spawn("mosquitto").or_else(|_| spawn("/usr/sbin/mosquitto"));
        self.process = Some(Process(child.expect("Mosquitto is not installed")));
        eventually("Mosquitto", || TcpStream::connect(("127.0.0.1", self.port)).ok());
    }

    pub fn publish(&self, topic: &str, payload: &str) {
        self.send(topic, payload, &[]);
    }

    pub fn retain(&self, topic: &str, payload: &str) {
        self.send(topic, payload, &["-r"]);
    }

    /// As fast as the broker takes them.
    pub fn flood(&self, topic: &str, payload: &str, count: u64) {
        self.send(topic, payload, &["--repeat", &count.to_string()]);
    }

    /// Returns once the subscription stands.
    pub fn listen(&self, filter: &str) -> Listener {
        self.retain("ready", "1");
        let mut command = self.client("mosquitto_sub", "ready");
        let mut child = command.args(["-t", filter, "-v"]).stdout(Stdio::piped()).spawn().unwrap();
        let output = BufReader::new(child.stdout.take().unwrap());
        let (sender, lines) = channel();
        thread::spawn(move || {
            output.lines().map_while(Result::ok).try_for_each(|l| sender.send(l))
        });
        let listener = Listener { lines, _process: Process(child) };
        listener.next("ready");
        listener
    }

    fn send(&self, topic: &str, payload: &str, options: &[&str]) {
        let mut command = self.client("mosquitto_pub", topic);
        command
            .args([if payload.is_empty() { "-n" } else { "-s" }, "-q", "1"])
            .args(options)
            .stdin(Stdio::piped());
        let mut child = command.spawn().unwrap();
        child.stdin.take().unwrap().write_all(payload.as_bytes()).unwrap();
        assert!(child.wait().unwrap().success());
    }

    fn client(&self, program: &str, topic: &str) -> Command {
        let mut command = Command::new(program);
        command.args(["-h", "127.0.0.1", "-p", &self.port.to_string(), "-t", topic]);
        command
    }
}

impl Listener {
    pub fn next(&self, topic: &str) -> String {
        self.until(topic, |_| true)
    }

    /// Passes over messages until one on `topic` is wanted, and returns its payload.
    pub fn until(&self, topic: &str, wanted: impl Fn(&str) -> bool) -> String {
        let (deadline, mut last) = (Instant::now() + PATIENCE, None);
        while let Ok(line) = self.lines.recv_timeout(deadline - Instant::now().min(deadline)) {
            match line.strip_prefix(topic).and_then(|rest| rest.strip_prefix(' ')) {
                Some(payload) if wanted(payload) => return payload.to_owned(),
                payload => last = payload.map(str::to_owned).or(last),
            }
        }
        panic!("nothing as wanted came on {topic}; the last was {last:?}");
    }
}
