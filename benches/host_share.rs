//! The host's own share of a cycle of the given site, beside empty calls into bare wasmtime.
//!
//! The site first runs with its real plugins, to learn their answers. Then each is replaced by a
//! parrot with the same ports and answer. What is left is channels, calls and the arbiter.
//! It prints JSON, with times in seconds.
#![allow(clippy::unwrap_used, reason = "a benchmark stops at the first surprise")]

#[path = "../tests/e2e/built_in.rs"]
mod built_in;

use std::hint::black_box;
use std::path::Path;
use std::sync::{Arc, Mutex};
use std::time::Instant;

use serde_json::json;
use sitewatt_config::{Origin, Problems, Site, Source};
use sitewatt_control::{
    ChannelId, Descriptor, Engine, Fault, Input, Instance, Now, Program, Setup, StartError,
    Started, StepInput, StepOutput,
};
use sitewatt_sandbox::Limits;
use wasmtime::component::{Component, Linker};

mod bare {
    wasmtime::component::bindgen!({ path: "../../sdk/wit/1.1.0", world: "plugin" });
}

const READINGS: [(&str, f64); 5] = [
    ("power", 8000.0),
    ("frequency", 60.5),
    ("voltage", 277.0),
    ("irradiance", 800.0),
    ("module_temperature", 40.0),
];

/// A real plugin that leaves its last answer here, or with a parrot the stand-in that repeats it.
#[derive(Clone)]
struct Part {
    real: Arc<dyn Program>,
    answer: Arc<Mutex<StepOutput>>,
    parrot: Option<Arc<dyn Program>>,
}

struct Overheard(Box<dyn Instance>, Arc<Mutex<StepOutput>>);

impl Program for Part {
    fn descriptor(&self) -> &Descriptor {
        self.real.descriptor()
    }

    fn fingerprint(&self) -> &str {
        self.real.fingerprint()
    }

    fn start(&self, setup: &Setup) -> Result<Started, StartError> {
        let Started { instance, fallbacks } = self.real.start(setup)?;
        let Some(parrot) = &self.parrot else {
            let instance = Box::new(Overheard(instance, self.answer.clone()));
            return Ok(Started { instance, fallbacks });
        };
        let StepOutput { outputs, requests, status, .. } = &*self.answer.lock().unwrap();
        let outputs: Vec<_> = outputs.iter().map(|(at, value)| (at.port, at.item, value)).collect();
        let requests: Vec<_> = (requests.iter())
            .map(|(at, r)| (at.port, at.item, [r.target, r.offset, r.min, r.max]))
            .collect();
        let setup = Setup { config: json!([outputs, requests, status]), ..setup.clone() };
        Ok(Started { fallbacks, ..parrot.start(&setup)? })
    }

    fn work(&self, plugin: &str, job: &[u8]) -> Result<Result<Vec<u8>, String>, Fault> {
        self.real.work(plugin, job)
    }
}

impl Instance for Overheard {
    fn step(&mut self, input: &StepInput<'_>) -> Result<StepOutput, Fault> {
        self.0.step(input).inspect(|answer| self.1.lock().unwrap().clone_from(answer))
    }

    fn save(&mut self) -> Result<Vec<u8>, Fault> {
        self.0.save()
    }

    fn restore(&mut self, state: &[u8]) -> Result<Result<(), String>, Fault> {
        self.0.restore(state)
    }
}

/// The fastest of many short batches, since whatever else the machine does only adds time.
fn time_each(mut work: impl FnMut()) -> f64 {
    const BATCH: u32 = 2000;
    let batch = |_| {
        let started = Instant::now();
        (0..BATCH).for_each(|_| work());
        started.elapsed().as_secs_f64() / f64::from(BATCH)
    };
    (0..300).map(batch).fold(f64::INFINITY, f64::min)
}

/// With fresh readings in each cycle, so that every plugin steps in each.
fn time_cycle(site: &Site, programs: impl Iterator<Item = Arc<dyn Program>>) -> f64 {
    let plugins: Vec<_> = site.plugins.iter().map(|p| p.spec.clone()).zip(programs).collect();
    let mut engine = Engine::build(&site.spec, &site.device_specs(), &plugins).unwrap();
    let mut readings: Vec<(ChannelId, f64)> = Vec::new();
    for device in &site.devices {
        let find = |(quantity, value)| Some((engine.channel(&device.spec.name, quantity)?, value));
        readings.extend(READINGS.into_iter().filter_map(find));
    }
    let mut now = Now { monotonic_s: 0.0, wall: None };
    let taken = time_each(|| {
        now.monotonic_s += site.spec.cycle.as_secs_f64();
        for &(channel, value) in &readings {
            let (value, sampled_s) = (Some(value), now.monotonic_s);
            engine.apply(Input::Reading { channel, value, sampled_s }).unwrap();
        }
        engine.apply(Input::Cycle(now)).unwrap();
        engine.run_tasks();
        engine.setpoints().for_each(|setpoint| _ = black_box(setpoint));
        while engine.next_action().is_some() {}
    });
    let snapshot = engine.snapshot();
    assert!(snapshot.plugins.iter().all(|plugin| plugin.steps == snapshot.cycles));
    taken
}

/// The world's `step` with nothing in or out, and a function with no arguments. Neither is metered.
fn time_empty_calls(parrot: &[u8]) -> (f64, f64) {
    let engine = wasmtime::Engine::default();
    let (mut store, mut linker) = (wasmtime::Store::new(&engine, ()), Linker::new(&engine));
    let component = Component::new(&engine, parrot).unwrap();
    linker.define_unknown_imports_as_traps(&component).unwrap();
    let instance = linker.instantiate(&mut store, &component).unwrap();
    let plugin = bare::Plugin::new(&mut store, &instance).unwrap();
    let nothing = instance.get_typed_func::<(), ()>(&mut store, "nothing").unwrap();
    let now = bare::Time { monotonic_s: 0.0, wall: None };
    let step =
        time_each(|| _ = black_box(plugin.call_step(&mut store, now, &[], &[], &[]).unwrap()));
    (step, time_each(|| nothing.call(&mut store, ()).unwrap()))
}

fn main() {
    let file = std::env::args().nth(1).unwrap();
    let site = Source::load(Path::new(&file), &[])
        .unwrap()
        .site(&sitewatt_drivers::BUILT_IN, &Problems::default());
    let root = Path::new(env!("CARGO_MANIFEST_DIR")).join("../..");
    let built = sitewatt_toolchain::build(&root, Path::new(env!("PLUGIN_TARGET_DIR")), &["parrot"]);
    let component = built.unwrap().remove(0);
    let parrot = built_in::sandbox().load(component.clone(), Limits::default()).unwrap();
    let part = |plugin: &sitewatt_config::Plugin| {
        let Origin::BuiltIn(name) = &plugin.origin else { unreachable!("only built-in plugins") };
        Part { real: built_in::program(name), answer: Arc::default(), parrot: None }
    };
    let parts: Vec<_> = site.plugins.iter().map(part).collect();
    time_cycle(&site, parts.iter().map(|part| Arc::new(part.clone()) as _));
    let stand_in =
        |part: &Part| Arc::new(Part { parrot: Some(parrot.clone()), ..part.clone() }) as _;
    let (empty_step, empty_function) = time_empty_calls(&component);
    let times = json!({
        "calls": parts.len(),
        "whole": time_cycle(&site, parts.iter().map(|part| part.real.clone())),
        "host": time_cycle(&site, parts.iter().map(stand_in)),
        "empty_step": empty_step,
        "empty_function": empty_function,
    });
    println!("{times}");
}
