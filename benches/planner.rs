//! The time of a 96-slot battery plan in the sandbox: the job's own instance, decoding, solving.
//! It prints a line of JSON for each seeded day, so that a peer can plan the same days.
#![allow(clippy::unwrap_used, reason = "a benchmark stops at the first surprise")]

#[path = "../tests/e2e/built_in.rs"]
mod built_in;
#[path = "../tests/e2e/planning.rs"]
mod planning;

use std::time::Instant;

use planning::Day;
use serde_json::json;
use sitewatt_control::Input;

fn main() {
    let planner = built_in::program("battery-planner");
    for (seed, day) in (0..200).map(Day::seeded).enumerate().filter(|(_, d)| d.slots.len() == 96) {
        let (mut engine, now) = day.engine(&planner);
        engine.apply(Input::Cycle(now)).unwrap();
        let started = Instant::now();
        engine.run_tasks();
        let seconds = started.elapsed().as_secs_f64();
        engine.apply(Input::Cycle(now)).unwrap();
        assert!(engine.value(engine.channel("planner", "plan").unwrap()).is_some());
        println!("{}", json!({ "kind": seed % 4, "seconds": seconds, "day": day }));
    }
}
