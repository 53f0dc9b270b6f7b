use std::time::{Duration, Instant};

use base64::prelude::{BASE64_STANDARD, Engine};
use serde_json::{Value, json};
use tokio::io::AsyncReadExt;
use tokio_tungstenite::{WebSocketStream, tungstenite::protocol::Role};

use super::{
    charger::{Charger, Occasion},
    clock::{self, Lag},
    connection::{self, Stream},
    frame::Frame,
    fuzz_checks,
    meter::Sample,
    profile::{Dialect, Supply, Unit},
    server::identity,
    station::{Station, Terms},
};
use crate::mutation::mutants;

const NOW_S: i64 = 1_800_000_000;

fn call(charger: &mut Charger, action: &str, payload: Value, new_id: i32) -> Value {
    let (at, tags) = (Instant::now(), ["AB12".to_owned()]);
    let now = Occasion { at, unix_s: NOW_S, new_id, tags: Some(&tags), nominal_voltage_v: 230.0 };
    charger.answer(action, &payload, &now).unwrap()
}

/// Each is `measurand value unit phase`, of which the last two may be left off.
fn values(samples: &str) -> Vec<Value> {
    let value = |sample: &str| {
        let words = sample.split_whitespace().map(|word| word.replace("P.", "Power.Active."));
        ["measurand", "value", "unit", "phase"].into_iter().zip(words).collect()
    };
    samples.split(';').map(value).collect()
}

#[test]
fn power_is_found_however_it_is_sent() {
    for (samples, watts) in [
        ("P.Import 7.2 kW", Some(7200.0)),
        ("P.Import 1000 W L1; P.Import 1100 W L2-N; P.Import 5 W N", Some(2100.0)),
        ("P.Import 1000 W L1; P.Import 3000; P.Import 1000 W L2", Some(3000.0)),
        ("P.Import 0 W; P.Import 900 W L1", Some(900.0)),
        ("Current.Import 10 A L1; Current.Import 10 A L2; Voltage 240 V L1-N", Some(4700.0)),
        ("Current.Import 10 A L1; Voltage 400 V L1-L2", Some(2300.0)),
        ("Current.Offered 16 A L1; Power.Offered 11000 W", None),
        ("P.Import NaN; P.Import 5 var; P.Import 1,5 kW", None),
        ("P.Import 4294967295", None),
    ] {
        let values = values(samples);
        let sample = Sample::read(&values.iter().collect::<Vec<_>>(), 230.0);
        assert_eq!(sample.power_w, watts, "{samples}");
    }
}

#[test]
fn a_session_survives_repeats_a_sleeping_meter_and_a_replayed_queue() {
    let mut charger = Charger::default();
    let start = json!({ "connectorId": 1, "idTag": "ab12", "meterStart": 5000 });
    let answer = call(&mut charger, "StartTransaction", start.clone(), 7);
    assert_eq!(answer, json!({ "transactionId": 7, "idTagInfo": { "status": "Accepted" } }));
    assert_eq!(call(&mut charger, "StartTransaction", start, 8), answer);
    let mut meter = |age_s, samples: &str| {
        let stamp = clock::format(NOW_S - age_s);
        let entries = json!([{ "timestamp": stamp, "sampledValue": values(samples) }]);
        call(&mut charger, "MeterValues", json!({ "connectorId": 1, "meterValue": entries }), 0);
        charger.connectors[&1].readings(Instant::now()).map(|(_, it)| it.map(|(_, value)| value))
    };
    let queued = meter(600, "P.Import 9000; Energy.Active.Import.Register 5.5 kWh");
    assert_eq!(queued[..4], [None, Some(1.0), None, Some(500.0)]);
    let live = meter(1, "P.Import 4000; Energy.Active.Import.Register 0; SoC 40");
    assert_eq!(live, [Some(4000.0), Some(1.0), Some(40.0), Some(500.0), None, None, None]);
    let on_one_phase = meter(1, "P.Import 3680; Current.Import 16 A L1; Current.Import 0 A L2");
    assert_eq!(on_one_phase[4..], [Some(16.0), Some(0.0), None]);
    let stranger = call(&mut charger, "Authorize", json!({ "idTag": "other" }), 0);
    assert_eq!(stranger["idTagInfo"]["status"], "Invalid");
}

