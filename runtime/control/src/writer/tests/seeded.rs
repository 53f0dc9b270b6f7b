//! What must hold after any run of changes, refusals, silences and restarts.

use std::time::Duration;

use proptest::prelude::*;
use proptest::test_runner::{Config, RngSeed};

use super::bench::{Bench, Mood, battery, cap, flash};
use super::bounds::{House, at_most};
use crate::Setpoint::{Released, Value};
use crate::{ControlSpec, Feedback, RaiseGap, Setpoint, Upkeep, WriteRules};

const DAY_S: f64 = 86_400.0;

#[derive(Debug, Clone, Copy)]
enum Mishap {
    Mood(Mood),
    /// The device is lost, and comes back having forgotten everything.
    Reboot,
    /// The same between two polls, so that only the connection tells.
    QuickReboot,
    /// It forgets, and the driver finds that out by reading.
    Forget,
    EditSettings,
}

impl Mishap {
    fn befall(self, bench: &mut Bench, has_flash: bool) {
        if matches!(self, Self::Reboot | Self::QuickReboot) && !has_flash {
            bench.device.has = Released;
        }
        match self {
            Self::Mood(mood) => bench.device.mood = mood,
            Self::Reboot => {
                let mood = std::mem::replace(&mut bench.device.mood, Mood::Silent);
                bench.hear(Feedback::Lost).run_for(7.0).device.mood = mood;
                bench.reconnect();
            }
            Self::QuickReboot => drop(bench.reconnect()),
            Self::Forget => {
                bench.device.has = Released;
                bench.hear(Feedback::Undone { control: "power_setpoint".into() });
            }
            Self::EditSettings => drop(bench.restart_driver()),
        }
    }
}

fn mishap() -> impl Strategy<Value = Mishap> {
    let moods = [Mood::Willing, Mood::Willing, Mood::Refusing, Mood::Silent, Mood::Mute];
    let others = [Mishap::Reboot, Mishap::QuickReboot, Mishap::Forget, Mishap::EditSettings];
    proptest::sample::select([&moods.map(Mishap::Mood)[..], &others].concat())
}

fn setpoint() -> impl Strategy<Value = Setpoint> {
    prop_oneof![1 => Just(Released), 4 => (0..50).prop_map(|step| Value(f64::from(step) * 100.0))]
}

fn rules() -> impl Strategy<Value = WriteRules> {
    let seconds = Duration::from_secs;
    let refreshed = WriteRules { refresh: Some(seconds(30)), ..Default::default() };
    let raise_gap = Some(RaiseGap { gap: seconds(10), stopped_below: 1400.0 });
    let paced = WriteRules { min_gap: seconds(1), raise_gap, refresh_release: true, ..refreshed };
    proptest::sample::select(vec![WriteRules::default(), refreshed, paced, flash(6), flash(1000)])
}

/// A set-point, perhaps a mishap, and the time until the next.
fn script() -> impl Strategy<Value = Vec<(Setpoint, Option<Mishap>, f64)>> {
    let pause = prop_oneof![Just(0.0), 0.0..1.0, 0.0..40.0];
    proptest::collection::vec((setpoint(), proptest::option::of(mishap()), pause), 1..40)
}

