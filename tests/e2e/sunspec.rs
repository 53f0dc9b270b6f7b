//! The gateway against pymodbus devices.

use serde_json::Value;

use crate::{
    harness::{Gateway, eventually, shared},
    mosquitto::Mosquitto,
    peer::Peer,
};

const SITE: &str = "version = 1
site = { id = 'test', nominal_frequency_hz = 60, nominal_voltage_v = 277, cycle = '20ms' }
[plugins.droop]
use = 'frequency-response'
config = { droop = 0.05, deadband_hz = 0.036, response_time = '0s' }
";

fn pv_site(peer: &Peer, more: &str) -> String {
    let device = "[devices.pv]\nkind = 'pv'\ndriver = 'sunspec'\nrated_power_w = 10000";
    format!("{SITE}{device}\nurl = '{}'\n{more}", peer.url())
}

fn battery_site(peer: &Peer) -> String {
    let (url, ratings) = (peer.url(), "rated_power_w = 5000\ncapacity_wh = 10000");
    format!(
        "{SITE}bind = {{ frequency = 'grid.frequency' }}
        [devices.grid]\nkind = 'grid'\ndriver = 'sunspec'\nurl = '{url}'
        [devices.battery]\nkind = 'battery'\ndriver = 'sunspec'\nurl = '{url}'\n{ratings}"
    )
}

fn await_point(peer: &mut Peer, point: &str, value: f64) {
    eventually(&format!("{point} = {value}"), || (peer.get(point) == Some(value)).then_some(()));
}

/// Starts the gateway and has it curtail the peer's 8 kW to 47.87 % of 10 kW.
fn curtail(peer: &mut Peer, settings: &str, frequency: &str, limit: &str) -> Gateway {
    let gateway = Gateway::start(&pv_site(peer, settings), &[]);
    gateway.await_value("pv.power", 8000.0);
    peer.set(frequency, 61.0);
    await_point(peer, limit, 47.87);
    gateway
}

#[test]
fn the_droop_site_limits_releases_and_takes_an_edit_while_running() {
    let Some(site) = shared("sites/droop.toml") else { return };
    let site = std::fs::read_to_string(site).unwrap();
    let (mut peer, broker) = (Peer::start(&[]), Mosquitto::start());
    let telemetry = broker.listen("sitewatt/droop/#");
    let sets = [format!("devices.pv.url={}", peer.url()), format!("mqtt.url={}", broker.url())];
    let gateway = Gateway::start(&site, &[&sets[0], &sets[1]]);
    gateway.await_value("pv.power", 8000.0);

    peer.set("103.Hz", 61.0);
    await_point(&mut peer, "123.WMaxLimPct", 47.87);
    assert_eq!(peer.get("123.WMaxLim_Ena"), Some(1.0));
    assert_eq!(peer.get("123.WMaxLimPct_RvrtTms"), Some(60.0));
    telemetry.until("sitewatt/droop/telemetry/pv", |payload| {
        let message: Value = serde_json::from_str(payload).unwrap();
        let limit = message["setpoints"]["power_setpoint"].as_f64();
        message["values"]["frequency"] == 61.0 && limit.map(f64::round) == Some(4787.0)
    });
    let explanation = gateway.ask(&["explain", "pv.power_setpoint"]);
    assert!(explanation.contains("droop") && explanation.contains("478"), "{explanation}");

    peer.set("103.Hz", 60.0);
    await_point(&mut peer, "123.WMaxLim_Ena", 0.0);

    peer.set("103.Hz", 61.0);
    await_point(&mut peer, "123.WMaxLimPct", 47.87);
    // The inverter obeys, so the new limit is right only if the latched 8 kW is handed over.
    peer.set("103.W", 4787.0);
    gateway.await_value("pv.power", 4787.0);
    let before = peer.writes().len();
    gateway.edit("droop = 0.05", "droop = 0.03");
    await_point(&mut peer, "123.WMaxLimPct", 26.44);
    assert_eq!(peer.writes().len(), before + 1);
}

