//! When states go to disk.

use super::*;

/// Two inverters, each with a protective plugin that caps it at its own `power`.
struct Bench {
    engine: Engine,
    schedule: SaveSchedule,
}

impl Bench {
    fn new() -> Self {
        let guard = |name: &str| {
            let bind = [("in", "power"), ("out", "power_setpoint")]
                .map(|(port, quantity)| (port.to_owned(), vec![format!("{name}.{quantity}")]));
            let spec =
                PluginSpec { bind: bind.into(), ..with_fallback(&format!("of-{name}"), 0.0) };
            (spec, Descriptor { protective: true, ..echo() })
        };
        let devices = ["east", "west"].map(|name| device(name, &["power"]));
        let engine = build(&devices, vec![guard("east"), guard("west")]).unwrap();
        Self { engine, schedule: SaveSchedule::new(120.0, 0.0) }
    }

    fn cycle(&mut self, at_s: u32, caps: [f64; 2]) -> Option<Save> {
        for (name, cap) in ["east", "west"].into_iter().zip(caps) {
            let channel = self.engine.channel(name, "power").unwrap();
            set(&mut self.engine, channel, cap, at_s.into());
        }
        cycle(&mut self.engine, at_s);
        self.schedule.due(&self.engine)
    }
}

#[test]
fn a_steady_site_is_saved_once_an_interval_and_a_decision_or_a_move_at_once() {
    let mut bench = Bench::new();
    let mut saves = |seconds: std::ops::Range<u32>, east| {
        seconds.filter(|t| bench.cycle(*t, [east, 500.0]).is_some()).collect::<Vec<_>>()
    };
    saves(0..700, 500.0);
    assert_eq!(saves(700..1000, 510.0), [720, 840, 960]);
    assert_eq!(saves(1000..1010, 400.0), [1000]);
    assert_eq!(saves(1010..1020, 1.0), [1010]);
    assert_eq!(saves(1020..1030, 0.0), [1020]);
}

#[test]
fn a_plugin_that_chatters_all_day_wears_no_flash_out_and_delays_no_other_plugins_trip() {
    let (mut bench, mut early) = (Bench::new(), 0);
    for t in 0..86_400 {
        let west = if t % 5000 == 4999 { 0.0 } else { 500.0 };
        let save = bench.cycle(t, [f64::from(t % 2) * 900.0, west]);
        assert!(save.is_some() || west != 0.0, "at {t} s");
        early += u32::from(matches!(save, Some(Save::Early(_))));
    }
    assert!((700..900).contains(&early), "{early}");
}
