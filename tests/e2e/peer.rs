//! The pymodbus devices of `tests/peers`, and a serial line to reach them by.

use std::{
    io::{BufRead, BufReader, Write},
    process::{Child, ChildStdout, Command, Stdio},
};

use serde_json::{Value, json};

pub struct Peer {
    pub port: u16,
    child: Child,
    answers: BufReader<ChildStdout>,
}

impl Peer {
    pub fn start(args: &[&str]) -> Self {
        Self::of("sunspec_device.py", args)
    }

    pub fn of(script: &str, args: &[&str]) -> Self {
        let root = crate::harness::root();
        let mut child = Command::new(root.join(".venv/bin/python"))
            .arg(root.join("tests/peers").join(script))
            .args(args)
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .expect("the peers' Python is missing: run `make test`");
        let answers = BufReader::new(child.stdout.take().unwrap());
        let mut peer = Self { port: 0, child, answers };
        peer.port = peer.answer()["port"].as_u64().unwrap() as u16;
        peer
    }

    pub fn url(&self) -> String {
        format!("tcp://127.0.0.1:{}", self.port)
    }

    /// Sets a point such as `103.Hz` to a scaled value, or to "not implemented".
    pub fn set(&mut self, point: &str, value: impl Into<Option<f64>>) {
        self.ask(json!({ "set": { point: value.into() } }));
    }

    pub fn get(&mut self, point: &str) -> Option<f64> {
        self.ask(json!({ "get": point }))["value"].as_f64()
    }

    /// Every write so far, as `{address, values}`.
    pub fn writes(&mut self) -> Vec<Value> {
        self.ask(json!({ "writes": true }))["writes"].as_array().unwrap().clone()
    }

    /// The first `N` registers of a point, each time that it was written.
    pub fn written<const N: usize>(&mut self, point: &str) -> Vec<[u16; N]> {
        let address = self.ask(json!({ "where": point }))["address"].as_u64().unwrap();
        let registers = |write: Value| {
            let offset = address.checked_sub(write["address"].as_u64()?)? as usize;
            let values: Vec<u16> = serde_json::from_value(write["values"].clone()).unwrap();
            values.get(offset..)?.first_chunk().copied()
        };
        self.writes().into_iter().filter_map(registers).collect()
    }

    pub fn ask(&mut self, request: Value) -> Value {
        writeln!(self.child.stdin.as_mut().unwrap(), "{request}").unwrap();
        self.answer()
    }

    fn answer(&mut self) -> Value {
        let mut line = String::new();
        self.answers.read_line(&mut line).unwrap();
        serde_json::from_str(&line).expect("the peer has ended")
    }
}

impl Drop for Peer {
    fn drop(&mut self) {
        let _ = self.child.kill();
        let _ = self.child.wait();
    }
}

/// Two pseudo-terminals that socat joins.
pub struct SerialPair(tempfile::TempDir, Child);

impl SerialPair {
    pub fn new() -> Self {
        let folder = tempfile::tempdir().unwrap();
        let ends = ["device", "gateway"].map(|end| folder.path().join(end));
        let options = ends.each_ref().map(|end| format!("pty,raw,echo=0,link={}", end.display()));
        let socat =
            Command::new("socat").args(options).spawn().expect("socat is missing: run `make test`");
        crate::harness::eventually("socat", || ends.iter().all(|end| end.exists()).then_some(()));
        Self(folder, socat)
    }

    pub fn device_end(&self) -> String {
        self.0.path().join("device").display().to_string()
    }

    pub fn gateway_end(&self) -> String {
        self.0.path().join("gateway").display().to_string()
    }
}

impl Drop for SerialPair {
    fn drop(&mut self) {
        let _ = self.1.kill().and_then(|()| self.1.wait());
    }
}
