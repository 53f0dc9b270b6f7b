use std::time::{Duration, Instant};

use tokio::sync::oneshot;
use tokio_modbus::Request;

use super::{
    Endpoint, Reply,
    link::{Call, Master, Pdu, Step},
};

/// Takes the bytes as a URL, and as unit 1's reply to each kind of request in RTU and in TCP.
pub fn modbus_replies(bytes: &[u8]) -> usize {
    if let Ok(endpoint) = String::from_utf8_lossy(bytes).parse::<Endpoint>() {
        assert_eq!(endpoint.to_string().parse(), Ok(endpoint));
    }
    let mut taken = 0;
    for (request, count) in [
        (Request::ReadHoldingRegisters(0, 2), 2),
        (Request::ReadCoils(0, 9), 9),
        (Request::WriteSingleRegister(1, 2), 0),
        (Request::WriteMultipleRegisters(1, vec![2].into()), 0),
    ] {
        for url in ["rtu+tcp://converter", "tcp://device"] {
            if let Some(Ok(words)) = outcome(url, &request, bytes) {
                assert_eq!(words.len(), count);
                taken += 1;
            }
        }
    }
    taken
}

/// What a caller gets if each try of its request is answered with these bytes.
fn outcome(url: &str, request: &Request<'_>, bytes: &[u8]) -> Option<Reply> {
    let (mut master, mut now) = (Master::new(&url.parse().ok()?), Instant::now());
    let ((reply, mut answer), timeout) = (oneshot::channel(), Duration::from_secs(1));
    master.submit(Call { unit: 1, pdu: Pdu::of(request)?, timeout, vital: false, reply }, now);
    loop {
        match master.step(now) {
            Step::Connect { within } => master.connected(within, now),
            Step::Send { .. } => master.receive(bytes, now),
            Step::Disconnect => {}
            Step::Wait(Some(until)) => now = until,
            Step::Wait(None) => break,
        }
    }
    let outcome = answer.try_recv().ok();
    assert!(outcome.is_some(), "the call was left without an answer");
    outcome
}
