//! Every example site is crashed, stopped or stalled at seeded moments of an eventful run, in
//! virtual time, and what its devices are told is compared with a run that was not interrupted.
//! `docs/survival.md` has the figures that `make soak` prints.

mod reference;
mod scenario;

use std::fs;
use std::sync::Mutex;

use sitewatt_simulator::Interruption;
use sitewatt_simulator::time::{Micros, SECOND, seconds};

use self::reference::Reference;
use self::scenario::Scenario;
use crate::harness::{root, rounds};

/// By then the devices have what they would have had.
const SETTLES_WITHIN: Micros = 90 * SECOND;
/// Time that nobody watched does not count towards the wait after a trip. So the wait of 5 minutes
/// begins again, and the ramp of 5 minutes follows it.
const AFTER_A_TRIP: Micros = 610 * SECOND;
/// A crash loses what economy has learned since the last save, such as how cloudy the day is.
const LEARNS_AGAIN_WITHIN: Micros = 1200 * SECOND;
/// One run in so many goes on until every event is over.
const FOLLOWED_TO_THE_END: u64 = 10;

/// Gives how long after the gateway was back the devices last differed from the reference.
fn trial(scenario: &Scenario, reference: &mut Reference, seed: u64) -> Result<Micros, String> {
    let mut random = fastrand::Rng::with_seed(seed);
    let how = [Interruption::Crash, Interruption::Stop, Interruption::Stall][seed as usize % 3];
    let (mut run, mut time) = (scenario.run(), scenario.start());
    let moment = time + random.i64(0..scenario.eventful_for());
    while time < moment {
        time = run.step().unwrap().unwrap();
    }
    let (began, back) = (time, time + random.i64(SECOND / 5..=scenario.longest_absence()));
    let failure = |time, why| {
        let [began, back, time] = [began, back, time].map(|at| seconds(at - scenario.start()));
        format!("seed {seed}, {how:?} from {began:.2} to {back:.2} s: at {time:.2} s {why}")
    };
    let mut allowed = reference.allowed_from(began);
    run.interrupt(how).unwrap();
    while time < back {
        reference.check_safety(&run, &mut allowed, time).map_err(|why| failure(time, why))?;
        time = run.step().unwrap().unwrap();
    }
    let delay = || random.i64(0..SECOND);
    match how {
        Interruption::Stall => run.wake(delay).unwrap(),
        _ => run.restart(scenario.engine(), &scenario.site, &scenario.input, delay).unwrap(),
    }
    let patience = if scenario.can_trip { AFTER_A_TRIP } else { SETTLES_WITHIN };
    let (back, mut differed) = (time, time);
    while time < differed + scenario.watched_for() {
        time = run.step().unwrap().unwrap();
        reference.check_safety(&run, &mut allowed, time).map_err(|why| failure(time, why))?;
        match reference.check_likeness(&run, time) {
            Err(it)
                if time > back + if it.may_take_long { LEARNS_AGAIN_WITHIN } else { patience } =>
            {
                return Err(failure(time, it.why));
            }
            Err(_) => differed = time,
            Ok(()) => {}
        }
    }
    // A forgotten decision may show only once its event is over.
    if seed.is_multiple_of(FOLLOWED_TO_THE_END) {
        let end = (scenario.start() + scenario.eventful_for()).max(back) + patience;
        let mut likeness = Ok(());
        while time < end || (likeness.is_err() && time < end + LEARNS_AGAIN_WITHIN) {
            time = run.step().unwrap().unwrap();
            reference.check_safety(&run, &mut allowed, time).map_err(|why| failure(time, why))?;
            likeness = if time < end { Ok(()) } else { reference.check_likeness(&run, time) };
        }
        likeness.map_err(|it| failure(time, it.why))?;
    }
    Ok(differed - back)
}

fn failures_of(name: &str) -> Vec<String> {
    let scenario = Scenario::of(name);
    let mut reference = Reference::new(&scenario);
    let outcomes = (0..rounds(12, 1000)).map(|seed| trial(&scenario, &mut reference, seed));
    let (mut settled, mut failures) = (Vec::new(), Vec::new());
    for outcome in outcomes {
        match outcome {
            Ok(time) => settled.push(seconds(time)),
            Err(why) => failures.push(format!("{name}: {why}")),
        }
    }
    settled.sort_by(f64::total_cmp);
    if let Some(longest) = settled.last() {
        let (median, failed) = (settled[settled.len() / 2], failures.len());
        println!("{name}: settled in {median:.1} s, at most {longest:.1} s; {failed} failed");
    }
    failures
}

#[test]
fn no_interruption_of_an_example_site_leaves_a_device_less_safe_or_different_for_long() {
    let files = fs::read_dir(root().join("configs")).unwrap().map(|it| it.unwrap().file_name());
    let names = files.filter_map(|it| Some(it.to_str()?.strip_suffix(".toml")?.to_owned()));
    let only = std::env::var("SITE").ok();
    let left =
        Mutex::new(names.filter(|name| only.iter().all(|only| only == name)).collect::<Vec<_>>());
    assert!(!left.lock().unwrap().is_empty());
    let work = || {
        let next = || left.lock().unwrap().pop();
        std::iter::from_fn(next).flat_map(|name| failures_of(&name)).collect::<Vec<_>>()
    };
    let failures = std::thread::scope(|scope| {
        [scope.spawn(work), scope.spawn(work)].map(|worker| worker.join().unwrap()).concat()
    });
    assert!(failures.is_empty(), "{}", failures.join("\n"));
}

/// The schedule's credit allows 720 regular saves and some 900 early ones in its first day.
#[test]
fn a_restless_day_takes_few_enough_saves_for_flash() {
    let scenario = Scenario::restless_home();
    let mut run = scenario.run();
    while run.step().unwrap().is_some() {}
    println!("a restless day of the home: {} saves", run.saves());
    assert!((800..1650).contains(&run.saves()), "{}", run.saves());
}
