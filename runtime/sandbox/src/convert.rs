//! Converts between the engine's types and those of the WIT world.

use serde_json::Value;
use sitewatt_control::{
    Address, Binding, Descriptor, News, Now, Port, Request, Role, Setup, Slot, StepOutput,
};

use crate::guest::wit;
use crate::log::printable;

pub(crate) fn descriptor(description: wit::Description, config_schema: Value) -> Descriptor {
    Descriptor {
        name: description.name,
        version: description.version,
        summary: printable(&description.summary),
        ports: description.ports.into_iter().map(port).collect(),
        period_s: description.period_s,
        priority: description.priority.into(),
        protective: description.protective,
        config_schema,
    }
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

pub(crate) fn setup(setup: &Setup) -> wit::Setup {
    let binding = |binding: &Option<Binding>| {
        binding.clone().map(|Binding { channel, device }| wit::Binding { channel, device })
    };
    wit::Setup {
        name: setup.name.clone(),
        config: setup.config.to_string(),
        site: wit::Site {
            id: setup.site.id.clone(),
            timezone: setup.site.timezone.clone(),
            nominal_frequency_hz: setup.site.nominal_frequency_hz,
            nominal_voltage_v: setup.site.nominal_voltage_v,
            cycle_s: setup.site.cycle.as_secs_f64(),
        },
        period_s: setup.period_s,
        devices: (setup.devices.iter())
            .map(|(name, kind, nameplate)| wit::Device {
                name: name.clone(),
                kind: kind.name().to_owned(),
                nameplate: Value::from(nameplate.0.clone()).to_string(),
            })
            .collect(),
        bindings: setup.bindings.iter().map(|items| items.iter().map(binding).collect()).collect(),
    }
}

pub(crate) fn time(now: Now) -> wit::Time {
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

pub(crate) fn news(news: &News) -> wit::News {
    match news {
        News::Series(Address { port, item }, slots) => wit::News::Series(wit::Series {
            address: wit::Address { port: *port, item: *item },
            slots: slots
                .iter()
                .map(|&Slot { start, end, value }| wit::Slot { start, end, value })
                .collect(),
        }),
        News::JobDone(bytes) => wit::News::JobDone(bytes.clone()),
        News::JobFailed(reason) => wit::News::JobFailed(reason.clone()),
    }
}

fn address(wit::Address { port, item }: wit::Address) -> Address {
    Address { port, item }
}

pub(crate) fn request(request: wit::Request) -> (Address, Request) {
    let wit::Request { control, target, offset, min, max } = request;
    (address(control), Request { target, offset, min, max })
}

pub(crate) fn answer(answer: wit::Answer) -> StepOutput {
    let slot = |wit::Slot { start, end, value }| Slot { start, end, value };
    StepOutput {
        outputs: answer.outputs.into_iter().map(|o| (address(o.address), o.value)).collect(),
        series: (answer.series.into_iter())
            .map(|series| (address(series.address), series.slots.into_iter().map(slot).collect()))
            .collect(),
        requests: answer.requests.into_iter().map(request).collect(),
        status: answer.status,
        job: answer.job,
    }
}
