//! A compiled component as the engine's [`Program`], and a started one as its [`Instance`].

use std::borrow::Cow;
use std::sync::Arc;

use sitewatt_control::{
    Descriptor, Fault, Instance, Pending, Program, Sample, Setup, StartError, Started, StepInput,
    StepOutput,
};
use wasmtime::component::Component;

use crate::guest::{self, Context, Guest, PluginPre, wit};
use crate::log::printable;
use crate::{Error, Limits, convert, schema};

const MAX_STATE_BYTES: usize = 1 << 20;
/// Requests and outputs of one step together. The cycle has to go through them all.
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
    linked: PluginPre<Context>,
    pub descriptor: Descriptor,
}

impl Compiled {
    pub fn new(
        component: &Component,
        source: Cow<'static, [u8]>,
        limits: Limits,
    ) -> Result<Self, Error> {
        let linked = guest::link(component)?;
        let description = Guest::new(&linked, "a new plugin", &limits)
            .and_then(|mut guest| guest.call(limits.job_fuel, |plugin, s| plugin.call_describe(s)))
            .map_err(|fault| Error::Describe(fault.0))?;
        let schema = schema::parse(&description.config_schema).map_err(Error::Describe)?;
        let descriptor = convert::descriptor(description, schema);
        Ok(Self { source: Arc::new(source), linked, descriptor })
    }
}

/// A compiled component with its limits.
pub struct Sandboxed {
    compiled: Arc<Compiled>,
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
}

impl Program for Sandboxed {
    fn descriptor(&self) -> &Descriptor {
        &self.compiled.descriptor
    }

    fn fingerprint(&self) -> &str {
        &self.fingerprint
    }

    fn start(&self, setup: &Setup) -> Result<Started, StartError> {
        schema::validate(&self.descriptor().config_schema, &setup.config)
            .map_err(StartError::Refused)?;
        let limits = self.code.limits;
        let mut guest =
            Guest::new(&self.compiled.linked, &setup.name, &limits).map_err(StartError::Fault)?;
        let setup = convert::setup(setup);
        let started = guest.call(limits.job_fuel, |plugin, store| plugin.call_start(store, &setup));
        let fallbacks = started.map_err(StartError::Fault)?.map_err(|refusal| {
            let key = refusal.key.iter().take(16).map(|part| printable(part)).collect();
            StartError::Refused(vec![(key, printable(&refusal.message))])
        })?;
        Ok(Started {
            instance: Box::new(Running { guest, limits, samples: Vec::new(), pending: Vec::new() }),
            fallbacks: fallbacks.into_iter().map(convert::request).collect(),
        })
    }

    fn work(&self, name: &str, job: &[u8]) -> Result<Result<Vec<u8>, String>, Fault> {
        let mut guest = Guest::new(&self.compiled.linked, name, &self.code.limits)?;
        guest.call(self.code.limits.job_fuel, |plugin, store| plugin.call_work(store, job))
    }
}

struct Running {
    guest: Guest,
    limits: Limits,
    /// Kept between steps to save their allocation.
    samples: Vec<Option<wit::Sample>>,
    pending: Vec<wit::Pending>,
}

impl Instance for Running {
    fn step(&mut self, input: &StepInput<'_>) -> Result<StepOutput, Fault> {
        let sample = |Sample { value, sampled_s }| wit::Sample { value, sampled_s };
        let pending = |&Pending { value, min, max }| wit::Pending { value, min, max };
        self.samples.clear();
        self.samples.extend(input.samples.iter().map(|entry| entry.map(sample)));
        self.pending.clear();
        self.pending.extend(input.pending.iter().map(pending));
        let news: Vec<_> = input.news.iter().map(convert::news).collect();
        let answer = self.guest.call(self.limits.fuel, |plugin, store| {
            plugin.call_step(store, convert::time(input.now), &self.samples, &self.pending, &news)
        })?;
        if answer.requests.len() + answer.outputs.len() + answer.series.len() > MAX_ANSWER_ENTRIES {
            return Err(Fault(format!("gave more than {MAX_ANSWER_ENTRIES} requests and outputs")));
        }
        Ok(convert::answer(answer))
    }

    fn save(&mut self) -> Result<Vec<u8>, Fault> {
        let state = self.guest.call(self.limits.save_fuel(), |plugin, s| plugin.call_save(s))?;
        match state.len() {
            ..=MAX_STATE_BYTES => Ok(state),
            bytes => Err(Fault(format!("gave {bytes} bytes of state, over the limit of 1 MiB"))),
        }
    }

    fn restore(&mut self, state: &[u8]) -> Result<Result<(), String>, Fault> {
        let result = self.guest.call(self.limits.save_fuel(), |p, s| p.call_restore(s, state))?;
        Ok(result.map_err(|reason| printable(&reason)))
    }
}
