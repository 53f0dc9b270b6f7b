//! Runs a plugin natively, for its own tests.

mod answer;
mod binding;
mod builder;
mod gateway;
mod schema;
#[cfg(test)]
mod tests;

use std::collections::BTreeMap;

pub use answer::Answer;
pub use builder::BenchBuilder;
pub use gateway::Fuel;
use serde_json::Value;

use self::gateway::{Call, Question};
use crate::guest::wit::{self, Role};
use crate::runner::{Runner, schema_of};
use crate::step::{Given, no_answer};
use crate::{
    Health, Outcome, Pending, Plugin, Port, Readable, Refusal, Request, Series, Slot, Steerable,
    Wall,
};

/// A port's index and one of its items.
type Key = (usize, usize);

/// A plugin under test, with a clock that the test moves.
///
/// At every step the bench also restores a second copy from the first one's saved state, and panics
/// unless both go on identically. It panics too on a request that would fail the plugin.
pub struct Bench<P: Plugin> {
    setup: wit::Setup,
    runner: Runner<P>,
    twin: Option<Runner<P>>,
    fallbacks: Vec<wit::Request>,
    now_s: f64,
    wall: Option<Wall>,
    steps: u64,
    /// A value with no sample time is sampled at the next step.
    values: BTreeMap<Key, (f64, Option<f64>)>,
    series: BTreeMap<Key, (Series, f64)>,
    pending: BTreeMap<Key, Pending>,
    outcomes: BTreeMap<Key, wit::Outcome>,
    /// Of the devices that are not well.
    health: BTreeMap<String, Health>,
    job_result: Option<wit::News>,
    answer: Answer,
    /// Kept only to measure fuel.
    calls: Option<Vec<Call>>,
}

fn key(port: Port, ports: &[Port]) -> Key {
    (port.index_in(ports), port.item)
}

fn key_at(address: wit::Address) -> Key {
    (address.port.into(), address.item.into())
}

impl<P: Plugin> Bench<P> {
    pub fn builder() -> BenchBuilder<P> {
        BenchBuilder::new()
    }

    fn start(setup: wit::Setup, wall: Option<Wall>, check_restore: bool) -> Result<Self, Refusal> {
        let config = serde_json::from_str(&setup.config).unwrap_or_default();
        schema::check(&schema_of::<P::Config>(), &config)?;
        let (runner, fallbacks) = Runner::start(setup.clone())?;
        Ok(Self {
            twin: check_restore.then(|| Runner::start(setup.clone())).transpose()?.map(|t| t.0),
            setup,
            runner,
            fallbacks,
            now_s: 0.0,
            wall,
            steps: 0,
            values: BTreeMap::new(),
            series: BTreeMap::new(),
            pending: BTreeMap::new(),
            outcomes: BTreeMap::new(),
            health: BTreeMap::new(),
            job_result: None,
            answer: Answer::none(P::DESCRIPTION.ports),
            calls: None,
        })
    }

    /// Sets an input, sampled at the next step. It holds until it is set again; `None` clears it.
    pub fn set(&mut self, port: impl Readable, value: impl Into<Option<f64>>) -> &mut Self {
        match value.into() {
            Some(value) => self.values.insert(Self::key(port), (value, None)),
            None => self.values.remove(&Self::key(port)),
        };
        self
    }

    pub fn set_series(
        &mut self,
        port: impl Readable,
        slots: impl IntoIterator<Item = Slot>,
    ) -> &mut Self {
        self.series.insert(Self::key(port), (slots.into_iter().collect(), self.now_s));
        self
    }

    /// Sets what lower priorities leave of a control.
    pub fn set_pending(&mut self, port: impl Steerable, pending: Pending) -> &mut Self {
        self.pending.insert(Self::key(port), pending);
        self
    }

