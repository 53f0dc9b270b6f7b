//! What each driver must provide. docs/architecture.md shows how to add one.

use std::{pin::Pin, sync::Arc};

use sitewatt_config::{Declaration, Device, Problems, Section};
use sitewatt_control::{Snapshot, Upkeep, WriteRules};
use sitewatt_uplink::Broker;
use tokio::sync::{mpsc, oneshot};

use crate::{Reporter, Shared, Writes, stand_in::StandIn};

/// A protocol, as a site file names it.
#[derive(Clone, Copy)]
pub struct DriverType {
    pub name: &'static str,
    /// Its keys for `sitewatt schema`, as TOML with a table `Driver-<name>`.
    pub keys: &'static str,
    /// The dotted keys that name files, where `*` is any one part. The gateway watches those files,
    /// and restarts the driver when one changes. A key that ends in `_file` names a secret, of which
    /// the last good configuration keeps no copy.
    pub files: &'static [&'static str],
    /// Is shown the device's table, and takes nothing from it.
    pub declare: fn(&Section<'_>) -> Declaration,
    /// Reads and checks the device's settings and files. It is never called on the cycle's thread,
    /// so it may take its time.
    pub prepare: fn(&Device, &Problems) -> Option<Arc<dyn Driver>>,
}

/// A device's checked settings, ready to run.
pub trait Driver: Send + Sync {
    /// Starts the work, which shares the cycle's thread and so must never block. It is dropped when
    /// the device is parked or has changed. If it panics or ends, it is started again.
    fn start(self: Arc<Self>, context: Context) -> Work;

    /// Names what is steered. An edit that changes this parks the old equipment first.
    fn equipment(&self) -> String {
        String::new()
    }

    /// How the writer is to treat a control, or why it cannot be written.
    fn write_rules(&self, _control: &str) -> Result<WriteRules, String> {
        Err("its driver only reads".to_owned())
    }

    fn upkeep(&self) -> Upkeep {
        Upkeep::default()
    }

    fn claims(&self) -> Vec<Claim> {
        Vec::new()
    }

    fn needs_broker(&self) -> bool {
        false
    }

    /// What it reads of the rest of the site.
    fn uses(&self) -> Vec<Use> {
        Vec::new()
    }

    /// How `sitewatt serve` can put a model in the place of the device that it was prepared for.
    fn stand_in(&self, _device: &Device) -> StandIn {
        StandIn::Impossible
    }
}

pub type Work = Pin<Box<dyn Future<Output = ()> + Send>>;

/// Where to ask the cycle for the state of the site.
pub type Snapshots = mpsc::Sender<oneshot::Sender<Snapshot>>;

/// A running driver's ties to the gateway.
#[derive(Clone)]
pub struct Context {
    pub reporter: Reporter,
    pub writes: Writes,
    /// Only for a driver that [needs it](Driver::needs_broker).
    pub broker: Option<Broker>,
    pub shared: Shared,
    pub snapshots: Option<Snapshots>,
}

/// Something that devices can share only on the same terms. These may be secret.
pub struct Claim {
    /// The key at which a clash is reported.
    pub key: &'static str,
    pub thing: String,
    pub terms: String,
    /// Said of the other device.
    pub clash: &'static str,
}

/// A name in a device's table that the site must have. `key` is where the name stands.
pub enum Use {
    Channel { key: Vec<String>, name: String },
    Device { key: Vec<String>, name: String },
}
