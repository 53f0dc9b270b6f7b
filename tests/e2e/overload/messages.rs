//! MQTT messages: a device's, and those that claim to be a party's.

use std::thread;

use sitewatt_remote::topics;

use super::{Baseline, await_problem, dense, nested};
use crate::harness::{eventually, rounds};
use crate::utility::{DESIRED, Utility, push};

const METER: &str = "may_set = ['plugins.a.config']
[devices.meter]
kind = 'grid'
driver = 'mqtt'
channels.power = { topic = 'meter', field = 'w' }";

fn start() -> (Utility, Baseline) {
    let utility = Utility::start(METER);
    read(&utility, 1.0);
    let baseline = Baseline::of(&utility.gateway);
    (utility, baseline)
}

/// Repeated, since it may come before the subscription, or while the queue is full.
fn read(Utility { broker, gateway, .. }: &Utility, watts: f64) {
    let message = format!(r#"{{"w":{watts},"more":{}}}"#, dense(1000));
    eventually("a reading", || {
        broker.publish("meter", &message);
        gateway.snapshot().channel("meter.power")?.value.filter(|value| *value == watts)
    });
}

#[test]
fn an_oversized_or_deep_message_is_refused() {
    let (utility, baseline) = start();
    let Utility { broker, gateway, .. } = &utility;
    for (message, why) in [
        ("9".repeat(900 << 10), "over 256 KiB"),
        (nested(100_000), "objects and lists"),
        (format!(r#"{{"w":{}}}"#, nested(100)), "found a JSON object or list"),
        (dense(35_000), "objects and lists"),
    ] {
        broker.publish("meter", &message);
        await_problem(gateway, "meter", why);
    }
    broker.flood("meter", &"9".repeat(20 << 20), rounds(1, 100));
    read(&utility, 2.0);
    assert!(!gateway.log().contains("no connection to the broker"));
    baseline.assert_kept(gateway);
}

#[test]
fn floods_on_every_topic_stop_neither_readings_nor_pushes() {
    let (utility, baseline) = start();
    let (broker, command) = (&utility.broker, topics::command("test", "flood"));
    let (costly, deep) = (dense(9990), nested(60_000));
    thread::scope(|scope| {
        for topic in ["meter", DESIRED, &command] {
            for (message, count) in [(costly.as_str(), 150), (&deep, 150), (r#"{"w":5}"#, 2000)] {
                scope.spawn(move || broker.flood(topic, message, count * rounds(1, 50)));
            }
        }
    });
    read(&utility, 2.0);
    let signed =
        sitewatt_remote::Signed::sign(&push(1, "plugins.a.config.says = 'heard'"), &utility.key);
    eventually("the push", || {
        broker.publish(DESIRED, &signed);
        (utility.gateway.snapshot().plugin("a")?.status == "heard").then_some(())
    });
    assert!(utility.gateway.log().matches("meter: is well again").count() < 20);
    baseline.assert_kept(&utility.gateway);
}