    /// Sets where a control's chain has ended. Until then it has no outcome.
    pub fn set_outcome(&mut self, port: impl Steerable, outcome: Outcome) -> &mut Self {
        let address = Port::address_in(&port.into(), P::DESCRIPTION.ports);
        self.outcomes.insert(key_at(address), outcome.into_wit(address));
        self
    }

    /// Until then a device is well.
    pub fn set_health(&mut self, device: &str, health: Health) -> &mut Self {
        let is_known = self.setup.devices.iter().any(|known| known.name == device);
        assert!(is_known, "the bench has no device `{device}`");
        self.health.insert(device.to_owned(), health);
        self
    }

    pub fn state(&self) -> &P::State {
        &self.runner.state
    }

    /// What the gateway would store now, for [`BenchBuilder::saved`].
    pub fn saved(&self) -> Vec<u8> {
        self.runner.save()
    }

    pub fn wall(&self) -> Option<Wall> {
        self.wall
    }

    pub fn fallback(&self, port: impl Steerable) -> Request {
        let found = self.fallbacks.iter().find(|r| key_at(r.control) == Self::key(port));
        found.map(Request::from_wit).unwrap_or_default()
    }

    /// Swaps in a plugin with another configuration, handing the state over.
    pub fn reconfigure(&mut self, config: Value) -> Result<(), Refusal> {
        let setup = wit::Setup { config: config.to_string(), ..self.setup.clone() };
        let (mut next, saved) = (Self::start(setup, self.wall, self.twin.is_some())?, self.saved());
        next.runner.restore(&saved).map_err(Refusal::new)?;
        self.note(|| Call::Start(next.setup.clone()));
        self.note(|| Call::Restore(saved));
        (self.setup, self.runner, self.twin) = (next.setup, next.runner, next.twin);
        (self.fallbacks, self.job_result) = (next.fallbacks, None);
        Ok(())
    }

    /// Gives the plugin's answer to a command, or why that is refused.
    pub fn command(&mut self, name: &str, arguments: Value) -> Result<String, String> {
        if let Some(command) = P::COMMANDS.iter().find(|command| command.name == name) {
            schema::check(&(command.schema)(), &arguments).map_err(|why| why.to_string())?;
        }
        let (now, arguments) = (self.now(), arguments.to_string());
        self.note(|| Call::Command(now, name.to_owned(), arguments.clone()));
        self.runner.command(now, name, &arguments)
    }

    /// Moves the clock on and steps the plugin. While a required input is absent it does not step,
    /// and the answer holds its fallbacks and its last alarms.
    pub fn step(&mut self, elapsed_s: f64) -> &Answer {
        self.now_s += elapsed_s;
        if let Some(wall) = &mut self.wall {
            wall.unix_s += elapsed_s;
        }
        let Some(given) = self.given() else {
            let alarms = std::mem::take(&mut self.answer.alarms);
            self.answer =
                self.answer.then(wit::Answer { requests: self.fallbacks.clone(), ..no_answer() });
            self.answer.alarms = alarms;
            return &self.answer;
        };
        self.note(|| {
            Call::Step(given.now, given.samples.clone(), given.pending.clone(), given.news.clone())
        });
        let twin_answer = self.step_twin(given.clone());
        self.answer = self.answer.then(self.runner.step(given));
        if let Some((answer, state)) = twin_answer {
            const DIFFERS: &str =
                "a restored plugin went on differently: is all of its state saved?";
            assert_eq!(answer.comparable(), self.answer.comparable(), "{DIFFERS}");
            assert!(state == self.runner.save(), "{DIFFERS}");
        }
        self.check_requests();
        let work =
            |job: &Vec<u8>| P::work(job).map_or_else(wit::News::JobFailed, wit::News::JobDone);
        self.job_result = self.answer.job.as_ref().map(work);
        &self.answer
    }

    /// Runs all that the plugin has been given again, in the real sandbox, and gives what it took.
    /// That needs [`BenchBuilder::measuring_fuel`], and the program `sitewatt`. Each step is given
    /// its series anew, so a plugin with long ones takes less on a site.
    pub fn fuel(&self) -> Result<Fuel, String> {
        let calls = self.calls.as_ref().ok_or("the bench was not built with `measuring_fuel`")?;
        gateway::ask(&Question::Fuel(calls))
    }

