//! The link's promises, in virtual time. Readings are stale after 3 s, and a stop has 3 s.

mod bench;

use std::{ops::RangeInclusive, time::Duration};

use bench::{Bench, FarEnd, METER, SECOND, WhenBusy, ms};

const LIMIT: Duration = Duration::from_secs(3);
const MINUTE: Duration = Duration::from_secs(60);
const DIRECT: [FarEnd; 3] = [
    FarEnd::Server,
    FarEnd::Line { url: "rtu+tcp://converter" },
    FarEnd::Line { url: "rtu:///dev/line?baud=115200" },
];

fn gateways(wait: Duration) -> impl Iterator<Item = FarEnd> {
    let both =
        move |when_busy| [true, false].map(|says_so| FarEnd::Gateway { wait, says_so, when_busy });
    [WhenBusy::Queues, WhenBusy::Drops, WhenBusy::SaysBusy].into_iter().flat_map(both)
}

/// A request that a gateway drops costs a whole time-out before its second try.
fn allowed_gap(far_end: FarEnd) -> Duration {
    let drops = matches!(far_end, FarEnd::Gateway { when_busy: WhenBusy::Drops, .. });
    if drops { LIMIT + SECOND / 2 } else { LIMIT }
}

/// 30 inverters and a meter that have all been answering for a while.
fn settled(far_end: FarEnd) -> Bench {
    let mut bench = Bench::new(far_end, 30, ms(8));
    bench.run(10 * SECOND);
    bench
}

fn silence(bench: &mut Bench, units: RangeInclusive<u8>, silent: bool) {
    units.for_each(|unit| bench.device(unit).silent = silent);
}

fn healthy(bench: &Bench) -> Vec<u8> {
    bench.devices.iter().filter(|(_, device)| !device.silent).map(|(unit, _)| *unit).collect()
}

/// Runs for a minute, and gives the longest that any answering unit was without a reading.
fn longest_gap_of_a_minute(bench: &mut Bench) -> Duration {
    let since = bench.now;
    bench.run(MINUTE);
    healthy(bench).into_iter().map(|unit| bench.longest_gap(unit, since)).max().unwrap()
}

fn assert_no_healthy_unit_failed(bench: &Bench, case: &str) {
    for unit in healthy(bench) {
        assert_eq!(bench.devices[&unit].errors, [], "{case}: unit {unit}");
    }
}

#[test]
fn units_that_go_silent_at_once_starve_no_neighbour() {
    for (far_end, count) in DIRECT.into_iter().flat_map(|end| [(end, 4), (end, 15)]) {
        let mut bench = settled(far_end);
        bench.has_vital_meter = false;
        silence(&mut bench, 1..=count, true);
        let (gap, case) = (longest_gap_of_a_minute(&mut bench), format!("{far_end:?}, {count}"));
        println!("{case}: {gap:?} without a reading, {} connections", bench.connections);
        assert!(gap < LIMIT && bench.connections <= 2, "{case}");
        assert_no_healthy_unit_failed(&bench, &case);
        assert!((1..=count).all(|unit| !bench.devices[&unit].errors.is_empty()), "{case}");
    }
}

#[test]
fn units_that_are_silent_from_the_start_starve_no_neighbour_and_are_found_when_they_wake() {
    for (far_end, count) in DIRECT.into_iter().flat_map(|end| [(end, 4), (end, 15)]) {
        let mut bench = Bench::new(far_end, 30, ms(8));
        silence(&mut bench, 1..=count, true);
        let (gap, case) = (longest_gap_of_a_minute(&mut bench), format!("{far_end:?}, {count}"));
        println!("{case}: {gap:?} without a reading");
        assert!(gap < LIMIT, "{case}");
        assert_no_healthy_unit_failed(&bench, &case);
        bench.device(count).silent = false;
        bench.run(MINUTE);
        assert!(!bench.device(count).readings.is_empty(), "{case}");
    }
}

