//! Headless Chromium, driven over its DevTools pipe.

use std::io::{BufRead, BufReader, Write};
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{Receiver, channel};
use std::time::Duration;

use serde_json::{Value, json};
use tempfile::TempDir;

use crate::harness::eventually;

/// It reads commands on descriptor 3, answers on 4, and ends when they close.
const LAUNCH: &str = r#"exec chromium "$@" 3<&0 4>&1 </dev/null >/dev/null 2>&1"#;
const OPTIONS: [&str; 10] = [
    "--headless",
    "--remote-debugging-pipe",
    "--disable-gpu",
    "--disable-dev-shm-usage",
    "--no-first-run",
    // The only page that it can reach is ours.
    "--no-proxy-server",
    "--disable-background-networking",
    "--disable-component-update",
    "--disable-sync",
    "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
];
const PATIENCE: Duration = Duration::from_secs(60);

pub struct Browser {
    child: Child,
    messages: Receiver<Value>,
    calls: u64,
    session: Option<Value>,
    /// Its profile and its downloads.
    pub home: TempDir,
    /// Of every request that the page has made.
    pub urls: Vec<String>,
}

impl Browser {
    /// Without Chromium a test skips, except in CI.
    pub fn start() -> Option<Self> {
        if Command::new("chromium").arg("--version").output().is_err() {
            assert!(std::env::var_os("CI").is_none(), "CI needs chromium");
            eprintln!("skipped: this test needs chromium");
            return None;
        }
        let home = tempfile::tempdir().unwrap();
        let mut child = Command::new("sh")
            .args(["-c", LAUNCH, "sh"])
            .args(OPTIONS)
            // Its sandbox refuses root.
            .args(rustix::process::geteuid().is_root().then_some("--no-sandbox"))
            .arg(format!("--user-data-dir={}", home.path().join("profile").display()))
            .env("HOME", home.path())
            .stdin(Stdio::piped())
            .stdout(Stdio::piped())
            .spawn()
            .unwrap();
        let (output, (sender, messages)) = (child.stdout.take().unwrap(), channel());
        std::thread::spawn(move || {
            let texts = BufReader::new(output).split(0).map_while(Result::ok);
            texts
                .map_while(|text| serde_json::from_slice(&text).ok())
                .try_for_each(|m| sender.send(m))
        });
        Some(Self { child, messages, calls: 0, session: None, home, urls: Vec::new() })
    }

    pub fn open(&mut self, url: &str) {
        let downloads = json!({ "behavior": "allow", "downloadPath": self.home.path() });
        self.call("Browser.setDownloadBehavior", downloads);
        let tab = self.call("Target.createTarget", json!({ "url": "about:blank" }));
        let attach = json!({ "targetId": tab["targetId"], "flatten": true });
        self.session = Some(self.call("Target.attachToTarget", attach)["sessionId"].take());
        for domain in ["Runtime", "Log", "Network"] {
            self.call(&format!("{domain}.enable"), json!({}));
        }
        self.call("Page.navigate", json!({ "url": url }));
    }

    pub fn be_a_dark_phone(&mut self) {
        let screen = json!({ "width": 360, "height": 740, "deviceScaleFactor": 1, "mobile": true });
        self.call("Emulation.setDeviceMetricsOverride", screen);
        let dark = json!({ "features": [{ "name": "prefers-color-scheme", "value": "dark" }] });
        self.call("Emulation.setEmulatedMedia", dark);
    }

    fn call(&mut self, method: &str, params: Value) -> Value {
        self.calls += 1;
        let mut call = json!({ "id": self.calls, "method": method, "params": params });
        if let Some(session) = &self.session {
            call["sessionId"] = session.clone();
        }
        self.child.stdin.as_mut().unwrap().write_all(format!("{call}\0").as_bytes()).unwrap();
        loop {
            let mut message = self.messages.recv_timeout(PATIENCE).expect("Chromium is silent");
            if message["id"] == self.calls {
                assert!(message["error"].is_null(), "{call}: {message}");
                return message["result"].take();
            }
            let params = &message["params"];
            self.urls.extend(params["request"]["url"].as_str().map(str::to_owned));
            assert_ne!(message["method"], "Runtime.exceptionThrown", "{message}");
            assert_ne!(params["entry"]["source"], "security", "{message}");
        }
    }

    pub fn evaluate(&mut self, expression: &str) -> Value {
        let params =
            json!({ "expression": expression, "returnByValue": true, "awaitPromise": true });
        let mut answer = self.call("Runtime.evaluate", params);
        assert!(answer["exceptionDetails"].is_null(), "{expression}: {answer}");
        answer["result"]["value"].take()
    }

    /// Waits until the element is on show, and evaluates `expression` with it as `it`.
    pub fn with(&mut self, selector: &str, expression: &str) -> Value {
        let find = format!("document.querySelector({})", json!(selector));
        let script = format!("(it => it?.checkVisibility() ? [{expression}] : null)({find})");
        eventually(selector, || self.evaluate(&script).get_mut(0).map(Value::take))
    }

    /// Waits until the user can read all of these there.
    pub fn see(&mut self, selector: &str, texts: &[&str]) {
        let mut last = String::new();
        eventually(&format!("{texts:?} in {selector}"), || {
            let text = self.with(selector, "it.innerText");
            let text = text.as_str()?.replace('\u{a0}', " ");
            if std::mem::replace(&mut last, text.clone()) != text {
                eprintln!("{selector}: {text:?}");
            }
            texts.iter().all(|wanted| text.contains(wanted)).then_some(())
        });
    }

    pub fn await_gone(&mut self, selector: &str) {
        let shown = format!("document.querySelector({})?.checkVisibility()", json!(selector));
        eventually(&format!("{selector} to go"), || (self.evaluate(&shown) != true).then_some(()));
    }

    /// By the keyboard, as everything must be usable.
    pub fn press(&mut self, selector: &str) {
        assert_eq!(self.with(selector, "(it.focus(), it === document.activeElement)"), true);
        self.key("Enter", 13);
    }

    pub fn key(&mut self, key: &str, code: u8) {
        for kind in ["keyDown", "keyUp"] {
            let text = if (kind, key) == ("keyDown", "Enter") { "\r" } else { "" };
            let event =
                json!({ "type": kind, "key": key, "windowsVirtualKeyCode": code, "text": text });
            self.call("Input.dispatchKeyEvent", event);
        }
    }

    /// Types over what the open form's field has.
    pub fn fill(&mut self, name: &str, text: &str) {
        self.with(&format!("dialog [name='{name}']"), "(it.focus(), it.select())");
        self.call("Input.insertText", json!({ "text": text }));
    }
}

impl Drop for Browser {
    fn drop(&mut self) {
        // Waiting closes the pipe first.
        let _ = self.child.wait();
    }
}
