//! Seeded sites with slow devices and passing faults, in virtual time, against what must always
//! hold once they have settled. `SEED=17` picks one site.

mod generator;

use std::ops::Range;

use serde_json::Value;

use self::generator::{FIRST_WIRED_SEED, FLOOR_W, STRETCH_S, Site, Stretch};
use crate::desk::{Desk, Row, number};
use crate::harness::rounds;

/// The end of each stretch that is judged.
const JUDGED_S: usize = 30;
/// Beyond the noise of the readings.
const TOLERANCE_W: f64 = 120.0;

/// Two each in which a device comes back, two floors just fit, and noise brings a cap down to the sun.
const HARD_SEEDS: [u64; 6] = [572, 1156, 755, 1179, 736, 4974];

struct Settled<'a> {
    site: &'a Site,
    stretch: &'a Stretch,
    rows: &'a [Row],
    events: &'a Value,
}

impl Settled<'_> {
    fn range(&self, column: &str) -> Range<f64> {
        let values = self.rows.iter().map(|row| number(row, column).unwrap_or(0.0));
        let [start, end] = [f64::min, f64::max].map(|pick| values.clone().reduce(pick).unwrap());
        start..end
    }

    fn fullest_phase_a(&self) -> f64 {
        let amps = |phase: usize, car: usize| {
            self.range(&format!("car{car}.current_l{}", 1 + (phase + 3 - car % 3) % 3)).end
        };
        let on = |phase| (0..self.stretch.plugged.len()).map(|car| amps(phase, car)).sum();
        (0..3).map(on).fold(0.0, f64::max)
    }

    fn broken_invariant(&self) -> Option<String> {
        let Self { site, stretch, .. } = self;
        let (grid, tolerance_w) = (self.range("sim.grid_power"), TOLERANCE_W + 8.0 * site.noise_w);
        let net_w = stretch.load_w - stretch.sun_w;
        // A hybrid's battery gets only what its PV leaves of the AC stage.
        let stage_w = site.hybrid_w.map(|rated_w| rated_w * (1.0 - stretch.sun_w / site.pv_w));
        let unusable_w =
            stage_w.zip(site.batteries_w.first()).map_or(0.0, |(w, it)| (it - w).max(0.0));
        let could_hold =
            net_w + unusable_w - site.batteries_w.iter().sum::<f64>() < site.import_limit_w;
        let batteries: Vec<_> = (0..site.batteries_w.len())
            .map(|it| self.range(&format!("battery{it}.power")))
            .collect();
        let cars = (0..stretch.plugged.len()).filter(|car| stretch.plugged[*car]);
        let cars: Vec<_> = cars.map(|car| self.range(&format!("car{car}.power"))).collect();
        let charging = cars.iter().filter(|car| car.end > tolerance_w).count();
        let room_w = site.import_limit_w - net_w - FLOOR_W * charging as f64;
        let has_amperes = site.fuse_a.is_none_or(|fuse_a| fuse_a > 6.0 * charging as f64 + 7.0);
        let checks = [
            (
                site.fuse_a.is_some_and(|fuse_a| self.fullest_phase_a() > fuse_a + 0.5),
                "the fuse is overloaded",
            ),
            (grid.start < -site.export_limit_w - tolerance_w, "the export limit is broken"),
            (
                grid.end > site.import_limit_w + tolerance_w && could_hold,
                "the import limit is broken",
            ),
            (
                grid.start > 1.02 * site.import_limit_w + tolerance_w
                    && !self.events.to_string().contains("the import limit is broken"),
                "a broken limit has no alarm",
            ),
            (grid.end - grid.start > 2.0 * tolerance_w, "the meter swings"),
            (
                batteries.iter().any(|it| it.start > tolerance_w)
                    && batteries.iter().any(|it| it.end < -tolerance_w),
                "a battery feeds another",
            ),
            (
                charging < cars.len() && has_amperes && room_w > FLOOR_W + 2.0 * tolerance_w,
                "a car waits",
            ),
        ];
        let (_, why) = checks.iter().find(|(is_broken, _)| *is_broken)?;
        Some(format!("{why}: grid {grid:.0?}, batteries {batteries:.0?}, cars {cars:.0?}"))
    }
}

fn failure(seed: u64, site: &Site) -> Option<String> {
    let desk = Desk::with_site(&site.file);
    let (summary, rows) =
        desk.simulate(&desk.write("input.csv", &site.input()), &["--every", "1s"]);
    let events = &summary["events"];
    site.stretches.iter().enumerate().find_map(|(place, stretch)| {
        // The last second already leads into the next stretch.
        let end_s = (place + 1) * STRETCH_S - 1;
        let why = Settled { site, stretch, rows: &rows[end_s - JUDGED_S..end_s], events };
        Some(format!("seed {seed}, before {end_s} s: {}", why.broken_invariant()?))
    })
}

#[test]
fn any_site_settles_within_its_limits() {
    let only = std::env::var("SEED").ok().map(|seed| seed.parse::<u64>().unwrap());
    let both_sorts = (0..rounds(28, 2500)).flat_map(|seed| [seed, FIRST_WIRED_SEED + seed]);
    let seeds = both_sorts.chain(HARD_SEEDS);
    let seeds: Vec<_> = only.map_or_else(|| seeds.collect(), |seed| vec![seed]);
    let try_seed = |&seed: &u64| {
        let site = Site::generate(seed);
        failure(seed, &site).inspect(|why| println!("{why}\n{}\n{}", site.file, site.input()))
    };
    let try_all = |seeds: &[u64]| seeds.iter().filter_map(try_seed).collect::<Vec<_>>();
    let (first, second) = seeds.split_at(seeds.len() / 2);
    let failures = std::thread::scope(|scope| {
        let other = scope.spawn(|| try_all(second));
        [try_all(first), other.join().unwrap()].concat()
    });
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}