#[test]
fn every_answering_unit_gets_its_fallback_whenever_its_neighbours_went_silent() {
    let quick_gateway = gateways(ms(150)).take(1);
    for far_end in DIRECT.into_iter().chain(quick_gateway) {
        let mut slowest = Duration::ZERO;
        for (count, before) in (0..40).flat_map(|step| [4, 15].map(|n| (n, ms(step * 130)))) {
            let mut bench = settled(far_end);
            silence(&mut bench, 1..=count, true);
            bench.run(before);
            let stopped = bench.now;
            bench.stop();
            bench.run(LIMIT);
            for unit in count + 1..=30 {
                let parked = bench.device(unit).parked;
                assert!(parked.is_some(), "{far_end:?}, {count}, {before:?}: unit {unit}");
                slowest = slowest.max(parked.unwrap() - stopped);
            }
        }
        println!("{far_end:?}: all were parked within {slowest:?}");
    }
}

#[test]
fn behind_a_gateway_the_meter_goes_first_and_the_others_wait_only_until_the_silent_are_found() {
    for far_end in [300, 500, 1000].map(ms).into_iter().flat_map(gateways) {
        for count in [4, 15] {
            let mut bench = settled(far_end);
            let since = bench.now;
            silence(&mut bench, 1..=count, true);
            let first = longest_gap_of_a_minute(&mut bench);
            let later = longest_gap_of_a_minute(&mut bench);
            let meter = bench.longest_gap(METER, since);
            println!("{far_end:?}, {count}: meter {meter:?}, others {first:?}, later {later:?}");
            assert!(meter < allowed_gap(far_end) && later < LIMIT, "{far_end:?}, {count}");
            if let FarEnd::Gateway { wait, says_so: true, .. } = far_end {
                assert!(first < LIMIT + wait * count.into(), "{far_end:?}, {count}");
            }
        }
    }
}

#[test]
fn a_slow_unit_and_a_late_reply_are_not_lost() {
    for far_end in DIRECT.into_iter().chain(gateways(SECOND)) {
        for late in (110..1000).step_by(19).map(ms) {
            let mut bench = Bench::new(far_end, 20, ms(8));
            bench.device(7).latency = ms(400);
            bench.run(20 * SECOND);
            bench.device(2).late_once = Some(late);
            let (gap, case) =
                (longest_gap_of_a_minute(&mut bench), format!("{far_end:?}, {late:?}"));
            assert!(gap < allowed_gap(far_end), "{case}: {gap:?}");
            assert_no_healthy_unit_failed(&bench, &case);
        }
    }
}

#[test]
fn a_connection_that_died_without_a_word_is_replaced() {
    for (far_end, count) in DIRECT[..2].iter().flat_map(|end| [(*end, 0), (*end, 30)]) {
        let mut bench = Bench::new(far_end, count, ms(8));
        bench.run(10 * SECOND);
        bench.half_open = true;
        bench.run(10 * SECOND);
        assert!(longest_gap_of_a_minute(&mut bench) < 2 * SECOND, "{far_end:?}, {count}");
        assert_eq!(bench.connections, 2, "{far_end:?}, {count}");
    }
}

#[test]
fn a_link_that_is_never_idle_still_tries_a_doubted_unit() {
    let mut bench = Bench::new(FarEnd::Server, 30, ms(60));
    silence(&mut bench, 1..=1, true);
    bench.run(MINUTE);
    silence(&mut bench, 1..=1, false);
    bench.run(10 * SECOND);
    assert!(!bench.device(1).readings.is_empty());
}

/// The bench checks each reply against its request.
#[test]
fn under_seeded_faults_no_reply_is_mistaken_and_all_units_come_back() {
    let far_ends: Vec<_> = DIRECT.into_iter().chain(gateways(ms(400))).collect();
    for seed in 0..180 {
        let mut random = fastrand::Rng::with_seed(seed);
        let (far_end, count) = (far_ends[seed as usize % far_ends.len()], random.u8(1..12));
        let mut bench = Bench::new(far_end, count, ms(random.u64(6..60)));
        for _ in 0..100 {
            let device = bench.device(random.u8(1..=count));
            match random.u8(..10) {
                0..4 => device.silent = random.bool(),
                4..8 => device.late_once = Some(ms(random.u64(50..1990))),
                8 => bench.hang_up(),
                _ => bench.half_open = far_end != DIRECT[2],
            }
            bench.run(ms(random.u64(..1500)));
        }
        silence(&mut bench, 1..=count, false);
        bench.run(MINUTE);
        assert!(longest_gap_of_a_minute(&mut bench) < 2 * SECOND, "seed {seed}");
    }
}