#[test]
fn a_wrong_clock_is_told_from_a_queue() {
    let (mut queue, mut wrong) = (Lag::default(), Lag::default());
    assert!((0..20).all(|index| !queue.is_live(NOW_S - 3600 + 10 * index, NOW_S + index)));
    let live = [0, 10, 20].map(|later_s| wrong.is_live(NOW_S - 3600 + later_s, NOW_S + later_s));
    assert_eq!((live, wrong.wrong_by_s, queue.wrong_by_s), ([false, true, true], Some(3600), None));
}

#[test]
fn a_limit_is_zero_or_six_amperes_and_never_above_the_set_point() {
    let supply = Supply { phases: 3.0, voltage_v: 230.0, min_w: 4140.0, rated_w: 11_040.0 };
    let (unit, default_w) = (Unit::Amperes, 0.0);
    let dialect = Dialect { connector: 1, supply, unit, stack_level: 1, relative: true, default_w };
    let limits = [-5.0, 4139.0, 4140.0, 4277.0, f64::INFINITY].map(|watts| dialect.limit(watts));
    assert_eq!(limits, [0.0, 0.0, 6.0, 6.1, 16.0]);
    let call = dialect.expiring(6.1, NOW_S, Duration::from_secs(120));
    assert_eq!(clock::parse(&call["csChargingProfiles"]["validTo"]), Some(NOW_S + 120));
}

#[test]
fn a_password_is_taken_as_text_or_as_its_bytes() {
    let terms = Terms { password: Some("00FF".to_owned().into()), ..Terms::default() };
    let admits = |sent: &[u8]| {
        let header = format!("basic {}", BASE64_STANDARD.encode(sent));
        terms.admits(&identity("/ocpp/CP%201/"), Some(header.as_bytes()))
    };
    assert!(admits(b"CP 1:00FF") && admits(b"CP 1:\x00\xFF"));
    assert!(!admits(b"CP 1:") && !admits(b"CP 1:00F") && !admits(b"CP 2:00FF"));
    assert!(!terms.admits("CP 1", None));
}

#[test]
fn a_call_that_nests_too_deep_is_refused() {
    let nested = |n| format!("[2,\"a\",\"X\",{}1{}]", "{\"a\":".repeat(n), "}".repeat(n));
    assert!(Frame::parse(nested(15).as_bytes()).is_ok());
    assert!(matches!(Frame::parse(nested(16).as_bytes()), Err(Some(Frame::Error { .. }))));
    assert_eq!(Frame::parse(nested(9000).as_bytes()), Err(None));
}

#[tokio::test]
async fn a_silent_charger_is_pinged_and_then_cut_off() {
    const PING: [u8; 2] = [0x89, 0];
    let ((ours, mut theirs), station) = (tokio::io::duplex(1024), Station::default());
    let stream: Box<dyn Stream> = Box::new(ours);
    let socket = WebSocketStream::from_raw_socket(stream, Role::Server, None).await;
    connection::run_until_silent_for(Duration::from_millis(300), socket, &station).await;
    let mut sent = Vec::new();
    theirs.read_to_end(&mut sent).await.unwrap();
    assert!(sent.starts_with(&PING), "{sent:?}");
    let state = station.state.borrow();
    assert!(state.link.is_none());
    assert_eq!(state.parting.as_deref(), Some("it was silent for 300ms"));
}

#[test]
fn damaged_messages_give_no_impossible_reading() {
    let session = include_bytes!("../../../../fuzz/seeds/ocpp_frames/session");
    assert!(mutants(session, 3000).map(|b| fuzz_checks::ocpp_frames(&b)).sum::<usize>() > 9000);
}
