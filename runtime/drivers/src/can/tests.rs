use std::time::{Duration, Instant};

use super::{
    Address,
    battery::{Battery, Protocol},
    dbc::{self, Signal},
    frame::{Frame, Id},
    fuzz_checks,
    slcan::Decoder,
};
use crate::mutation::mutants;

const DBC: &str = include_str!("../../../../configs/genset.dbc");
/// 53.2 V, 50 A in, 100 A out, 46 V; 26 %; 50 V, 10 A in, 20 °C.
const HEALTHY: &str = "t35181402F401E803CC01\rt35541A006400\rt356688136400C800\r";

fn frames(text: &str) -> Vec<Frame> {
    let mut decoder = Decoder::default();
    text.bytes().filter_map(|byte| decoder.push(byte)).collect()
}

fn battery(protocol: Protocol, more: &str, at: Instant) -> Battery {
    let mut battery = Battery::new(protocol);
    frames(&format!("{HEALTHY}{more}\r")).iter().for_each(|frame| battery.take(at, frame));
    battery
}

#[test]
fn only_whole_lines_are_frames() {
    let good = frames("\x07z\rt3512aaBB\r\nT1FFFFFFF0\rt35110100FF\r");
    assert_eq!(good[0], Frame { id: Id::Standard(0x351), data: vec![0xAA, 0xBB] });
    assert_eq!((good[1].id, &good[2].data), (Id::Extended(0x1FFF_FFFF), &vec![1]));
    let long = format!("T000000018{}", "0".repeat(21));
    for bad in ["t3512AA", "t3511AABB", "t8000", "t3519", "r3512", "t351+A", "xt3510", &long] {
        assert_eq!(frames(&format!("{bad}\r")), [], "{bad}");
    }
}

#[test]
fn whatever_forbids_a_direction_takes_its_limit_to_zero() {
    use Protocol::{Pylontech, Sma};
    for (protocol, more, charge, discharge) in [
        (Pylontech, "", Some(2500.0), Some(5000.0)),
        (Pylontech, "t35161402F40118FC", Some(2500.0), Some(5000.0)),
        (Pylontech, "t351614020100E803", Some(0.0), Some(5000.0)),
        (Pylontech, "t351614020080FF7F", None, None),
        (Pylontech, "t35141402F401", Some(2500.0), None),
        (Pylontech, "t35C140", Some(0.0), Some(5000.0)),
        (Pylontech, "t35920400", Some(2500.0), Some(0.0)),
        (Pylontech, "t35920040", Some(0.0), Some(0.0)),
        (Pylontech, "t35940000FFFF", Some(2500.0), Some(5000.0)),
        (Pylontech, "t35621815", Some(0.0), Some(5400.0)),
        (Pylontech, "t35629411", Some(2250.0), Some(0.0)),
        (Pylontech, "t3562FFFF", None, None),
        (Sma, "t3562F401", Some(2500.0), Some(5000.0)),
        (Sma, "t35A499AAAAAA", Some(2500.0), Some(0.0)),
        (Sma, "t35A4A9AAAAAA", Some(0.0), Some(0.0)),
        (Sma, "t35A4FFFF0000", Some(2500.0), Some(5000.0)),
    ] {
        let battery = battery(protocol, more, Instant::now());
        let limits = ["max_charge_power", "max_discharge_power"].map(|c| battery.reading(c));
        assert_eq!(limits.map(|limit| limit.unwrap().1), [charge, discharge], "{more}");
    }
}

#[test]
fn a_limit_is_as_old_as_its_oldest_frame() {
    let (then, age) = (Instant::now(), Duration::from_secs(5));
    let (mut battery, now) = (battery(Protocol::Pylontech, "t35C1C0", then), then + 2 * age);
    frames(HEALTHY).iter().for_each(|frame| battery.take(now, frame));
    assert_eq!(battery.reading("power"), Some((now, Some(-500.0))));
    assert_eq!(battery.reading("max_charge_power"), Some((then, Some(2500.0))));
    assert!(battery.problem(now, age).unwrap().contains("no frame 0x35C"));
}

#[test]
fn signals_are_read_in_either_byte_order_and_on_their_own_page() {
    let file = dbc::parse(DBC.replace('\n', "\r\n").as_bytes()).unwrap();
    let read = |name: &str, line: &str| Signal::find(&file, name).unwrap().read(&frames(line)[0]);
    assert_eq!(read("Output.Power", "t2003FF6A00\r"), Some(Some(-15.0)));
    assert_eq!(read("Frequency", "t20040000C350\r"), Some(Some(50.0)));
    assert_eq!(read("Frequency", "t20040000FFFF\r"), Some(None));
    assert_eq!(read("Frequency", "t20030000C3\r"), None);
    assert_eq!(read("Running", "t200500000000F7\r"), Some(Some(0.0)));
    assert_eq!(read("Fuel", "T18FF000150100002A42\r"), Some(Some(42.5)));
    assert_eq!(read("Coolant", "T18FF000150100002A42\r"), None);
    assert_eq!(read("Coolant", "T18FF000120078\r"), Some(Some(80.0)));
    assert!(Signal::find(&file, "Output.Powr").err().unwrap().contains("Output.Power"));
}

#[test]
fn a_malformed_address_is_refused() {
    assert_eq!(" can0".parse::<Address>(), "SocketCAN://can0".parse());
    for url in ["", "tcp://a", "can0?bitrate=1", "slcan://tty", "/dev/a?bitrate=9", "/a?x=1"] {
        assert!(url.parse::<Address>().is_err(), "{url}");
    }
}

#[test]
fn damaged_input_breaks_no_parser() {
    let lines = mutants(HEALTHY.as_bytes(), 3000).map(|bytes| fuzz_checks::slcan_lines(&bytes));
    assert!(lines.sum::<usize>() > 1000);
    let packed = frames(HEALTHY).into_iter().zip([1, 5, 6]).flat_map(|(mut frame, id)| {
        frame.data.resize(8, 0);
        [vec![id, 8], frame.data].concat()
    });
    let packed: Vec<_> = packed.chain([9; 10]).chain([10; 10]).chain([12; 10]).collect();
    assert!(mutants(&packed, 3000).map(|b| fuzz_checks::battery_frames(&b)).sum::<usize>() > 1000);
    assert!(mutants(DBC.as_bytes(), 500).map(|b| fuzz_checks::dbc_file(&b)).sum::<usize>() > 100);
}
