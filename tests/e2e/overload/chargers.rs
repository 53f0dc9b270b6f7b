//! OCPP's frames and connections, from a bare WebSocket.

use std::net::TcpStream;
use std::time::{Duration, Instant};

use serde_json::Value;
use tokio_tungstenite::tungstenite::client::IntoClientRequest;
use tokio_tungstenite::tungstenite::{self, Error, HandshakeError, WebSocket};

use super::{Baseline, await_problem, crowd, dense, descriptors, logged_after, nested};
use crate::harness::{Gateway, rounds};

struct Charger(WebSocket<TcpStream>);

fn start() -> (Gateway, Baseline, String) {
    let (gateway, baseline) = super::start(
        "[devices.wallbox]\nkind = 'ev-charger'\ndriver = 'ocpp'\nlisten = '127.0.0.1:0'
        rated_power_w = 11040",
    );
    let address = logged_after(&gateway, "chargers connect to ws://").replace('/', "");
    (gateway, baseline, address)
}

impl Charger {
    /// The error is the status of the refusal.
    fn dial(address: &str, origin: Option<&str>) -> Result<Self, u16> {
        let mut request = format!("ws://{address}/wallbox").into_client_request().unwrap();
        if let Some(origin) = origin {
            request.headers_mut().insert("Origin", origin.parse().unwrap());
        }
        let stream = TcpStream::connect(address).unwrap();
        stream.set_read_timeout(Some(Duration::from_secs(60))).unwrap();
        match tungstenite::client(request, stream) {
            Ok((socket, _)) => Ok(Self(socket)),
            Err(HandshakeError::Failure(Error::Http(refusal))) => Err(refusal.status().as_u16()),
            Err(why) => panic!("{why}"),
        }
    }

    /// The gateway may hang up before it has all of it.
    fn call(&mut self, id: &str, data: &str) {
        let _ = self.0.send(format!(r#"[2,"{id}","Heartbeat",{{"data":{data}}}]"#).into());
    }

    /// Passes over pings and the gateway's own calls. `None` once it has hung up.
    fn answer(&mut self) -> Option<Value> {
        loop {
            let frame = serde_json::from_slice::<Value>(&self.0.read().ok()?.into_data());
            if let Some(answer) = frame.ok().filter(|frame| frame[0] != 2) {
                return Some(answer);
            }
        }
    }
}

#[test]
fn an_oversized_or_deep_frame_and_a_web_page_are_refused() {
    let (gateway, baseline, address) = start();
    assert_eq!(Charger::dial(&address, Some("http://elsewhere.example")).err(), Some(403));
    await_problem(&gateway, "wallbox", "sends an Origin");
    for _ in 0..rounds(1, 30) {
        let mut charger = Charger::dial(&address, None).unwrap();
        // Too deep even to find its id, so it has no answer.
        charger.call("deepest", &nested(30_000));
        charger.call("deep", &nested(20));
        let answer = charger.answer().unwrap();
        assert_eq!([&answer[1], &answer[2]], ["deep", "FormationViolation"]);
        charger.call("large", &dense(1 << 20));
        assert_eq!(charger.answer(), None);
        await_problem(&gateway, "wallbox", "over 64 KiB");
    }
    baseline.assert_kept(&gateway);
}

#[test]
fn a_charger_gets_past_a_crowd_and_its_flood_is_paced_but_not_lost() {
    let (gateway, baseline, address) = start();
    let before = descriptors(&gateway);
    let _idle = crowd(&address, rounds(40, 1000));
    let mut charger = Charger::dial(&address, None).unwrap();
    assert!(descriptors(&gateway) <= before + 20);
    let (began, count, data) = (Instant::now(), rounds(130, 1000), dense(9000));
    (0..count).for_each(|id| charger.call(&id.to_string(), &data));
    (0..count).for_each(|id| assert_eq!(charger.answer().unwrap()[1], id.to_string()));
    // After the burst, 20 a second. A slow machine only makes it longer.
    assert!(began.elapsed() >= Duration::from_millis(50) * (count - 102) as u32);
    baseline.assert_kept(&gateway);
}

#[test]
#[ignore = "it waits 45 s; `make soak` runs it"]
fn a_silent_charger_is_cut_off() {
    let (gateway, _, address) = start();
    let _charger = Charger::dial(&address, None).unwrap();
    await_problem(&gateway, "wallbox", "silent for 45s");
}