#[test]
fn a_standing_limit_is_refreshed_and_sigterm_leaves_it_to_its_timer() {
    let mut peer = Peer::start(&[]);
    let mut gateway = curtail(&mut peer, "revert_after = '2s'", "103.Hz", "123.WMaxLimPct");
    let before = peer.writes().len();
    eventually("two refreshes", || (peer.writes().len() >= before + 2).then_some(()));
    let writes = peer.writes();
    assert!(writes[before - 1..].iter().all(|write| write["values"] == writes[before]["values"]));
    assert_eq!(peer.get("123.WMaxLimPct_RvrtTms"), Some(2.0));
    assert!(gateway.terminate().success());
    let points = ["123.WMaxLim_Ena", "123.WMaxLimPct", "123.WMaxLimPct_RvrtTms"];
    assert_eq!(points.map(|point| peer.get(point)), [1.0, 47.87, 2.0].map(Some));
}

#[test]
fn model_704_is_preferred_and_sigterm_leaves_it_at_the_fallback() {
    let mut peer = Peer::start(&["--models", "1,701,702,704,123"]);
    let fallback = "fallback = { power_setpoint = 1000 }";
    let mut gateway = curtail(&mut peer, fallback, "701.Hz", "704.WMaxLimPct");
    let mut points =
        |names: [&str; 3]| names.map(|name| peer.get(&format!("704.WMaxLimPct{name}")));
    assert_eq!(points(["Rvrt", "EnaRvrt", "RvrtTms"]), [10.0, 1.0, 60.0].map(Some));
    assert!(gateway.terminate().success());
    assert_eq!(points(["", "Ena", "RvrtTms"]), [10.0, 1.0, 0.0].map(Some));
    assert_eq!(peer.get("123.WMaxLimPct_RvrtTms"), Some(0.0));
    assert_eq!(peer.get("123.WMaxLimPct"), Some(100.0));
}

/// 0.604 Hz beyond the deadband, at 3 Hz for the whole rating, is 20.13 %.
#[test]
fn a_battery_with_model_124_is_made_to_discharge_and_to_charge() {
    let mut peer = Peer::start(&["--models", "1,103,124,203", "103.W=0"]);
    let gateway = Gateway::start(&battery_site(&peer), &[]);
    gateway.await_value("battery.soc", 50.0);
    // The droop asks for a bound, and a negative rate one way forces a flow the other way.
    for (frequency, mode, rates) in [(59.36, 1.0, [100.0, -20.13]), (60.64, 2.0, [-20.13, 100.0])] {
        peer.set("203.Hz", frequency);
        await_point(&mut peer, "124.StorCtl_Mod", mode);
        assert_eq!(["124.OutWRte", "124.InWRte"].map(|point| peer.get(point)), rates.map(Some));
        assert_eq!(peer.get("124.InOutWRte_RvrtTms"), Some(60.0));
        peer.set("203.Hz", 60.0);
        await_point(&mut peer, "124.StorCtl_Mod", 0.0);
    }
}

#[test]
fn a_battery_with_model_704_is_told_watts() {
    let mut peer = Peer::start(&["--models", "1,701,702,704,713,203", "701.W=0"]);
    let mut gateway = Gateway::start(&battery_site(&peer), &[]);
    gateway.await_value("battery.soc", 50.0);
    peer.set("203.Hz", 61.0);
    await_point(&mut peer, "704.WSetEna", 1.0);
    let points = ["704.WSet", "704.WSetMod", "704.WSetRvrtTms"].map(|point| peer.get(point));
    assert_eq!(points, [-1607.0, 1.0, 60.0].map(Some));
    assert!(gateway.terminate().success());
    // It no longer charges, and may not discharge into the event until its timer releases it.
    let points = ["704.WSetEna", "704.WSet", "704.WSetRvrtTms"].map(|point| peer.get(point));
    assert_eq!(points, [1.0, 0.0, 60.0].map(Some));
}
