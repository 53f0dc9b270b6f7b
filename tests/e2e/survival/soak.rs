use std::thread::sleep;
use std::time::{Duration, Instant};

use sitewatt_control::PluginState;

use super::{answers_the_frequency, droop, early_and_late, head, heap_kib};
use crate::client::Client;
use crate::harness::{Gateway, eventually, process_figure, rounds};
use crate::link::{Condition, Link};
use crate::mosquitto::Mosquitto;
use crate::peer::Peer;
use crate::test_plugins::{self, unruly};

const BATTERY_RATING_W: i32 = 5000;
const VICES: [&str; 6] = ["loop", "trap", "recurse", "eat-memory", "nan", "loop-in-job"];
/// The outbox's files, a connection to the broker and a request of the test's come and go.
const MOST_MORE_DESCRIPTORS: u64 = 4;

#[derive(Clone, Copy)]
enum Fault {
    DeviceLink(Condition),
    BrokerLink(Condition),
    BrokerKilled,
    /// The droops then ask for more than the devices can do.
    Frequency(Option<f64>),
    PluginFails,
    PluginAsksTooLittle,
}

const FAULTS: [Fault; 10] = [
    Fault::BrokerKilled,
    Fault::PluginFails,
    Fault::BrokerLink(Condition::Silent),
    Fault::BrokerLink(Condition::Down),
    Fault::DeviceLink(Condition::Silent),
    Fault::DeviceLink(Condition::Down),
    Fault::Frequency(Some(64.0)),
    Fault::Frequency(Some(56.0)),
    Fault::Frequency(None),
    Fault::PluginAsksTooLittle,
];

struct Site {
    gateway: Gateway,
    inverter: Peer,
    battery: Peer,
    broker: Mosquitto,
    device_links: [Link; 2],
    broker_link: Link,
    random: fastrand::Rng,
}

impl Site {
    /// The battery itself would take twice its rating in the site file.
    fn start() -> Self {
        let (inverter, broker) = (Peer::start(&[]), Mosquitto::start());
        let battery = Peer::start(&["--models", "1,701,702,704,713", "701.W=0"]);
        let device_links = [inverter.port, battery.port].map(Link::to_port);
        let [inverter_url, battery_url] =
            device_links.each_ref().map(|link| format!("tcp://127.0.0.1:{}", link.port));
        let storage = format!(
            "[devices.battery]
            kind = 'battery'
            driver = 'sunspec'
            url = '{battery_url}'
            rated_power_w = {BATTERY_RATING_W}
            [plugins.support]
            use = 'frequency-response'
            bind = {{ setpoint = 'battery.power_setpoint', frequency = 'pv.frequency' }}
            config = {{ droop = 0.02, response_time = '0s' }}\n"
        );
        let unruly = unruly("unruly", "vice = 'none'", "priority = 99\nlimits.job_fuel = 10000000");
        let site = head("50ms") + &droop(&inverter_url) + &storage + &unruly;
        let broker_link = Link::to(&broker);
        let sets = [&broker_link.setting(), "mqtt.telemetry_period=1s"];
        let gateway = Gateway::start_in(test_plugins::folder(), &site, &sets);
        let random = fastrand::Rng::with_seed(30);
        Self { gateway, inverter, battery, broker, device_links, broker_link, random }
    }

    fn suffer(&mut self, fault: Fault, lasting: Duration) {
        match fault {
            Fault::DeviceLink(condition) => {
                let link = &self.device_links[self.random.usize(..2)];
                interrupt(link, condition, lasting);
            }
            Fault::BrokerLink(condition) => interrupt(&self.broker_link, condition, lasting),
            Fault::BrokerKilled => {
                self.broker.kill();
                sleep(lasting);
                self.broker.resume();
            }
            Fault::Frequency(hertz) => {
                self.inverter.set("103.Hz", hertz);
                self.gateway.until("the reading", |site| {
                    site.channel("pv.frequency").unwrap().value == hertz
                });
                sleep(lasting);
            }
            Fault::PluginFails => {
                let (vice, before) = (self.random.choice(VICES).unwrap(), self.gateway.log().len());
                self.gateway.edit("vice = 'none'", &format!("vice = '{vice}'"));
                eventually(vice, || self.gateway.log()[before..].find("; restarting in"));
                sleep(lasting);
                self.mend_plugin(&format!("vice = '{vice}'"));
            }
            Fault::PluginAsksTooLittle => {
                self.gateway.edit("vice = 'none'", "max_w = -1e9");
                self.gateway.until("no power", |site| {
                    site.control("pv.power_setpoint").unwrap().setpoint.value == Some(0.0)
                });
                sleep(lasting);
                self.mend_plugin("max_w = -1e9");
            }
        }
    }