    fn note(&mut self, call: impl FnOnce() -> Call) {
        if let Some(calls) = &mut self.calls {
            calls.push(call());
        }
    }

    fn step_twin(&mut self, given: Given) -> Option<(Answer, Vec<u8>)> {
        let twin = self.twin.as_mut()?;
        self.steps += 1;
        // A start can be slow, so the copy is started anew at ever longer intervals.
        if self.steps.is_power_of_two() {
            *twin = Runner::start(self.setup.clone()).ok()?.0;
        }
        assert_eq!(twin.restore(&self.runner.save()), Ok(()), "the plugin refused its own state");
        twin.step.job_running = self.runner.step.job_running;
        Some((Answer::none(P::DESCRIPTION.ports).then(twin.step(given)), twin.save()))
    }

    fn check_requests(&self) {
        for (&(port, item), request) in &self.answer.requests {
            let name = P::DESCRIPTION.ports[port].name;
            let bound = self.setup.bindings[port].get(item).is_some_and(Option::is_some);
            assert!(bound, "the plugin asked for `{name}`, which is not bound");
            let numbers = [request.target, request.offset, request.min, request.max];
            assert!(numbers.iter().flatten().all(|x| x.is_finite()), "`{name}` got {request:?}");
        }
    }

    fn now(&self) -> wit::Time {
        wit::Time { monotonic_s: self.now_s, wall: self.wall.map(Wall::to_wit) }
    }

    fn given(&mut self) -> Option<Given> {
        let mut given =
            Given { now: self.now(), samples: Vec::new(), pending: Vec::new(), news: Vec::new() };
        let ports = P::DESCRIPTION.ports;
        for (index, port) in ports.iter().enumerate() {
            let required = !port.optional && !port.leader_in(ports).unwrap_or(port).many;
            for item in 0..self.setup.bindings[index].len() {
                if port.role == Role::Control {
                    let pending = self.pending.get(&(index, item)).copied().unwrap_or_default();
                    given.pending.push(pending.to_wit());
                    given
                        .news
                        .extend(self.outcomes.get(&(index, item)).cloned().map(wit::News::Outcome));
                } else if port.role == Role::Input {
                    let sample = self.sample((index, item));
                    if required && sample.is_none() {
                        return None;
                    }
                    given.samples.push(sample);
                    given.news.extend(self.series.get(&(index, item)).map(|(series, _)| {
                        let slots = series.iter().map(|slot| slot.to_wit()).collect();
                        wit::News::Series(wit::Series {
                            address: port.item(item).address_in(ports),
                            slots,
                        })
                    }));
                }
            }
        }
        given.news.extend(self.setup.devices.iter().map(|device| self.health_of(&device.name)));
        given.news.extend(self.job_result.take());
        Some(given)
    }

    fn health_of(&self, device: &str) -> wit::News {
        let Health { reading_problem, writing_problem } =
            self.health.get(device).cloned().unwrap_or_default();
        wit::News::Health(wit::Health {
            device: device.to_owned(),
            reading_problem,
            writing_problem,
        })
    }

    fn sample(&mut self, key: Key) -> Option<wit::Sample> {
        self.setup.bindings[key.0][key.1].as_ref()?;
        if let Some((series, sampled_s)) = self.series.get(&key) {
            return Some(wit::Sample {
                value: series.at(self.wall?.unix_s)?,
                sampled_s: *sampled_s,
            });
        }
        let (value, sampled_s) = self.values.get_mut(&key)?;
        Some(wit::Sample { value: *value, sampled_s: *sampled_s.get_or_insert(self.now_s) })
    }

    fn key(port: impl Into<Port>) -> Key {
        key(port.into(), P::DESCRIPTION.ports)
    }
}