proptest! {
    #![proptest_config(Config { rng_seed: RngSeed::Fixed(13), cases: 1000, ..Config::default() })]

    #[test]
    fn a_device_that_answers_ends_at_the_wanted_value_and_then_at_its_fallback(
        script in script(),
        rules in rules(),
        is_battery: bool,
        has_upkeep: bool,
        takes_s in prop_oneof![Just(0.0), 0.0..0.7],
    ) {
        let control = if is_battery { battery(rules) } else { cap(rules) };
        let heartbeat = has_upkeep.then_some(Duration::from_secs(600));
        let upkeep = Upkeep { start: has_upkeep, heartbeat };
        let mut bench = Bench::with_upkeep(ControlSpec { fallback: Some(50.0), ..control }, upkeep);
        bench.device.takes_s = takes_s;
        for (setpoint, mishap, pause_s) in script {
            bench.ask(setpoint);
            mishap.into_iter().for_each(|it| it.befall(&mut bench, rules.flash.is_some()));
            bench.run_for(pause_s);
        }
        bench.device.mood = Mood::Willing;
        bench.run_for(if rules.flash.is_some() { 1.1 * DAY_S } else { 15.0 });
        prop_assert_eq!(bench.device.has, bench.wanted);
        prop_assert_eq!(bench.run_for(120.0).problem(), None);
        prop_assert_eq!((bench.stop(), bench.device.has), (None, Value(50.0)));
    }

    #[test]
    fn a_cap_in_flash_is_never_above_what_is_wanted_and_never_over_its_budget(
        changes in proptest::collection::vec((setpoint(), prop_oneof![0.0..10.0, 0.0..9000.0]), 1..200),
        per_day in 2..60u32,
    ) {
        let mut bench = Bench::new(cap(flash(per_day)));
        let level = |setpoint: Setpoint| setpoint.value().unwrap_or(f64::INFINITY);
        for (setpoint, pause_s) in changes {
            // A change of a fifth of a per cent is not worth a scarce write.
            prop_assert!(level(bench.ask(setpoint).device.has) <= level(setpoint) + 20.0);
            bench.run_for(pause_s);
        }
        let times = bench.times();
        let mut days = times.windows(per_day as usize + 1);
        prop_assert!(days.all(|writes| writes[per_day as usize] - writes[0] >= DAY_S - 1e-6));
    }

    #[test]
    fn a_battery_in_flash_is_never_forced_further_than_is_wanted(
        changes in proptest::collection::vec((setpoint(), any::<bool>(), 0.0..3000.0), 1..200),
        per_day in 2..60u32,
    ) {
        let mut bench = Bench::new(battery(flash(per_day)));
        for (setpoint, charges, pause_s) in changes {
            let wanted = setpoint.value().map(|watts| if charges { -watts } else { watts });
            let forced = bench.ask(wanted.map_or(Released, Value)).device.has.value().unwrap_or(0.0);
            let wanted = wanted.unwrap_or(0.0);
            prop_assert!((wanted.min(0.0) - 20.0..=wanted.max(0.0) + 20.0).contains(&forced));
            bench.run_for(pause_s);
        }
    }

    #[test]
    fn no_bound_outlives_its_cause(
        spells in proptest::collection::vec(
            (-2000.0..4500.0, 0.0..4000.0, proptest::option::of(mishap()), 1..70usize), 1..12),
        dead_time_s in 0..6usize,
        has_meter: bool,
        error_w in -150.0..150.0,
        the_load_goes: bool,
    ) {
        let mut house = House::new(0.0, dead_time_s, has_meter);
        house.error_w = error_w;
        for (load_w, max_w, mishap, seconds) in spells {
            house.load_w = load_w;
            mishap.into_iter().for_each(|it| it.befall(&mut house.bench, false));
            house.run(at_most(max_w), seconds);
        }
        // While the cause stands, the bound is kept but for short looks.
        (house.bench.device.mood, house.load_w) = (Mood::Willing, 3000.0);
        house.run(at_most(1000.0), 50);
        let outside = house.run(at_most(1000.0), 120).into_iter().filter(|w| *w > 1000.0).count();
        prop_assert!(outside <= 4 * (dead_time_s + 1), "{outside} s outside");

        let asked = if the_load_goes { at_most(1000.0) } else { at_most(4000.0) };
        house.load_w = if the_load_goes { 200.0 } else { 3000.0 };
        house.run(asked, 32 + 2 * dead_time_s);
        prop_assert_eq!(house.run(asked, 60), vec![house.load_w; 60]);
        prop_assert_eq!(house.bench.device.has, Released);
    }
}
