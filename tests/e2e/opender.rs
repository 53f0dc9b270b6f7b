//! The grid-support plugins beside EPRI's reference model, on the same seeded traces.

use std::fmt::Write as _;
use std::fs::{self, File};
use std::process::Command;

use serde_json::{Value, json};

use crate::desk::{Desk, number};
use crate::harness::{root, succeed};

const RATING_W: f64 = 12_000.0;
/// The two filters differ by half a step, so the step is short.
const STEP_S: f64 = 0.05;

/// Voltage in pu, frequency, and the available share of the rating.
type Conditions = [f64; 3];

/// Straight lines between random levels.
fn wander(random: &mut fastrand::Rng, rows: usize, [low, high]: [f64; 2]) -> Vec<f64> {
    let mut values = vec![f64::midpoint(low, high)];
    while values.len() < rows {
        let (from, to, steps) =
            (values[values.len() - 1], low + (high - low) * random.f64(), random.u32(40..300));
        values.extend(
            (1..=steps + random.u32(..200))
                .map(|step| from + (to - from) * (f64::from(step) / f64::from(steps)).min(1.0)),
        );
    }
    values.truncate(rows);
    values
}

/// For each row, ours and OpenDER's active power, reactive power and trip.
fn both(rows: &[Conditions], sets: &[&str], settings: &Value) -> Vec<[[f64; 3]; 2]> {
    let desk =
        Desk::with_site(&fs::read_to_string(root().join("configs/grid-support.toml")).unwrap());
    let mut input = "time,voltage,frequency,pv_available_power\n".to_owned();
    for (index, [pu, hz, sun]) in rows.iter().enumerate() {
        writeln!(input, "{:.2},{},{hz},{}", index as f64 * STEP_S, 277.0 * pu, RATING_W * sun)
            .unwrap();
    }
    let cycle = format!("site.cycle={STEP_S}s");
    let sets: Vec<_> = sets.iter().chain([&&*cycle]).flat_map(|set| ["--set", set]).collect();
    let (_, trace) = desk.simulate(&desk.write("input.csv", &input), &sets);
    let job = desk.write(
        "job.json",
        &json!({ "step_s": STEP_S, "settings": settings, "rows": rows }).to_string(),
    );
    let mut python = Command::new(root().join(".venv/bin/python"));
    python.arg(root().join("tests/peers/reference_der.py")).stdin(File::open(job).unwrap());
    let theirs: Vec<[f64; 3]> =
        serde_json::from_str(succeed(&mut python).lines().last().unwrap()).unwrap();
    assert_eq!(trace.len(), theirs.len());
    // OpenDER answers within the step, so its output is set against our set-points.
    let ours = trace.iter().zip(rows).map(|(row, [.., sun])| {
        let share = |name| number(row, name).map(|value| value / RATING_W);
        let tripped = row.get("supervisor.tripped").map_or(0.0, |cell| cell.parse().unwrap());
        [
            share("pv.power_setpoint").unwrap_or(1.0).min(*sun),
            share("pv.reactive_power_setpoint").unwrap_or(0.0),
            tripped,
        ]
    });
    ours.zip(theirs).map(<[_; 2]>::from).collect()
}

fn assert_within_a_per_cent(name: &str, pairs: &[[[f64; 3]; 2]], column: usize) {
    let gap = |[ours, theirs]: &[[f64; 3]; 2]| (ours[column] - theirs[column]).abs();
    let (row, worst) =
        pairs.iter().enumerate().max_by(|a, b| gap(a.1).total_cmp(&gap(b.1))).unwrap();
    let values = || pairs.iter().map(|[_, theirs]| theirs[column]);
    println!("{name}: at most {:.2} % of rating apart", 100.0 * gap(worst));
    assert!(
        values().fold(f64::MIN, f64::max) - values().fold(f64::MAX, f64::min) > 0.15,
        "nothing happened"
    );
    let before: Vec<_> = pairs[row.saturating_sub(200)..=row]
        .iter()
        .step_by(10)
        .map(|p| p.map(|side| side[column]))
        .collect();
    assert!(gap(worst) <= 0.01, "up to row {row}: {before:.3?}");
}

fn wandering(seed: u64, ranges: [[f64; 2]; 3]) -> Vec<Conditions> {
    let mut random = fastrand::Rng::with_seed(seed);
    let [volts, hertz, sun] = ranges.map(|range| wander(&mut random, 4000, range));
    (0..volts.len()).map(|row| [volts[row], hertz[row], sun[row]]).collect()
}

