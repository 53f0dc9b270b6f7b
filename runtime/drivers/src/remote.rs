//! The `remote` driver, whose signals the gateway itself sets from signed commands.

use std::sync::Arc;

use sitewatt_config::{Declaration, Device, Problems, Provider, Readings};

use crate::{Context, Driver, DriverType, Side, Work, stand_in::StandIn};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "remote",
    keys: r#"
[Driver-remote]
"+" = "AnyDevice"
channels = "!{AnyChannel}: Signals that parties may send, by name"
"#,
    files: &[],
    declare: |_| Declaration {
        readings: Readings::PUSHED,
        provider: Provider::Orders,
        ..Declaration::default()
    },
    prepare,
};

struct Remote;

fn prepare(device: &Device, problems: &Problems) -> Option<Arc<dyn Driver>> {
    let mut section = device.settings.open(problems);
    for (_, mut entry) in
        section.need("channels", "{ limit = { unit = \"W\" } }").tables("channels")
    {
        entry.value("unit");
        entry.finish();
    }
    section.finish();
    Some(Arc::new(Remote))
}

impl Driver for Remote {
    fn stand_in(&self, _: &Device) -> StandIn {
        StandIn::NotNeeded
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        context.reporter.health(Side::Reading, None);
        Box::pin(std::future::pending())
    }
}
