//! A party with a key, a broker, and a gateway that knows the party.

use std::fs;
use std::path::Path;
use std::process::Command;
use std::time::SystemTime;

use sitewatt_control::{Snapshot, sha256};
use sitewatt_remote::{PrivateKey, Push, Report, Signed, State};

use crate::harness::{Gateway, sitewatt, succeed};
use crate::mosquitto::{Listener, Mosquitto};
use crate::test_plugins::{self, SITE, unruly};

pub const DESIRED: &str = "sitewatt/test/config/desired/utility";
const REPORTED: &str = "sitewatt/test/config/reported/utility";

pub struct Utility {
    pub gateway: Gateway,
    pub broker: Mosquitto,
    pub key: PrivateKey,
    reports: Listener,
}

pub fn now() -> f64 {
    SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64()
}

pub fn limit(site: &Snapshot) -> Option<f64> {
    site.control("pv.power_setpoint").unwrap().setpoint.value
}

pub fn keygen(folder: &Path, name: &str) -> PrivateKey {
    succeed(sitewatt().current_dir(folder).args(["keygen", "--out", name]));
    let text = std::fs::read_to_string(folder.join(name).with_extension("key")).unwrap();
    PrivateKey::from_pem(&text).unwrap()
}

pub fn push(version: u64, overlay: &str) -> Push {
    let (site, party, overlay) = ("test".into(), "utility".into(), overlay.into());
    Push { site, party, version, overlay, valid_until: now() + 600.0, ..Push::default() }
}

/// A site whose plugin `a` limits the PV to 7 kW. `scope` ends the party's table.
pub fn site(broker: &Mosquitto, scope: &str) -> String {
    let (plugin, url) = (unruly("a", "max_w = 7000", ""), broker.url());
    format!(
        "{SITE}{plugin}[mqtt]\nurl = '{url}'\n[remote.utility]\npublic_key_file = 'utility.pub'\n{scope}\n"
    )
}

impl Utility {
    pub fn start(scope: &str) -> Self {
        let (folder, broker) = (test_plugins::folder(), Mosquitto::start());
        let (key, reports) = (keygen(folder.path(), "utility"), broker.listen(REPORTED));
        let gateway = Gateway::start_in(folder, &site(&broker, scope), &[]);
        Self { gateway, broker, key, reports }
    }

    /// Retains a message, and gives the report about it that has this state.
    pub fn send(&self, message: &str, state: State) -> Report {
        self.broker.retain(DESIRED, message);
        self.report(|report| report.digest == sha256(message.as_bytes()) && report.state == state)
    }

    pub fn apply(&self, push: &Push) -> Report {
        self.send(&push.sign(&self.key), State::Applied)
    }

    pub fn report(&self, wanted: impl Fn(&Report) -> bool) -> Report {
        let text =
            self.reports.until(REPORTED, |text| wanted(&serde_json::from_str(text).unwrap()));
        serde_json::from_str(&text).unwrap()
    }

    pub fn await_limit(&self, watts: f64) -> Snapshot {
        self.gateway.until(&format!("a limit of {watts} W"), |site| limit(site) == Some(watts))
    }

    /// `sitewatt fleet`, run beside the site file, with `overlay` as `patch.toml`.
    pub fn fleet(&self, overlay: &str, args: &str) -> Command {
        fs::write(self.gateway.path("patch.toml"), overlay).unwrap();
        let mut command = sitewatt();
        command.current_dir(self.gateway.path("")).arg("fleet").args(args.split(' '));
        command.args([
            "--key",
            "utility.key",
            "--party",
            "utility",
            "--broker",
            &self.broker.url(),
        ]);
        command
    }

    pub fn owner(&self, args: &str) -> String {
        succeed(
            sitewatt()
                .arg("remote")
                .args(args.split(' '))
                .arg("--state")
                .arg(self.gateway.path("state")),
        )
    }
}
