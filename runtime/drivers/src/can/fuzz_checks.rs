use std::time::{Duration, Instant};

use super::BMS_CHANNELS;

use super::{
    battery::{Battery, Protocol},
    dbc::{self, Signal},
    frame::{Frame, Id},
    slcan,
};

/// Returns the number of frames.
pub fn slcan_lines(bytes: &[u8]) -> usize {
    let decode = |bytes: &[u8]| {
        let mut decoder = slcan::Decoder::default();
        bytes.iter().filter_map(|&byte| decoder.push(byte)).collect::<Vec<_>>()
    };
    let frames = decode(bytes);
    let again: String = frames.iter().map(slcan::encode).collect();
    assert_eq!(decode(again.as_bytes()), frames);
    assert!(frames.iter().all(|frame| frame.data.len() <= 8));
    assert_eq!(decode(&[bytes, b"\rt0010\r"].concat()).pop().map(|f| f.id), Some(Id::Standard(1)));
    frames.len()
}

/// Takes each ten bytes as an id, a length and data. Returns the number of values.
pub fn battery_frames(bytes: &[u8]) -> usize {
    let (now, mut values) = (Instant::now(), 0);
    for protocol in [Protocol::Pylontech, Protocol::Sma] {
        let mut battery = Battery::new(protocol);
        for [id, length, data @ ..] in bytes.as_chunks::<10>().0 {
            let data = data[..usize::from(*length).min(8)].to_vec();
            battery.take(now, &Frame { id: Id::Standard(0x350 + u16::from(id % 16)), data });
        }
        let well = battery.problem(now, Duration::from_secs(1)).is_none();
        for (name, unit) in BMS_CHANNELS {
            let value = battery.reading(name).and_then(|(_, value)| value);
            assert!(value.is_none_or(f64::is_finite));
            assert!(unit != "%" || value.is_none_or(|value| (0.0..=100.0).contains(&value)));
            assert!(!name.starts_with("max_") || value.map_or(!well, |value| value >= 0.0));
            values += usize::from(value.is_some());
        }
    }
    values
}

/// Reads every signal of a DBC file from frames cut from the file. Returns the number of values.
pub fn dbc_file(bytes: &[u8]) -> usize {
    let Ok(file) = dbc::parse(bytes) else { return 0 };
    let mut values = 0;
    for message in &file.messages {
        let id = match message.id {
            can_dbc::MessageId::Standard(id) => Id::Standard(id),
            can_dbc::MessageId::Extended(id) => Id::Extended(id),
        };
        for signal in message.signals.iter().filter_map(|s| Signal::find(&file, &s.name).ok()) {
            for data in bytes.rchunks(8).take(2).chain([&[][..], &[0; 8], &[255; 3]]) {
                let value = signal.read(&Frame { id, data: data.to_vec() }).flatten();
                assert!(value.is_none_or(f64::is_finite));
                values += usize::from(value.is_some());
            }
        }
    }
    values
}
