//! The part of a configuration that an engine is built from. It holds no address and no secret.

use std::sync::Arc;

use sitewatt_control::{Checkpoint, DeviceSpec, Engine, PluginSpec, Program, SiteSpec};
use sitewatt_sandbox::{Code, Sandbox};

use crate::Error;

/// About what a device's or a plugin's description takes in memory.
const SPEC_BYTES: usize = 1024;

pub struct Blueprint {
    pub site: SiteSpec,
    pub devices: Vec<DeviceSpec>,
    pub plugins: Vec<(PluginSpec, Code)>,
}

impl Blueprint {
    /// An estimate of the memory that it takes beyond what `next` takes anyway.
    pub(crate) fn bytes_beside(&self, next: &Self) -> usize {
        let is_shared = |code: &Code| next.plugins.iter().any(|(_, c)| c.sha256 == code.sha256);
        let dropped = self.plugins.iter().filter(|(_, code)| !is_shared(code));
        let components: usize = dropped.map(|(_, code)| code.component.len()).sum();
        components + SPEC_BYTES * (self.devices.len() + self.plugins.len())
    }
}

/// An engine at one moment.
pub(crate) struct StartPoint {
    pub blueprint: Arc<Blueprint>,
    pub checkpoint: Checkpoint,
}

impl StartPoint {
    pub fn of(engine: &Engine, blueprint: &Arc<Blueprint>) -> Arc<Self> {
        Arc::new(Self { blueprint: blueprint.clone(), checkpoint: engine.checkpoint() })
    }

    pub fn engine(&self, sandbox: &mut Sandbox) -> Result<Engine, Error> {
        let Blueprint { site, devices, plugins } = &*self.blueprint;
        let mut load = |(spec, code): &(PluginSpec, Code)| {
            let program = sandbox.load((*code.component).clone(), code.limits);
            let refused = |why| Error::Unstartable(format!("plugin `{}` {why}", spec.name));
            Ok((spec.clone(), program.map_err(refused)? as Arc<dyn Program>))
        };
        let plugins = plugins.iter().map(&mut load).collect::<Result<Vec<_>, Error>>()?;
        let mut engine = Engine::build(site, devices, &plugins).map_err(|problems| {
            let errors = problems.into_iter().filter(|problem| problem.is_error());
            Error::Unstartable(errors.map(|error| error.message).collect::<Vec<_>>().join("; "))
        })?;
        engine.resume(&self.checkpoint);
        Ok(engine)
    }
}
