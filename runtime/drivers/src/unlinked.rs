//! The drivers `group` and `unmetered`, for devices that have no link of their own.
//!
//! The engine makes a group's readings and passes its set-points on to its members. A circuit with
//! no meter has no readings at all.

use std::sync::Arc;

use sitewatt_config::{Declaration, Device, Problems, Provider};
use sitewatt_control::{Kind, WriteRules};

use crate::{Context, Driver, DriverType, Side, Work, stand_in::StandIn};

pub(crate) const GROUP: DriverType = DriverType {
    name: "group",
    keys: r#"
[Driver-group]
"+" = "AnyDevice"
members = "![text]: The devices, all of one kind, that are steered as one"
"#,
    files: &[],
    declare: |_| Declaration { provider: Provider::Members, ..Declaration::default() },
    prepare,
};

pub(crate) const UNMETERED: DriverType = DriverType {
    name: "unmetered",
    keys: r#"
[Driver-unmetered]
"+" = "AnyDevice"
"#,
    files: &[],
    declare: |_| Declaration { provider: Provider::Nobody, ..Declaration::default() },
    prepare,
};

struct Unlinked;

fn prepare(device: &Device, problems: &Problems) -> Option<Arc<dyn Driver>> {
    let section = device.settings.open(problems);
    if device.declared.provider == Provider::Nobody && device.spec.kind != Kind::Circuit {
        section.error("kind", "the unmetered driver is for kind = \"circuit\"");
    }
    section.finish();
    Some(Arc::new(Unlinked))
}

impl Driver for Unlinked {
    /// Whether a group's members can be written is asked of their own drivers.
    fn write_rules(&self, _: &str) -> Result<WriteRules, String> {
        Ok(WriteRules::default())
    }

    fn stand_in(&self, _: &Device) -> StandIn {
        StandIn::NotNeeded
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        context.reporter.health(Side::Reading, None);
        Box::pin(std::future::pending())
    }
}
