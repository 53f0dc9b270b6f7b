use std::time::Instant;

use super::{
    charger::{Charger, MAX_CONNECTOR, Occasion},
    frame::Frame,
    server::identity,
    station::Terms,
};

/// Takes each line as a message of one charger, and as a path and a header. Returns the number of
/// calls that were carried out.
pub fn ocpp_frames(bytes: &[u8]) -> usize {
    let (at, mut charger, mut answered) = (Instant::now(), Charger::default(), 0);
    let now =
        Occasion { at, unix_s: 1_800_000_000, new_id: 7, tags: None, nominal_voltage_v: 230.0 };
    let terms = Terms { password: Some("5e".repeat(20).into()), ..Terms::default() };
    for line in bytes.split(|byte| *byte == b'\n') {
        assert!(!terms.admits(&identity(&String::from_utf8_lossy(line)), Some(line)));
        let reply = match Frame::parse(line) {
            Ok(Frame::Call { id, action, payload }) => {
                match charger.answer(&action, &payload, &now) {
                    Ok(payload) => Frame::Result { id, payload },
                    Err(fault) => Frame::error(id, fault),
                }
            }
            Err(Some(reply)) => reply,
            _ => continue,
        };
        answered += usize::from(matches!(reply, Frame::Result { .. }));
        assert_eq!(Frame::parse(reply.encode().as_bytes()), Ok(reply));
        for (id, connector) in &charger.connectors {
            assert!(*id <= MAX_CONNECTOR);
            assert!(!connector.fault.as_deref().unwrap_or_default().contains(char::is_control));
            let readings = connector.readings(at).map(|(_, reading)| reading);
            assert!(readings.iter().flatten().all(|(_, value)| value.is_finite() && *value >= 0.0));
        }
    }
    answered
}
