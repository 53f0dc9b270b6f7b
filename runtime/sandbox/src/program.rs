//! A compiled component as the engine's [`Program`], and a started one as its [`Instance`].

use std::borrow::Cow;
use std::sync::Arc;

use serde_json::Value;
use sitewatt_control::{
    CommandSpec, Descriptor, Fault, Instance, Now, Program, Setup, StartError, Started, StepInput,
    StepOutput,
};
use wasmtime::component::Component;

use crate::guest::Guest;
use crate::log::printable;
use crate::schema::Schema;
use crate::world::{Described, Linked};
use crate::{Error, Limits};

const MAX_CONFIG_SCHEMA_BYTES: usize = 128 << 10;
/// Of all of a plugin's commands together. They are part of each status.
const MAX_COMMAND_SCHEMA_BYTES: usize = 32 << 10;
const MAX_STATE_BYTES: usize = 1 << 20;
/// Requests and outputs of one step together, and so too its reasons, alarms and events.
/// The cycle has to go through them all.
const MAX_ANSWER_ENTRIES: usize = 4096;

/// A component and its limits, from which the same program can be made again.
#[derive(Clone)]
pub struct Code {
    pub sha256: String,
    pub component: Arc<Cow<'static, [u8]>>,
    pub limits: Limits,
}

pub(crate) struct Compiled {
    source: Arc<Cow<'static, [u8]>>,
    pub linked: Linked,
    pub descriptor: Descriptor,
    /// In the order of its commands. A command is checked on the cycle's thread, so these are kept.
    command_schemas: Vec<Schema>,
}

impl Compiled {
    pub fn new(
        component: &Component,
        source: Cow<'static, [u8]>,
        limits: Limits,
    ) -> Result<Self, Error> {
        let linked = Linked::new(component)?;
        let Described { mut descriptor, config_schema, commands } =
            Guest::new(&linked, "a new plugin", &limits)
                .and_then(|mut guest| guest.call(limits.job_fuel, |plugin, s| plugin.describe(s)))
                .map_err(|fault| Error::Describe(fault.0))?;
        let schema = Schema::parse(&config_schema, MAX_CONFIG_SCHEMA_BYTES, "setting");
        descriptor.config_schema = schema.map_err(Error::Describe)?.json;
        let command_schemas = parse_schemas(&commands).map_err(Error::Describe)?;
        descriptor.commands = (commands.into_iter().zip(&command_schemas))
            .map(|((spec, _), schema)| CommandSpec { schema: schema.json.clone(), ..spec })
            .collect();
        Ok(Self { source: Arc::new(source), linked, descriptor, command_schemas })
    }
}

fn parse_schemas(commands: &[(CommandSpec, String)]) -> Result<Vec<Schema>, String> {
    if commands.iter().map(|(_, text)| text.len()).sum::<usize>() > MAX_COMMAND_SCHEMA_BYTES {
        let most = MAX_COMMAND_SCHEMA_BYTES >> 10;
        return Err(format!("the schemas of its commands are larger than {most} KiB"));
    }
    let parse = |(spec, text): &(CommandSpec, String)| {
        Schema::parse(text, MAX_COMMAND_SCHEMA_BYTES, "argument")
            .map_err(|why| format!("for the command `{}`, {why}", printable(&spec.name)))
    };
    commands.iter().map(parse).collect()
}

/// A compiled component with its limits.
pub struct Sandboxed {
    pub(crate) compiled: Arc<Compiled>,
    code: Code,
    fingerprint: String,
}

impl Sandboxed {
    pub(crate) fn new(compiled: Arc<Compiled>, sha256: String, limits: Limits) -> Self {
        let fingerprint = format!("{sha256} {limits:?}");
        let code = Code { sha256, component: compiled.source.clone(), limits };
        Self { compiled, code, fingerprint }
    }

    pub fn code(&self) -> &Code {
        &self.code
    }

    /// The version of the WIT world that it is built against.
    pub fn world(&self) -> &'static str {
        self.compiled.linked.version()
    }
}

impl Program for Sandboxed {
    fn descriptor(&self) -> &Descriptor {
        &self.compiled.descriptor
    }

    fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    fn start(&self, setup: &Setup) -> Result<Started, StartError> {
        (Schema::new(self.descriptor().config_schema.clone(), "setting"))
            .map_err(|reason| vec![(Vec::new(), reason)])
            .and_then(|schema| schema.validate(&setup.config))
            .map_err(StartError::Refused)?;
        let (compiled, limits) = (self.compiled.clone(), self.code.limits);
        let mut guest =
            Guest::new(&compiled.linked, &setup.name, &limits).map_err(StartError::Fault)?;
        let fallbacks = (guest.call(limits.job_fuel, |plugin, store| plugin.start(store, setup)))
            .map_err(StartError::Fault)?
            .map_err(|refusal| StartError::Refused(vec![refusal]))?;
        Ok(Started { instance: Box::new(Running { guest, compiled, limits }), fallbacks })
    }

    fn work(&self, name: &str, job: &[u8]) -> Result<Result<Vec<u8>, String>, Fault> {
        let mut guest = Guest::new(&self.compiled.linked, name, &self.code.limits)?;
        guest.call(self.code.limits.job_fuel, |plugin, store| plugin.work(store, job))
    }
}

struct Running {
    guest: Guest,
    compiled: Arc<Compiled>,
    limits: Limits,
}

impl Instance for Running {
    fn step(&mut self, input: &StepInput<'_>) -> Result<StepOutput, Fault> {
        let output =
            self.guest.call(self.limits.fuel, |plugin, store| plugin.step(store, input))?;
        let StepOutput { requests, outputs, series, reasons, alarms, events, .. } = &output;
        if requests.len() + outputs.len() + series.len() > MAX_ANSWER_ENTRIES {
            return Err(Fault(format!("gave more than {MAX_ANSWER_ENTRIES} requests and outputs")));
        } else if reasons.len() + alarms.len() + events.len() > MAX_ANSWER_ENTRIES {
            let what = "reasons, alarms and events";
            return Err(Fault(format!("gave more than {MAX_ANSWER_ENTRIES} {what}")));
        }
        Ok(output)
    }

    fn command(
        &mut self,
        now: Now,
        name: &str,
        arguments: &Value,
    ) -> Result<Result<String, String>, Fault> {
        let Compiled { descriptor, command_schemas, .. } = &*self.compiled;
        let schema =
            descriptor.commands.iter().zip(command_schemas).find(|(it, _)| it.name == name);
        if let Some(Err(violations)) = schema.map(|(_, schema)| schema.validate(arguments)) {
            let reasons: Vec<_> = violations.into_iter().map(|(_, reason)| reason).collect();
            return Ok(Err(reasons.join("; ")));
        }
        let arguments = arguments.to_string();
        self.guest.call(self.limits.save_fuel(), |plugin, store| {
            plugin.command(store, now, name, &arguments)
        })
    }

    fn save(&mut self) -> Result<Vec<u8>, Fault> {
        let state = self.guest.call(self.limits.save_fuel(), |plugin, s| plugin.save(s))?;
        match state.len() {
            ..=MAX_STATE_BYTES => Ok(state),
            bytes => Err(Fault(format!("gave {bytes} bytes of state, over the limit of 1 MiB"))),
        }
    }

    fn restore(&mut self, state: &[u8]) -> Result<Result<(), String>, Fault> {
        let result = self.guest.call(self.limits.save_fuel(), |p, s| p.restore(s, state))?;
        Ok(result.map_err(|reason| printable(&reason)))
    }
}
