//! What both versions of the world have. It is a module of each, and uses that one's types.

use serde_json::Value;
use sitewatt_control::{
    Address, Binding, Descriptor, Now, Pending, Port, Request, Role, Sample, Setup, SiteSpec, Slot,
    StepInput, StepOutput,
};
use wasmtime::{Result, Store};

use super::{Plugin, wit};
use crate::guest::Context;
use crate::log::printable;
use crate::schema::Violation;
use crate::world::{Described, Exports, Fallbacks};

const MOST_KEY_PARTS: usize = 16;

struct Bound {
    plugin: Plugin,
    /// Kept between steps to save their allocation.
    samples: Vec<Option<wit::Sample>>,
    pending: Vec<wit::Pending>,
}

pub(crate) fn exports(plugin: Plugin) -> Box<dyn Exports> {
    Box::new(Bound { plugin, samples: Vec::new(), pending: Vec::new() })
}

impl Exports for Bound {
    fn describe(&self, store: &mut Store<Context>) -> Result<Described> {
        self.plugin.call_describe(store).map(super::described)
    }

    fn start(
        &self,
        store: &mut Store<Context>,
        setup: &Setup,
    ) -> Result<Result<Fallbacks, Violation>> {
        Ok(match self.plugin.call_start(store, &super::setup(setup))? {
            Ok(fallbacks) => Ok(fallbacks.into_iter().map(request).collect()),
            Err(wit::Refusal { key, message }) => {
                let key = key.iter().take(MOST_KEY_PARTS).map(|part| printable(part)).collect();
                Err((key, printable(&message)))
            }
        })
    }

    fn restore(&self, store: &mut Store<Context>, state: &[u8]) -> Result<Result<(), String>> {
        self.plugin.call_restore(store, state)
    }

    fn step(&mut self, store: &mut Store<Context>, input: &StepInput<'_>) -> Result<StepOutput> {
        let sample = |Sample { value, sampled_s }| wit::Sample { value, sampled_s };
        self.samples.clear();
        self.samples.extend(input.samples.iter().map(|entry| entry.map(sample)));
        self.pending.clear();
        self.pending.extend(input.pending.iter().copied().map(pending));
        let news: Vec<_> = input.news.iter().filter_map(super::news).collect();
        let now = time(input.now);
        self.plugin.call_step(store, now, &self.samples, &self.pending, &news).map(super::answer)
    }

    fn command(
        &self,
        store: &mut Store<Context>,
        now: Now,
        name: &str,
        arguments: &str,
    ) -> Result<Result<String, String>> {
        super::command(&self.plugin, store, time(now), name, arguments)
    }

    fn work(&self, store: &mut Store<Context>, job: &[u8]) -> Result<Result<Vec<u8>, String>> {
        self.plugin.call_work(store, job)
    }

    fn save(&self, store: &mut Store<Context>) -> Result<Vec<u8>> {
        self.plugin.call_save(store)
    }
}

pub(super) fn described(description: wit::Description) -> Described {
    let descriptor = Descriptor {
        name: description.name,
        version: description.version,
        summary: printable(&description.summary),
        ports: description.ports.into_iter().map(port).collect(),
        period_s: description.period_s,
        priority: description.priority.into(),
        protective: description.protective,
        ..Descriptor::default()
    };
    Described { descriptor, config_schema: description.config_schema, commands: Vec::new() }
}

fn port(port: wit::Port) -> Port {
    Port {
        name: port.name,
        summary: printable(&port.summary),
        role: match port.role {
            wit::Role::Input => Role::Input,
            wit::Role::Control => Role::Control,
            wit::Role::Output => Role::Output,
        },
        unit: port.unit,
        wants: port.wants,
        follows: port.follows,
        optional: port.optional,
        explicit: port.explicit,
        list: port.many,
        series: port.series,
    }
}

pub(super) fn site(site: &SiteSpec) -> wit::Site {
    wit::Site {
        id: site.id.clone(),
        timezone: site.timezone.clone(),
        nominal_frequency_hz: site.nominal_frequency_hz,
        nominal_voltage_v: site.nominal_voltage_v,
        cycle_s: site.cycle.as_secs_f64(),
    }
}

pub(super) fn devices(setup: &Setup) -> Vec<wit::Device> {
    (setup.devices.iter())
        .map(|(name, kind, nameplate)| wit::Device {
            name: name.clone(),
            kind: kind.name().to_owned(),
            nameplate: Value::from(nameplate.0.clone()).to_string(),
        })
        .collect()
}

pub(super) fn bindings(setup: &Setup) -> Vec<Vec<Option<wit::Binding>>> {
    let binding = |binding: &Option<Binding>| {
        binding.clone().map(|Binding { channel, device }| wit::Binding { channel, device })
    };
    setup.bindings.iter().map(|items| items.iter().map(binding).collect()).collect()
}

fn time(now: Now) -> wit::Time {
    wit::Time {
        monotonic_s: now.monotonic_s,
        wall: now.wall.map(|wall| wit::Wall {
            unix_s: wall.unix_s,
            utc_offset_s: wall.utc_offset_s,
            next_change_unix_s: wall.next_change_unix_s,
            next_utc_offset_s: wall.next_utc_offset_s,
        }),
    }
}

pub(super) fn pending(Pending { value, min, max }: Pending) -> wit::Pending {
    wit::Pending { value, min, max }
}

pub(super) fn series(Address { port, item }: Address, slots: &[Slot]) -> wit::News {
    let slots = slots.iter().map(|&Slot { start, end, value }| wit::Slot { start, end, value });
    wit::News::Series(wit::Series { address: wit::Address { port, item }, slots: slots.collect() })
}

pub(super) fn address(wit::Address { port, item }: wit::Address) -> Address {
    Address { port, item }
}

fn request(request: wit::Request) -> (Address, Request) {
    let wit::Request { control, target, offset, min, max } = request;
    (address(control), Request { target, offset, min, max })
}

pub(super) fn answer(answer: wit::Answer) -> StepOutput {
    let slot = |wit::Slot { start, end, value }| Slot { start, end, value };
    StepOutput {
        outputs: answer.outputs.into_iter().map(|o| (address(o.address), o.value)).collect(),
        series: (answer.series.into_iter())
            .map(|series| (address(series.address), series.slots.into_iter().map(slot).collect()))
            .collect(),
        requests: answer.requests.into_iter().map(request).collect(),
        status: answer.status,
        job: answer.job,
        ..StepOutput::default()
    }
}
