//! What the gateway tells the machine.

use std::collections::BTreeMap;

use sitewatt_config::Source;
use sitewatt_control::{Difference, Snapshot};

use crate::{Party, PublicKey, Refusal};

pub enum Input {
    /// Time has passed. Give one several times a second.
    Tick,
    /// A message has come on a party's topic for pushes. Anyone may have sent it.
    Push {
        party: String,
        message: Vec<u8>,
    },
    /// A message has come on the topic of the command `id`. Anyone may have sent it.
    Command {
        id: String,
        message: Vec<u8>,
    },
    /// The broker is new or back, and may have lost the reports.
    Connected,
    Owner(OwnerRequest),
    /// The site has been built from this file with every overlay but the `dropped` ones, and is
    /// about to take over. It comes at a start, after an edit, and in answer to `Rebuild`.
    /// `TookOver` must follow.
    Fitted {
        owner: Box<OwnerFile>,
        dropped: Vec<(String, Refusal)>,
    },
    /// Answers `Rebuild` with the first error of the owner's file.
    RebuildFailed(String),
    /// Answers `Fetch`.
    Fetched {
        party: String,
        outcome: Result<(), Refusal>,
    },
    /// Answers `Build`.
    Built(Result<(), Refusal>),
    /// Answers `EndShadow`, with nothing if the gateway is stopping.
    ShadowEnded(Option<ShadowRun>),
    /// Answers `CallPlugin` with the plugin's answer, or why it has not obeyed.
    PluginAnswered {
        id: String,
        party: String,
        outcome: Result<String, String>,
    },
    /// Answers `Save`.
    Saved(Result<(), String>),
    /// Answers `TakeOver`, with how often each plugin that it leaves running had failed before.
    TookOver {
        earlier_failures: BTreeMap<String, u64>,
    },
    /// Answers `CountFailures`.
    Failures(Vec<PluginFailures>),
}

/// What the owner asks with `sitewatt remote`.
pub enum OwnerRequest {
    /// End this party's overlay and signals.
    Drop(String),
    /// Accept the clock as it is now, after it has wrongly been ahead.
    TrustClock,
}

/// The owner's site file with no overlay on it, and what it allows.
#[derive(Clone)]
pub struct OwnerFile {
    pub source: Source,
    pub site_id: String,
    pub parties: Vec<Party>,
    /// The whole names of the channels that commands can set.
    pub signals: Vec<String>,
}

impl OwnerFile {
    pub fn party(&self, name: &str) -> Option<&Party> {
        self.parties.iter().find(|party| party.name == name)
    }

    /// None for a party that the file does not have, so that nothing passes as signed by it.
    pub(super) fn keys_of(&self, party: &str) -> &[PublicKey] {
        self.party(party).map_or(&[], |party| &party.keys)
    }
}

/// What a push did in shadow.
pub struct ShadowRun {
    pub differences: Vec<Difference>,
    pub plugins: Vec<PluginFailures>,
}

#[derive(Clone)]
pub struct PluginFailures {
    pub plugin: String,
    pub count: u64,
    pub last: Option<String>,
}

impl PluginFailures {
    pub fn of_site(site: Snapshot) -> Vec<Self> {
        let plugins = site.plugins.into_iter();
        plugins.map(|p| Self { plugin: p.name, count: p.failures, last: p.last_failure }).collect()
    }
}
