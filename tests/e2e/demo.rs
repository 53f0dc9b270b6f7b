//! `demo` and `serve` in real time, seen through their output and through other programs.

use std::fs;
use std::io::{BufRead, BufReader};
use std::net::{TcpListener, TcpStream};
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::sync::mpsc::{self, Receiver};
use std::time::{Duration, Instant};

use rustix::process::{Pid, Signal, kill_process};
use tempfile::TempDir;

use crate::harness::{Gateway, eventually, sitewatt, succeed};
use crate::mosquitto::Mosquitto;

/// A command that runs until it is stopped, and the lines that it prints.
pub struct Running {
    child: Child,
    lines: Receiver<String>,
}

impl Running {
    pub fn start(command: &mut Command) -> Self {
        let mut child = command.stdout(Stdio::piped()).spawn().unwrap();
        let (stdout, (sender, lines)) = (child.stdout.take().unwrap(), mpsc::channel());
        std::thread::spawn(move || {
            BufReader::new(stdout).lines().map_while(Result::ok).try_for_each(|l| sender.send(l))
        });
        Self { child, lines }
    }

    #[track_caller]
    pub fn line_with(&self, text: &str) -> String {
        let (deadline, mut passed) = (Instant::now() + Duration::from_secs(180), Vec::new());
        while let Ok(line) = self.lines.recv_timeout(deadline - Instant::now()) {
            if line.contains(text) {
                return line.trim().to_owned();
            }
            passed.push(line);
        }
        panic!("no line has {text:?} among {passed:#?}");
    }

    pub fn stop(&mut self, signal: Signal) -> bool {
        kill_process(Pid::from_child(&self.child), signal).unwrap();
        self.child.wait().unwrap().success()
    }
}

impl Drop for Running {
    fn drop(&mut self) {
        if matches!(self.child.try_wait(), Ok(None)) {
            self.stop(Signal::KILL);
        }
    }
}

#[test]
fn the_demo_answers_its_own_event_and_leaves_nothing_behind() {
    let elsewhere = TempDir::new().unwrap();
    let mut demo = Running::start(sitewatt().arg("demo").current_dir(&elsewhere));
    assert!(demo.line_with("Synthetic").contains("frequency"));
    let (site, explain) = (demo.line_with("demo.toml"), demo.line_with(" explain "));
    let subscribe = demo.line_with("mosquitto_sub");
    assert!(Path::new(&site).is_file());

    let listen = format!("{subscribe} -C 5 -W 20");
    assert!(succeed(Command::new("sh").args(["-c", &listen])).contains("sitewatt/demo/telemetry/"));
    assert!(succeed(Command::new("sh").args(["-c", &explain])).contains("pv.power_setpoint"));
    demo.line_with("droop sets pv to");
    demo.line_with("battery -");

    assert!(demo.stop(Signal::INT));
    assert!(!Path::new(&site).exists());
    let port = subscribe.split(' ').skip_while(|word| *word != "-p").nth(1).unwrap();
    assert!(TcpStream::connect(format!("127.0.0.1:{port}")).is_err());
}

#[test]
fn the_demo_plays_measured_data_on_its_own_grid_and_takes_edits() {
    let folder = TempDir::new().unwrap();
    let input = folder.path().join("measured.csv");
    fs::write(&input, "time,frequency\n0,49.764\n600,49.764\n").unwrap();
    let mut demo = Running::start(sitewatt().args(["demo", "--input"]).arg(&input));
    assert!(!demo.line_with("Synthetic").contains("frequency"));
    let site = demo.line_with("demo.toml");
    // 0.2 Hz beyond the deadband, of the 1 Hz that a 2 % droop takes to reach 5 kW.
    demo.line_with("battery  1.00 kW");
    let edited = fs::read_to_string(&site).unwrap().replace("droop = 0.02", "droop = 0.01");
    fs::write(&site, edited).unwrap();
    demo.line_with("battery  2.00 kW");
    assert!(demo.stop(Signal::TERM));
}

#[test]
fn a_served_inverter_is_read_and_limited_by_mbpoll() {
    let folder = TempDir::new().unwrap();
    let port = TcpListener::bind("127.0.0.1:0").unwrap().local_addr().unwrap().port().to_string();
    let (site, input) = (folder.path().join("site.toml"), folder.path().join("sun.csv"));
    fs::write(&site, include_str!("../../configs/demo.toml").replace("1502", &port)).unwrap();
    fs::write(&input, "time,pv_available_power\n0,9000\n600,9000\n").unwrap();
    let mut serve = Running::start(sitewatt().arg("serve").arg(&site).arg("--input").arg(&input));
    serve.line_with("serving pv");

    let mbpoll = |arguments: &str| {
        let common = ["-0", "-1", "-B", "-a", "1", "-p", &port];
        succeed(Command::new("mbpoll").args(common).args(arguments.split(' ')))
    };
    // Model 113 follows model 1 at 40070, with W at 22. Model 704 is at 40184.
    let watts = || {
        let text = mbpoll("-t 4:float -r 40092 127.0.0.1");
        text.split_whitespace().last().unwrap().parse::<f64>().unwrap()
    };
    assert_eq!(watts(), 9000.0);
    mbpoll("-r 40198 127.0.0.1 1 2500");
    eventually("a quarter of the rating", || ((watts() - 3000.0).abs() < 1.0).then_some(()));
    assert!(serve.stop(Signal::TERM));
}

#[test]
fn the_home_has_a_plan_at_once_and_meets_the_utilitys_limit() {
    let mut demo = Running::start(sitewatt().args(["demo", "home"]));
    demo.line_with("forecast is synthetic");
    demo.line_with("the plan saves");
    demo.line_with("car 1");
    eventually("the import to fall to the limit", || {
        let line = demo.line_with("limit 8000 W");
        let import_kw = line.split_whitespace().skip_while(|word| *word != "grid").nth(1)?;
        import_kw.parse::<f64>().ok().filter(|kw| *kw <= 8.0)
    });
    assert!(demo.stop(Signal::INT));
}

#[test]
fn the_microgrid_loses_its_grid_and_starts_its_set() {
    let mut demo = Running::start(sitewatt().args(["demo", "microgrid"]));
    demo.line_with("on the grid");
    assert!(demo.line_with("the battery carries the island").contains("grid lost"));
    demo.line_with("charges the battery");
    assert!(demo.stop(Signal::INT));
}

#[test]
fn served_topics_are_read_and_steered_by_a_gateway() {
    let (broker, folder) = (Mosquitto::start(), TempDir::new().unwrap());
    let site = "version = 1
        site = { id = 'test', nominal_frequency_hz = 50, nominal_voltage_v = 230, cycle = '50ms' }
        [devices.heater]
        kind = 'load'
        driver = 'mqtt'
        rated_power_w = 2500
        channels.power = { topic = 'heater', field = 'meter.kw', scale = 1000 }
        controls.enabled = { topic = 'heater/set', on = 'ON', off = 'OFF', release = 'auto' }";
    let (path, url) = (folder.path().join("site.toml"), format!("mqtt.url={}", broker.url()));
    fs::write(&path, site).unwrap();
    let messages = broker.listen("heater");
    let _serve = Running::start(sitewatt().arg("serve").arg(&path).args(["--set", &url]));
    assert_eq!(messages.next("heater"), r#"{"meter":{"kw":2.5}}"#);
    let gateway = Gateway::start(site, &[&url]);
    for (payload, watts) in [("OFF", 0.0), ("auto", 2500.0)] {
        broker.publish("heater/set", payload);
        gateway.await_value("heater.power", watts);
    }
}
