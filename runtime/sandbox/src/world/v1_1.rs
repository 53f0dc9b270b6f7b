//! The world 1.1.0, which adds alarms, events, commands, outcomes, health and named states.

#[path = "both.rs"]
mod both;

use std::mem::take;

use sitewatt_control::{
    Address, CommandSpec, Health, Limits, News, Outcome, Overruler, PluginAlarm, PluginEvent,
    Setup, State, StepOutput,
};
use wasmtime::{Result, Store};

pub(crate) use self::bindings::sitewatt::plugin::types as wit;
pub(crate) use self::bindings::{Plugin, PluginPre};
pub(crate) use self::both::exports;
use super::Described;
use crate::guest::Context;
use crate::log::printable;

mod bindings {
    // The SDK's bench exchanges these types with `crate::bench`.
    wasmtime::component::bindgen!({
        path: "../../sdk/wit/1.1.0",
        world: "plugin",
        additional_derives: [serde::Serialize, serde::Deserialize],
    });
}

fn described(mut description: wit::Description) -> Described {
    let command = |wit::CommandSpec { name, summary, schema, everyday }| {
        (
            CommandSpec { name, summary: printable(&summary), everyday, ..CommandSpec::default() },
            schema,
        )
    };
    let commands = take(&mut description.commands).into_iter().map(command).collect();
    let mut described = Described { commands, ..both::described(description) };
    described.descriptor.hears_outcomes = true;
    described
}

pub(crate) fn setup(setup: &Setup) -> wit::Setup {
    let control = |(address, limits, states): &(Address, Limits, Vec<State>)| wit::ControlSpec {
        control: wit::Address { port: address.port, item: address.item },
        min: limits.min,
        max: limits.max,
        least: limits.min_magnitude,
        states: (states.iter().cloned())
            .map(|State { name, value }| wit::NamedState { name, value })
            .collect(),
    };
    wit::Setup {
        name: setup.name.clone(),
        config: setup.config.to_string(),
        site: both::site(&setup.site),
        period_s: setup.period_s,
        devices: both::devices(setup),
        bindings: both::bindings(setup),
        controls: setup.controls.iter().map(control).collect(),
    }
}

fn news(news: &News) -> Option<wit::News> {
    Some(match news {
        News::Series(address, slots) => both::series(*address, slots),
        News::Outcome(address, own) => wit::News::Outcome(outcome(*address, own)),
        News::Health(device, health) => {
            let Health { reading_problem, writing_problem } = health.clone();
            wit::News::Health(wit::Health {
                device: device.clone(),
                reading_problem,
                writing_problem,
            })
        }
        News::JobDone(bytes) => wit::News::JobDone(bytes.clone()),
        News::JobFailed(reason) => wit::News::JobFailed(reason.clone()),
    })
}

fn outcome(Address { port, item }: Address, outcome: &Outcome) -> wit::Outcome {
    let overruler = |who: &Overruler| match who {
        Overruler::Plugin { name, priority } => wit::Overruler::Plugin(wit::Rank {
            plugin: name.to_string(),
            priority: *priority as u8,
        }),
        Overruler::Hold => wit::Overruler::Hold,
        Overruler::Bms(name) => wit::Overruler::Bms(name.to_string()),
        Overruler::Device => wit::Overruler::Device,
    };
    wit::Outcome {
        control: wit::Address { port, item },
        setpoint: both::pending(outcome.setpoint),
        since_s: outcome.since_s,
        min: outcome.min.unwrap_or(f64::NEG_INFINITY),
        max: outcome.max.unwrap_or(f64::INFINITY),
        overruled_by: outcome.overruled_by.as_ref().map(overruler),
    }
}

fn answer(mut answer: wit::Answer) -> StepOutput {
    let reason = |wit::Reason { control, text }| (both::address(control), text);
    let alarm = |wit::Alarm { name, message }| PluginAlarm { name, message };
    let event = |wit::Event { warning, message }| PluginEvent { is_warning: warning, message };
    StepOutput {
        reasons: take(&mut answer.reasons).into_iter().map(reason).collect(),
        alarms: take(&mut answer.alarms).into_iter().map(alarm).collect(),
        events: take(&mut answer.events).into_iter().map(event).collect(),
        asks_for_save: answer.save,
        ..both::answer(answer)
    }
}

fn command(
    plugin: &Plugin,
    store: &mut Store<Context>,
    now: wit::Time,
    name: &str,
    arguments: &str,
) -> Result<Result<String, String>> {
    plugin.call_command(store, now, name, arguments)
}
