//! A battery that is told the estimate, on a plant with all the delays of a real one.

use std::collections::VecDeque;

use super::*;

const TICK_S: f64 = 0.1;

#[derive(Clone, Copy, Debug, Default)]
struct Habits {
    /// In ticks, like all of these.
    meter_delay: usize,
    meter_every: usize,
    battery_every: usize,
    dead_time: usize,
    battery_poll_offset: usize,
    ramp_w_per_s: f64,
    noise_w: f64,
}

struct Plant {
    habits: Habits,
    random: fastrand::Rng,
    rest: RestOfSite,
    tick: usize,
    battery_w: f64,
    /// The newest first.
    told_w: VecDeque<f64>,
    grid_w: VecDeque<f64>,
    /// What the meter and the battery answer when they are polled, and their last answers.
    registers: [f64; 2],
    samples: [Sample; 2],
}

impl Plant {
    fn new(habits: Habits, seed: u64) -> Self {
        Self {
            habits,
            random: fastrand::Rng::with_seed(seed),
            rest: RestOfSite::default(),
            tick: 0,
            battery_w: 0.0,
            told_w: vec![0.0; habits.dead_time + 1].into(),
            grid_w: vec![0.0; habits.meter_delay + 1].into(),
            registers: [0.0; 2],
            samples: [Sample { value: 0.0, sampled_s: 0.0 }; 2],
        }
    }

    /// Gives the grid's power. Both devices are polled each second.
    fn tick(&mut self, load_w: f64) -> f64 {
        let (habits, now_s) = (self.habits, self.tick as f64 * TICK_S);
        let most_w = habits.ramp_w_per_s * TICK_S;
        self.battery_w += (self.told_w[habits.dead_time] - self.battery_w).clamp(-most_w, most_w);
        self.grid_w.pop_back();
        self.grid_w.push_front(load_w - self.battery_w);
        let mut noise_w = || habits.noise_w * (self.random.f64() + self.random.f64() - 1.0);
        if (self.tick + habits.meter_every * 100 - habits.meter_delay)
            .is_multiple_of(habits.meter_every)
        {
            self.registers[0] = self.grid_w[habits.meter_delay] + noise_w();
        }
        if self.tick.is_multiple_of(habits.battery_every) {
            self.registers[1] = self.battery_w + noise_w() / 4.0;
        }
        let mut told_w = self.told_w[0];
        for device in [0, 1] {
            if self.tick % 10 == [0, habits.battery_poll_offset][device] {
                self.samples[device] = Sample { value: self.registers[device], sampled_s: now_s };
                let flow = Flow {
                    reading: Some(self.samples[1]),
                    told_w: Some(told_w),
                    may_reach_w: None,
                };
                self.rest.observe_at(now_s, false, &[flow], None);
                told_w = self.rest.estimate(0, &Metered::total(self.samples[0])).watts;
            }
        }
        self.told_w.pop_back();
        self.told_w.push_front(told_w);
        self.tick += 1;
        self.grid_w[0]
    }

    fn run(&mut self, load_w: f64, seconds: usize) -> Vec<f64> {
        (0..10 * seconds).map(|_| self.tick(load_w)).collect()
    }
}

/// A meter is up to 10 s old, by its delay and its pace together.
fn seeded_habits(random: &mut fastrand::Rng) -> Habits {
    let meter_every = random.choice([10, 10, 20, 50, 100]).unwrap();
    Habits {
        meter_every,
        meter_delay: random.usize(..=(100 - meter_every).max(5)),
        battery_every: random.choice([1, 10, 10, 30]).unwrap(),
        dead_time: random.usize(..=50),
        battery_poll_offset: random.usize(..10),
        ramp_w_per_s: random.choice([1e9, 2500.0]).unwrap(),
        noise_w: random.choice([0.0, 40.0]).unwrap(),
    }
}

#[test]
fn each_step_is_met_without_overshoot_and_in_time_before_and_after_learning() {
    for seed in 0..300 {
        let mut random = fastrand::Rng::with_seed(seed);
        let habits = seeded_habits(&mut random);
        let delays = habits.meter_delay + habits.meter_every + habits.dead_time;
        let (mut plant, mut load_w) = (Plant::new(habits, seed), 0.0);
        plant.run(load_w, 5);
        for number in 0..12 {
            let step_w = (1500.0 + 2000.0 * random.f64()) * if load_w > 0.0 { -1.0 } else { 1.0 };
            load_w += step_w;
            let left: Vec<_> =
                plant.run(load_w, random.usize(45..60)).iter().map(|it| it / step_w).collect();
            let overshoot = left.iter().fold(0.0, |most: f64, share| most.max(-share));
            let settled = left.iter().rposition(|share| share.abs() > 0.05).unwrap();
            let case = format!("seed {seed}, step {number}, {habits:?}");
            assert!(overshoot < 0.1, "{case}: overshoots by {overshoot}");
            assert!(settled <= 2 * delays + 50, "{case}: settles in {settled} ticks");
        }
    }
}

const ORDINARY: Habits = Habits {
    meter_delay: 30,
    meter_every: 10,
    battery_every: 10,
    dead_time: 25,
    battery_poll_offset: 0,
    ramp_w_per_s: 1e9,
    noise_w: 20.0,
};

fn cycled(habits: Habits, times: usize) -> Plant {
    let mut plant = Plant::new(habits, 1);
    for load_w in [0.0, 2000.0].repeat(times) {
        plant.run(load_w, 120);
    }
    plant
}

#[test]
fn it_learns_the_meters_delay_and_the_dead_time() {
    let rest = cycled(ORDINARY, 3).rest;
    assert!((rest.meter_delay_s().unwrap() - 3.0).abs() <= 0.5, "{:?}", rest.meter_delay_s());
    assert!((1.5..=2.6).contains(&rest.devices[0].dead_time_s()));
}

#[test]
fn a_meter_that_is_later_than_anyone_would_guess_is_learned_too() {
    let mut plant = cycled(Habits { meter_delay: 220, ..ORDINARY }, 3);
    let lowest_w = plant.run(4000.0, 120).into_iter().fold(0.0, f64::min);
    assert!(lowest_w > -200.0, "{lowest_w}");
}

#[test]
fn whatever_the_load_has_done_the_meter_ends_at_zero() {
    for seed in 0..100 {
        let mut random = fastrand::Rng::with_seed(seed);
        let mut plant = Plant::new(seeded_habits(&mut random), seed);
        for _ in 0..60 {
            plant.run(random.f64() * 4000.0, random.usize(1..25));
        }
        let trace = plant.run(1000.0, 150);
        assert!(trace[900..].iter().all(|watts| watts.abs() < 100.0), "seed {seed}");
    }
}
