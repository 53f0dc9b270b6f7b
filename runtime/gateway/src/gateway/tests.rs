//! A whole gateway in which something breaks. Its threads are real, and so is its clock.

use std::io::{Read, Write};
use std::net::{TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::time::{Duration, Instant};

use sitewatt_config::Problems;
use sitewatt_control::{
    Descriptor, Engine, Fault, Hold, Instance, PluginSpec, Program, Setup, StartError, Started,
    StepInput, StepOutput,
};
use sitewatt_sandbox::{CompilerCommand, Sandbox};
use tempfile::TempDir;
use tokio::sync::oneshot;

use super::*;
use crate::site::{self, Devices};

const SITE: &str = "version = 1
site = { id = 'barn', nominal_frequency_hz = 50, nominal_voltage_v = 230 }
http.listen = '127.0.0.1:0'
";
const INVERTER: &str = "[devices.pv]
kind = 'pv'
driver = 'modbus'
rated_power_w = 10000
write_function = 6
fallback.power_setpoint = 1000
channels.power.address = 0
controls.power_setpoint = { set = [{ address = 1 }], release = [] }
";

fn folder_with(tables: &str) -> (TempDir, SiteFile) {
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("site.toml");
    std::fs::write(&path, format!("{SITE}{tables}")).unwrap();
    (folder, SiteFile { path, overrides: Vec::new() })
}

/// These sites have no component, so nothing is compiled.
fn loader() -> PluginLoader {
    let compiler = CompilerCommand { program: "false".into(), args: Vec::new() };
    PluginLoader { sandbox: Sandbox::new(None, compiler).unwrap(), built_in: &[] }
}

fn start((folder, file): &(TempDir, SiteFile)) -> Gateway {
    Gateway::start(file, folder.path(), loader(), |_| ()).unwrap()
}

#[track_caller]
fn eventually(mut holds: impl FnMut() -> bool) {
    let deadline = Instant::now() + Duration::from_secs(30);
    while !holds() {
        assert!(Instant::now() < deadline, "it has not come about");
        std::thread::sleep(Duration::from_millis(10));
    }
}

fn has_alarm(gateway: &Gateway, text: &str) -> bool {
    gateway.snapshot().unwrap().alarms.iter().any(|alarm| alarm.contains(text))
}

/// A Modbus TCP device whose registers read as 0. Gives its URL, and the value last written.
fn inverter() -> (String, Arc<Mutex<u16>>) {
    let (listener, written) = (TcpListener::bind("127.0.0.1:0").unwrap(), Arc::new(Mutex::new(0)));
    let (url, last) = (format!("tcp://{}", listener.local_addr().unwrap()), written.clone());
    std::thread::spawn(move || {
        for mut stream in listener.incoming().flatten() {
            let mut request = [0; 12];
            while stream.read_exact(&mut request).is_ok() {
                let mut reply = request.to_vec();
                if request[7] == 6 {
                    *last.lock().unwrap() = u16::from_be_bytes([request[10], request[11]]);
                } else {
                    reply.splice(4.., [0, 5, request[6], request[7], 2, 0, 0]);
                }
                let _ = stream.write_all(&reply);
            }
        }
    });
    (url, written)
}

/// The whole answer, which is empty if the connection was cut.
fn ask(gateway: &Gateway, request: &str) -> String {
    let (address, mut answer) = (gateway.http_address().unwrap(), String::new());
    let mut stream = TcpStream::connect(address).unwrap();
    let head = format!("Host: {address}\r\nOrigin: http://{address}\r\nConnection: close");
    stream.write_all(format!("{request} HTTP/1.1\r\n{head}\r\n\r\n").as_bytes()).unwrap();
    let _ = stream.read_to_string(&mut answer);
    answer
}

#[test]
fn an_essential_threads_panic_starves_the_watchdog_and_the_stop_parks_devices_and_names_it() {
    let (url, written) = inverter();
    let site = folder_with(&format!("{INVERTER}url = '{url}'"));
    let gateway = start(&site);
    let hold = Hold { control: "pv.power_setpoint".into(), value: Some(8000.0), duration_s: 600.0 };
    assert!(gateway.commands.send(Command::Hold(hold, oneshot::channel().0)).is_ok());
    eventually(|| *written.lock().unwrap() == 8000);
    assert!(gateway.is_responsive());

    gateway.supervisor.essential_thread("reload", || panic!("a test's")).unwrap().join().unwrap();
    assert!(gateway.snapshot().is_some() && !gateway.is_responsive() && !gateway.is_running());
    let said = gateway.stop().unwrap_err().to_string();
    assert_eq!(said, "the gateway has stopped, since its `reload` thread panicked: a test's");
    assert_eq!(*written.lock().unwrap(), 1000);
}

#[test]
fn a_cycle_that_ends_unasked_stops_the_gateway() {
    let site = folder_with("");
    let gateway = start(&site);
    assert!(gateway.commands.send(Command::Stop).is_ok());
    eventually(|| !gateway.is_running());
    assert!(gateway.stop().unwrap_err().to_string().ends_with("`cycle` thread ended unexpectedly"));
}

#[test]
fn a_panic_in_answering_a_request_costs_only_that_connection() {
    let site = folder_with("");
    let gateway = start(&site);
    let play = Box::new(|| panic!("a test's"));
    gateway.offer(vec![sitewatt_web::Scene { name: "bug", label: "", play }]);
    assert_eq!(ask(&gateway, "POST /api/v1/demo/bug"), "");
    eventually(|| has_alarm(&gateway, "`HTTP connection`"));
    eventually(|| ask(&gateway, "GET /api/v1/events").contains("task-failed"));
    gateway.stop().unwrap();
}

#[test]
fn a_broker_connection_that_has_died_is_replaced_with_an_alarm() {
    let broker = TcpListener::bind("127.0.0.1:0").unwrap();
    let site = folder_with(&format!("mqtt.url = 'mqtt://{}'", broker.local_addr().unwrap()));
    let gateway = start(&site);
    // A runtime that is dropped ends its tasks.
    let config = site
        .1
        .load()
        .unwrap()
        .site(&sitewatt_drivers::BUILT_IN, &Problems::default())
        .mqtt
        .unwrap();
    let runtime = tokio::runtime::Builder::new_current_thread().build().unwrap();
    let dead = runtime.block_on(async { sitewatt_uplink::Broker::connect("barn", &config) });
    drop(runtime);
    assert!(dead.has_died());
    gateway.services.replace_broker(dead.clone());
    eventually(|| gateway.services.broker().is_some_and(|new| new != dead && !new.has_died()));
    assert!(has_alarm(&gateway, "`broker connection`"));
    gateway.stop().unwrap();
}

#[test]
fn damaged_departures_raise_an_alarm_that_says_where_they_are_kept() {
    let site = folder_with("");
    std::fs::write(site.0.path().join("departures.json"), "{\"form").unwrap();
    let gateway = start(&site);
    eventually(|| has_alarm(&gateway, "departures-damaged-1.json"));
    gateway.stop().unwrap();
}

/// Asks for a job at each step, and the host panics in it.
#[derive(Clone)]
struct PanicsInJob(Descriptor);

impl Program for PanicsInJob {
    fn descriptor(&self) -> &Descriptor {
        &self.0
    }

    fn fingerprint(&self) -> &str {
        "panics"
    }

    fn start(&self, _: &Setup) -> Result<Started, StartError> {
        Ok(Started { instance: Box::new(self.clone()), fallbacks: Vec::new() })
    }

    fn work(&self, _: &str, _: &[u8]) -> Result<Result<Vec<u8>, String>, Fault> {
        panic!("a test's")
    }
}

impl Instance for PanicsInJob {
    fn step(&mut self, _: &StepInput<'_>) -> Result<StepOutput, Fault> {
        Ok(StepOutput { job: Some(Vec::new()), ..StepOutput::default() })
    }

    fn save(&mut self) -> Result<Vec<u8>, Fault> {
        Ok(Vec::new())
    }

    fn restore(&mut self, _: &[u8]) -> Result<Result<(), String>, Fault> {
        Ok(Ok(()))
    }
}

#[test]
fn a_job_that_panics_fails_its_plugin_which_is_restarted() {
    let ((folder, file), mut loader) = (folder_with(""), loader());
    let source = file.load().unwrap();
    let mut built = site::build(&source, Devices::Real, &mut loader).unwrap();
    let program = Arc::new(PanicsInJob(Descriptor {
        name: "panics".into(),
        period_s: 1.0,
        ..Descriptor::default()
    }));
    let spec = PluginSpec { name: "planner".into(), ..PluginSpec::default() };
    built.engine = Engine::build(&built.site.spec, &[], &[(spec, program)]).unwrap();
    let first = FirstSite { source, built, broken: None };
    let gateway =
        Gateway::start_threads(Edits::new(file), first, folder.path(), loader, |_| {}).unwrap();
    let plugin = || gateway.snapshot().unwrap().plugins.remove(0);
    eventually(|| plugin().failures >= 2);
    assert!(plugin().last_failure.unwrap().contains("panicked"));
    gateway.stop().unwrap();
}

/// No regular save is due in this test.
#[test]
fn what_the_disk_has_refused_is_written_once_it_allows() {
    let site = folder_with(&format!("{INVERTER}url = '{}'", inverter().0));
    let obstacles = ["states", "last-good"].map(|name| site.0.path().join(name));
    obstacles.iter().for_each(|path| std::fs::write(path, "").unwrap());
    let gateway = start(&site);
    let hold = Hold { control: "pv.power_setpoint".into(), value: Some(8000.0), duration_s: 600.0 };
    assert!(gateway.commands.send(Command::Hold(hold, oneshot::channel().0)).is_ok());
    eventually(|| gateway.snapshot().unwrap().uptime_s > 3.0);
    assert!(has_alarm(&gateway, "state is not kept") && has_alarm(&gateway, "the last good one"));
    obstacles.iter().for_each(|path| std::fs::remove_file(path).unwrap());
    eventually(|| !has_alarm(&gateway, "is not kept"));
    assert!(obstacles.iter().all(|path| path.is_dir()));
    gateway.stop().unwrap();
}
