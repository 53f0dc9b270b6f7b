//! Answers the SDK's bench, which runs natively and so knows neither a site's bindings nor fuel.
//!
//! Both sides use CBOR of the world's own types. `sdk/src/bench/gateway.rs` is the other side.
//! Projects keep their copy of the SDK, so these forms never change within a world's version.

use serde::{Deserialize, Serialize};
use sitewatt_control::{Fault, Setup};
use wasmtime::Store;

use crate::guest::{Context, metered, new_store};
use crate::world::Linked;
use crate::world::v1_1::{self, Plugin, wit};
use crate::{Limits, Sandboxed};

/// One call that the plugin got on the bench.
#[derive(Deserialize)]
pub struct BenchCall(Call);

#[derive(Deserialize)]
enum Call {
    Start(wit::Setup),
    Restore(Vec<u8>),
    Step(wit::Time, Vec<Option<wit::Sample>>, Vec<wit::Pending>, Vec<wit::News>),
    Command(wit::Time, String, String),
}

/// The most that any one call has taken.
#[derive(Default, Serialize)]
pub struct FuelUsed {
    start: u64,
    step: u64,
    job: u64,
    save: u64,
    memory_bytes: u64,
}

struct Metered {
    store: Store<Context>,
    plugin: Plugin,
    fuel: u64,
}

pub fn setup_for_bench(setup: &Setup) -> impl Serialize + use<> {
    v1_1::setup(setup)
}

impl Metered {
    fn new(linked: &Linked, limits: &Limits) -> Result<Self, Fault> {
        let Linked::V1_1(of_1_1) = linked else {
            return Err(Fault("is not of the bench's world".to_owned()));
        };
        let mut store = new_store(linked, "the plugin", limits);
        let plugin = metered(&mut store, limits.job_fuel, |store| of_1_1.instantiate(store))?;
        Ok(Self { store, plugin, fuel: limits.job_fuel })
    }

    /// Raises `most` to what the call takes.
    fn call<T>(
        &mut self,
        most: &mut u64,
        call: impl FnOnce(&Plugin, &mut Store<Context>) -> wasmtime::Result<T>,
    ) -> Result<T, Fault> {
        let result = metered(&mut self.store, self.fuel, |store| call(&self.plugin, store))?;
        *most = (*most).max(self.fuel - self.store.get_fuel().unwrap_or(0));
        Ok(result)
    }

    fn memory_bytes(&self) -> u64 {
        self.store.data().allowance.memory_bytes
    }
}

impl Sandboxed {
    /// Repeats the calls, with each job that they start and a save after the last. Any call may
    /// take a job's fuel, so that a step which is over its limit still gets a figure.
    pub fn measure(&self, calls: Vec<BenchCall>) -> Result<FuelUsed, Fault> {
        let new = || Metered::new(&self.compiled.linked, &self.code().limits);
        let (mut used, mut guest) = (FuelUsed::default(), new()?);
        for BenchCall(call) in calls {
            match call {
                Call::Start(setup) => {
                    guest = new()?;
                    let started = guest.call(&mut used.start, |p, s| p.call_start(s, &setup))?;
                    started.map_err(|refusal| Fault(format!("refused: {}", refusal.message)))?;
                }
                Call::Restore(state) => {
                    let restored = guest.call(&mut used.save, |p, s| p.call_restore(s, &state))?;
                    restored.map_err(|why| Fault(format!("refused its state: {why}")))?;
                }
                Call::Command(now, name, arguments) => {
                    let most = &mut used.save;
                    drop(guest.call(most, |p, s| p.call_command(s, now, &name, &arguments))?);
                }
                Call::Step(now, samples, pending, news) => {
                    let step = |p: &Plugin, s: &mut Store<Context>| {
                        p.call_step(s, now, &samples, &pending, &news)
                    };
                    if let Some(job) = guest.call(&mut used.step, step)?.job {
                        let mut worker = new()?;
                        drop(worker.call(&mut used.job, |p, s| p.call_work(s, &job))?);
                        used.memory_bytes = used.memory_bytes.max(worker.memory_bytes());
                    }
                }
            }
            used.memory_bytes = used.memory_bytes.max(guest.memory_bytes());
        }
        guest.call(&mut used.save, |p, s| p.call_save(s))?;
        Ok(used)
    }
}
