//! What the machine asks of the gateway.

use std::collections::{BTreeMap, BTreeSet};

use sitewatt_control::{Call, Event};

use crate::{AuditEntry, AuditKind, Component, Ledger, Outcome, Overlay, Report};

pub enum Action {
    /// Write the ledger to disk, whole or not at all. Answer with `Saved`.
    Save(Ledger),
    Audit(AuditKind, AuditEntry),
    /// Get those of the components that are not on disk yet. Answer with `Fetched`.
    Fetch {
        party: String,
        components: Vec<Component>,
    },
    /// Remove every fetched component whose SHA-256 is not among these.
    KeepComponents(BTreeSet<String>),

    /// Build the owner's file with these overlays, of which the last is the new one. Keep the
    /// result for the `StartShadow` or `TakeOver` that may follow. Answer with `Built`.
    Build(Vec<Overlay>),
    /// Run what was just built beside the live site.
    StartShadow {
        party: String,
    },
    /// Answer with `ShadowEnded`.
    EndShadow {
        party: String,
    },
    /// Stop any fetch or shadow run for this party's push.
    Abandon {
        party: String,
    },
    /// Put what was just built in force. Answer with `TookOver`.
    TakeOver {
        party: String,
    },
    /// An overlay has ended: build the site anew. Answer with `Fitted` or `RebuildFailed`.
    Rebuild,
    /// Answer with `Failures`.
    CountFailures,

    /// Have the broker send the retained pushes again.
    Resubscribe,

    /// Give the site this reading, or with no value make it absent.
    SetSignal {
        channel: String,
        value: Option<f64>,
    },
    /// Give a plugin this command. Answer with `PluginAnswered`, which holds nothing up.
    CallPlugin {
        id: String,
        party: String,
        call: Call,
    },
    /// Publish it retained, and try again until the broker has it or a newer one comes.
    Report {
        party: String,
        report: Report,
    },
    /// Show these on the dashboard: each party of the owner's file, with its latest report.
    ShowReports(BTreeMap<String, Option<Report>>),
    /// Publish what became of the command `id`, once.
    Answer {
        id: String,
        outcome: Outcome,
    },
    Announce(Event),
    /// Raise the alarm, or with no message clear it.
    Alarm(Option<String>),
}
