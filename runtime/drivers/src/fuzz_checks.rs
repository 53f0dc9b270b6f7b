//! What must hold of each parser for any bytes at all, for the property tests and for `fuzz/`.
//!
//! Each function panics where that fails. It returns how much it could read, by which a test
//! knows that its inputs were not all refused.

use crate::mqtt::payload;
pub use crate::{
    can::fuzz_checks::{battery_frames, dbc_file, slcan_lines},
    modbus::fuzz_checks::modbus_replies,
    ocpp::fuzz_checks::ocpp_frames,
    registers::fuzz_checks::register_map,
    sunspec::fuzz_checks::sunspec_model,
};

/// The first line is a `field`, and the rest a payload.
pub fn mqtt_payload(bytes: &[u8]) -> usize {
    let (field, message) = bytes.split_at(bytes.iter().position(|b| *b == b'\n').unwrap_or(0));
    let whole = payload::parse(message);
    let part = sitewatt_series::select(&whole, &String::from_utf8_lossy(field));
    let values = [Some(&whole), part].into_iter().flatten();
    let numbers = values.filter_map(|value| payload::number(value, 1e3).ok().flatten());
    numbers.inspect(|number| assert!(number.is_finite())).count()
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::mutation::mutants;

    #[test]
    fn no_damaged_map_gives_a_value_that_is_not_finite() {
        for (name, text) in sitewatt_config::SHIPPED_MAPS {
            let read: usize = mutants(text.as_bytes(), 100).map(|map| register_map(&map)).sum();
            assert!(read > 0, "{name}");
        }
    }

    #[test]
    fn no_damaged_rtu_reply_is_taken() {
        let good = include_bytes!("../../../fuzz/seeds/modbus_replies/rtu");
        assert_eq!(modbus_replies(good), 1);
        for reply in
            mutants(good, 2000).filter(|reply| !reply.windows(good.len()).any(|w| w == good))
        {
            assert_eq!(modbus_replies(&reply), 0, "{reply:?}");
        }
    }

    #[test]
    fn a_field_is_found_in_a_damaged_payload_or_is_absent() {
        let good = include_bytes!("../../../fuzz/seeds/mqtt_payload/nested");
        assert!(mutants(good, 2000).map(|bytes| mqtt_payload(&bytes)).sum::<usize>() > 50);
    }

    #[test]
    fn no_damaged_model_gives_a_quantity_that_is_not_finite() {
        let good = include_bytes!("../../../fuzz/seeds/sunspec_model/103");
        assert!(mutants(good, 500).map(|bytes| sunspec_model(&bytes)).sum::<usize>() > 500);
    }
}
