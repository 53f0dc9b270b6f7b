#![no_main]

libfuzzer_sys::fuzz_target!(|bytes: &[u8]| {
    sitewatt_drivers::fuzz_checks::modbus_replies(bytes);
});