#[test]
fn volt_var_agrees() {
    for (seed, category) in [(1, "a"), (2, "b")] {
        let rows = wandering(seed, [[0.9, 1.1], [60.0; 2], [0.1, 1.0]]);
        let config = format!("plugins.voltage.config={{ curve = 'ieee1547-{category}' }}");
        let settings = json!({ "QV_MODE_ENABLE": true, "NP_NORMAL_OP_CAT": format!("CAT_{}", category.to_uppercase()) });
        let pairs =
            both(&rows, &[&config, "plugins.voltage.config.volt_watt.curve=[[1, 1]]"], &settings);
        assert_within_a_per_cent(&format!("volt-var {category}, reactive"), &pairs, 1);
        assert_within_a_per_cent(&format!("volt-var {category}, active"), &pairs, 0);
    }
}

#[test]
fn volt_watt_agrees() {
    let rows = wandering(3, [[1.02, 1.099], [60.0; 2], [0.7, 1.0]]);
    let pairs =
        both(&rows, &["plugins.voltage.config.mode=off"], &json!({ "PV_MODE_ENABLE": true }));
    assert_within_a_per_cent("volt-watt", &pairs, 0);
}

#[test]
fn droop_agrees() {
    for (seed, sun) in [(4, 0.8), (5, 0.2)] {
        let mut rows = wandering(seed, [[1.0; 2], [59.5, 60.9], [sun; 2]]);
        // OpenDER starts settled, also outside the deadband.
        rows[0][1] = 60.0;
        assert_within_a_per_cent(
            "droop",
            &both(&rows, &["plugins.voltage.enabled=false"], &json!({})),
            0,
        );
    }
}

#[test]
fn trips_and_entering_service_agree() {
    for (seed, category) in [(5, "i"), (6, "ii"), (7, "iii")] {
        let (mut random, mut rows) = (fastrand::Rng::with_seed(seed), Vec::new());
        let faults = [
            [1.25, 60.0],
            [1.15, 60.0],
            [0.8, 60.0],
            [0.6, 60.0],
            [0.4, 60.0],
            [1.0, 62.3],
            [1.0, 56.2],
            [1.0, 61.5],
            [1.0, 58.0],
        ];
        for [pu, hz] in faults.into_iter().chain(faults) {
            rows.extend(vec![[1.0, 60.0, 0.9]; random.usize(60..500)]);
            rows.extend(vec![
                [pu, hz, 0.9];
                if random.bool() {
                    random.usize(1..60)
                } else {
                    random.usize(180..520)
                }
            ]);
        }
        rows.extend(
            [
                vec![[1.0, 60.0, 0.9]; 500],
                vec![[1.0, 58.4, 0.9]; 6020],
                vec![[1.0, 60.0, 0.9]; 500],
            ]
            .concat(),
        );
        let config = format!(
            "plugins.supervisor.config={{ preset = 'ieee1547-{category}', enter_service = {{ delay = '5s', ramp_percent_per_minute = 300 }} }}"
        );
        let settings = json!({ "NP_ABNORMAL_OP_CAT": format!("CAT_{}", category.to_uppercase()), "ES_DELAY": 5, "ES_RAMP_RATE": 20, "PF_MODE_ENABLE": false });
        let pairs = both(
            &rows,
            &[&config, "plugins.voltage.enabled=false", "plugins.droop.enabled=false"],
            &settings,
        );
        let changes = |side: usize| {
            (1..pairs.len())
                .filter(|&row| pairs[row][side][2] != pairs[row - 1][side][2])
                .collect::<Vec<_>>()
        };
        let (ours, theirs) = (changes(0), changes(1));
        println!("category {category}: {} trips and returns", theirs.len());
        assert!(ours.len() == theirs.len() && ours.len() >= 10, "{ours:?} {theirs:?}");
        assert!(ours.iter().zip(&theirs).all(|(a, b)| a.abs_diff(*b) <= 1), "{ours:?} {theirs:?}");
        let normal = pairs.iter().zip(&rows).filter(|(_, row)| row[..2] == [1.0, 60.0]);
        assert_within_a_per_cent(
            "entering service",
            &normal.map(|(pair, _)| *pair).collect::<Vec<_>>(),
            0,
        );
    }
}
