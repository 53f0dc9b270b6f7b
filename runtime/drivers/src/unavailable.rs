//! Stands in for a driver that must not run, as when its password is missing.

use std::sync::Arc;

use sitewatt_control::WriteRules;

use crate::{Context, Driver, Side, Work};

pub(crate) struct Unavailable {
    pub why: String,
    /// The driver as far as it could be prepared. It is never started.
    pub driver: Option<Arc<dyn Driver>>,
}

impl Driver for Unavailable {
    fn start(self: Arc<Self>, Context { reporter, writes, .. }: Context) -> Work {
        reporter.health(Side::Reading, Some(self.why.clone()));
        Box::pin(async move { writes.refuse_all(&self.why).await })
    }

    fn equipment(&self) -> String {
        self.driver.as_ref().map(|driver| driver.equipment()).unwrap_or_default()
    }

    fn write_rules(&self, control: &str) -> Result<WriteRules, String> {
        self.driver.as_ref().map_or(Ok(WriteRules::default()), |it| it.write_rules(control))
    }
}
