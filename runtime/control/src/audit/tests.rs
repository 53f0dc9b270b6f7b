use serde_json::json;

use super::*;
use crate::{ChannelView, ControlView, Kind, Nameplate};

/// One device of 10 kW with 30 s to follow.
struct Bench {
    audit: Audit,
    site: Snapshot,
}

impl Bench {
    fn new(kind: Kind) -> Self {
        let plate = json!({ "rated_power_w": 10_000, "min_soc": 10 });
        let nameplate = Nameplate(plate.as_object().unwrap().clone());
        let spec = DeviceSpec {
            name: "it".into(),
            kind,
            nameplate,
            reads: vec![],
            controls: vec![],
            upkeep: Default::default(),
            is_always_believed: false,
        };
        let device = DeviceView {
            members: Vec::new(),
            group: None,
            name: "it".into(),
            kind,
            problem: None,
            channels: vec![],
            controls: vec![],
        };
        let empty = json!({
            "site": "test", "uptime_s": 0, "cycles": 0, "missed_cycles": 0,
            "alarms": [], "devices": [device], "plugins": [],
        });
        let devices = vec![(spec, Duration::from_secs(30))];
        let audit = Audit { nominal: (230.0, 50.0), devices, ..Audit::default() };
        Self { audit, site: serde_json::from_value(empty).unwrap() }
    }

    fn hold(
        &mut self,
        seconds: u32,
        (control, told): (&str, f64),
        readings: &[(&str, f64)],
    ) -> Vec<EventKind> {
        let channel = |&(name, value): &(&str, f64)| ChannelView {
            name: name.into(),
            unit: String::new(),
            value: Some(value),
            age_s: None,
            series: None,
            disbelieved: None,
        };
        self.site.devices[0].channels = readings.iter().map(channel).collect();
        self.site.devices[0].controls = vec![ControlView {
            name: control.into(),
            unit: String::new(),
            driven: true,
            states: Vec::new(),
            setpoint: Pending { value: Some(told), ..Pending::default() },
            in_flash: None,
            chain: vec![],
            device_min: None,
            device_max: None,
        }];
        let second = |_| {
            self.site.uptime_s += 1.0;
            self.audit.check(&self.site)
        };
        (0..seconds).flat_map(second).map(|event| event.kind).collect()
    }
}

const POWER: &str = "power_setpoint";

#[test]
fn only_what_has_no_excuse_is_an_alarm() {
    let check = |kind, told, readings: &[(&str, f64)], alarm: bool| {
        let events = Bench::new(kind).hold(100, told, readings);
        let expected = Vec::from_iter(alarm.then_some(EventKind::SetpointIgnored));
        assert_eq!(events, expected, "{kind} told {told:?} reads {readings:?}");
    };
    check(Kind::Pv, (POWER, 8000.0), &[("power", 2000.0)], false);
    check(Kind::Pv, (POWER, 2000.0), &[("power", 2400.0)], false);
    check(Kind::Pv, (POWER, 2000.0), &[("power", 8000.0)], true);
    check(Kind::Pv, (POWER, 2000.0), &[], false);
    let vars = ("reactive_power_setpoint", 3000.0);
    check(Kind::Pv, vars, &[("power", 0.0), ("reactive_power", 0.0)], false);
    check(Kind::Pv, vars, &[("power", 5000.0), ("reactive_power", 0.0)], true);
    check(Kind::Battery, (POWER, -5000.0), &[("power", 0.0), ("soc", 99.0)], false);
    check(Kind::Battery, (POWER, -5000.0), &[("power", 3000.0), ("soc", 99.0)], true);
    check(Kind::Battery, (POWER, -5000.0), &[("power", 0.0), ("soc", 50.0)], true);
    check(Kind::Battery, (POWER, 5000.0), &[("power", 0.0), ("soc", 12.0)], false);
    let cold = [("power", -1000.0), ("soc", 50.0), ("max_charge_power", 1000.0)];
    check(Kind::Battery, (POWER, -5000.0), &cold, false);
    check(Kind::EvCharger, (POWER, 10_000.0), &[("power", 3600.0)], false);
    check(Kind::EvCharger, (POWER, 0.0), &[("power", 3600.0)], true);
    check(Kind::Load, ("enabled", 1.0), &[("power", 0.0)], false);
    check(Kind::Load, ("enabled", 0.0), &[("power", 9000.0)], true);
    check(Kind::Genset, ("enabled", 1.0), &[("running", 0.0)], true);
}

#[test]
fn a_lagging_battery_is_no_alarm_however_its_setpoint_moves() {
    let (mut bench, mut watts) = (Bench::new(Kind::Battery), 0.0);
    for second in 0..2000_u32 {
        let told = 9000.0 * f64::from((second / 37).pow(2)).sin();
        watts += (told - watts) / 8.0;
        assert_eq!(bench.hold(1, (POWER, told), &[("power", watts), ("soc", 50.0)]), []);
    }
}

#[test]
fn an_alarm_outlasts_a_lost_reading_and_clears_when_the_device_follows() {
    let (mut bench, told) = (Bench::new(Kind::Pv), (POWER, 1000.0));
    assert_eq!(bench.hold(34, told, &[("power", 6000.0)]), []);
    assert_eq!(bench.hold(3, told, &[("power", 6000.0)]), [EventKind::SetpointIgnored]);
    assert_eq!(bench.hold(60, told, &[]), []);
    assert_eq!(bench.audit.alarms(), ["it: does not follow power_setpoint of 1000: power is 6000"]);
    assert_eq!(bench.hold(7, told, &[("power", 1000.0)]), [EventKind::AlarmCleared]);
}

#[test]
fn a_wrong_scale_or_sign_is_an_alarm_and_a_spike_is_not() {
    for reading in [("power", 60_000.0), ("power", -6000.0), ("voltage", 2300.0)] {
        let (mut bench, told) = (Bench::new(Kind::Pv), ("enabled", 1.0));
        assert_eq!(bench.hold(3, told, &[reading]), []);
        assert_eq!(bench.hold(1, told, &[(reading.0, 200.0)]), []);
        assert_eq!(bench.hold(20, told, &[reading]), [EventKind::ReadingImplausible]);
    }
}
