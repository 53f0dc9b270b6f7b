//! A test plugin that counts its steps, and misbehaves on request.
//!
//! It keeps to what the SDK 0.1.0 had, and so shows that such source still compiles.

use std::hint::black_box;

use schemars::JsonSchema;
use serde::Deserialize;
use sitewatt_sdk::{Description, Level, Plugin, Port, Refusal, Request, Setup, Slot, Step, log};

const LIMIT: Port = Port::control("limit", "W").wants(&["pv.power_setpoint"]).optional();
const UNBOUND: Port = Port::control("unbound", "W").optional().explicit();
const STEPS: Port = Port::output("steps", "");
const PLAN: Port = Port::output("plan", "").series();
const CHATTER: &[u8] = b"chatter";

#[derive(Clone, Copy, Default, Deserialize, JsonSchema)]
#[serde(rename_all = "kebab-case")]
enum Vice {
    #[default]
    None,
    Loop,
    Trap,
    Recurse,
    EatMemory,
    Nan,
    UnboundControl,
    FloodLog,
    LoopInJob,
    LoopAtStart,
    /// Logs much in each step and in job after job, within its fuel.
    Chatter,
}

#[derive(Default, Deserialize, JsonSchema)]
#[serde(default, deny_unknown_fields)]
struct Unruly {
    vice: Vice,
    /// How many steps it behaves for.
    after_steps: u64,
    max_w: Option<f64>,
    /// A job sums the numbers up to this, and the plan shows the result.
    sum_to: Option<u64>,
    /// Asks for that job again and again, and caps at the step in which each result arrives.
    busy: bool,
    /// Its status line.
    says: Option<String>,
}

fn spin() -> ! {
    loop {
        black_box(());
    }
}

fn chatter() {
    (0..200).for_each(|_| log(Level::Warning, &"chatter ".repeat(100)));
}

fn recurse(depth: u64) -> u64 {
    if black_box(true) { black_box(recurse(depth + 1)) + 1 } else { depth }
}

impl Plugin for Unruly {
    type Config = Self;
    type State = u64;

    const DESCRIPTION: Description =
        Description::new("unruly", "1").ports(&[LIMIT, UNBOUND, STEPS, PLAN]).period_s(0.0);

    fn start(config: Self, _: &mut Setup) -> Result<Self, Refusal> {
        if let Vice::LoopAtStart = config.vice { spin() } else { Ok(config) }
    }

    fn step(&self, steps: &mut u64, step: &mut Step) {
        *steps += 1;
        step.output(STEPS, *steps as f64);
        if let Some(text) = &self.says {
            step.status(text.as_str());
        }
        if let Some(max_w) = self.max_w {
            step.request(LIMIT, Request::max(max_w));
        }
        if let Some(last) = self.sum_to.filter(|_| self.busy || *steps == 1) {
            step.start_job(sitewatt_sdk::encode(&last));
        }
        if let Some(Ok(result)) = step.take_job_result() {
            let value = sitewatt_sdk::decode(&result).unwrap_or(f64::NAN);
            step.output_series(PLAN, [Slot { start: 0.0, end: 1e10, value }]);
            if self.busy {
                step.request(LIMIT, Request::max(*steps as f64));
            }
        }
        match if *steps > self.after_steps { self.vice } else { Vice::None } {
            Vice::None | Vice::LoopAtStart => {}
            Vice::Loop => spin(),
            Vice::Trap => unreachable!("on purpose"),
            Vice::Recurse => step.output(STEPS, recurse(0) as f64),
            Vice::EatMemory => loop {
                std::mem::forget(black_box(Vec::<u8>::with_capacity(1 << 20)));
            },
            Vice::Nan => step.request(LIMIT, Request::target(f64::NAN)),
            Vice::UnboundControl => step.request(UNBOUND, Request::target(0.0)),
            Vice::FloodLog => loop {
                log(Level::Info, "flood\n\x1b[2J");
            },
            Vice::Chatter => {
                chatter();
                step.start_job(CHATTER.to_vec());
            }
            Vice::LoopInJob => drop(step.start_job(Vec::new())),
        }
    }

    fn work(job: &[u8]) -> Result<Vec<u8>, String> {
        if job == CHATTER {
            chatter();
            return Err("it has only talked".to_owned());
        }
        let last: u64 = if job.is_empty() { spin() } else { sitewatt_sdk::decode(job)? };
        Ok(sitewatt_sdk::encode(&(1..=last).map(|n| black_box(n) as f64).sum::<f64>()))
    }
}

sitewatt_sdk::export_plugin!(Unruly);