    fn mend_plugin(&self, setting: &str) {
        let applied = || self.gateway.log().matches("applied").count();
        let before = applied();
        self.gateway.edit(setting, "vice = 'none'");
        eventually("the edit", || (applied() > before).then_some(()));
    }

    /// Of the heap in KiB, of descriptors and of threads.
    fn usage(&self) -> [u64; 3] {
        let pid = self.gateway.pid();
        let descriptors = std::fs::read_dir(format!("/proc/{pid}/fd")).unwrap().count() as u64;
        [heap_kib(&self.gateway), descriptors, process_figure(pid, "status", "Threads")]
    }
}

fn interrupt(link: &Link, condition: Condition, lasting: Duration) {
    link.set(condition);
    sleep(lasting);
    link.set(Condition::Down);
    link.set(Condition::Up);
}

#[test]
fn through_faults_of_every_kind_usage_is_flat_and_setpoints_stay_within_the_devices_limits() {
    let (mut site, mut usages) = (Site::start(), Vec::new());
    let end = Instant::now() + Duration::from_secs(rounds(0, 1800));
    let (longest, mut faults) = (Duration::from_millis(rounds(300, 8000)), FAULTS);
    answers_the_frequency(&mut site.inverter);
    while usages.is_empty() || Instant::now() < end {
        for fault in faults {
            let lasting = longest.mul_f64(0.5 + site.random.f64() / 2.0);
            site.suffer(fault, lasting);
            answers_the_frequency(&mut site.inverter);
            Client::of(&site.gateway.url).get("/api/v1/history?seconds=86400", 200);
            usages.push(site.usage());
        }
        site.random.shuffle(&mut faults);
    }
    let last = site.gateway.until("health", |site| {
        site.devices.iter().all(|device| device.problem.is_none())
            && site.plugins.iter().all(|plugin| plugin.state == PluginState::Running)
    });
    site.broker.listen("sitewatt/test/telemetry/pv").next("sitewatt/test/telemetry/pv");
    assert_eq!(last.outbox.unwrap().dropped_messages, 0);

    let limits = site.inverter.written::<1>("123.WMaxLimPct").concat();
    assert!(limits.contains(&0) && limits.iter().all(|hundredths| *hundredths <= 10_000));
    let watts = |[high, low]: [u16; 2]| (u32::from(high) << 16 | u32::from(low)) as i32;
    let powers: Vec<_> = site.battery.written("704.WSet").into_iter().map(watts).collect();
    let extremes = [powers.iter().min(), powers.iter().max()];
    assert_eq!(extremes, [Some(&-BATTERY_RATING_W), Some(&BATTERY_RATING_W)]);

    let column = |index: usize| usages.iter().map(|usage| usage[index]).collect::<Vec<_>>();
    let [heap, descriptors, threads] = [0, 1, 2].map(|index| early_and_late(&column(index)));
    println!(
        "soak: {} faults, {} writes, {} of {} cycles missed; early and late: heap {heap:?} KiB, \
         descriptors {descriptors:?}, threads {threads:?}",
        usages.len(),
        limits.len() + powers.len(),
        last.missed_cycles,
        last.cycles,
    );
    println!(
        "soak: the heap in KiB after every tenth fault: {:?}",
        Vec::from_iter(column(0).iter().step_by(10))
    );
    // A short run ends while the recorder and the threads' heaps are still filling.
    assert!(heap[1] <= heap[0] + rounds(3072, 1024));
    assert!(descriptors[1] <= descriptors[0] + MOST_MORE_DESCRIPTORS, "{usages:?}");
}
