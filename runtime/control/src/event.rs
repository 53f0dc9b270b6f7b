//! Changes of state worth a line in the log and a message on the broker.

use serde::{Deserialize, Serialize};

#[derive(Debug, Clone, PartialEq, Serialize, Deserialize)]
pub struct Event {
    pub unix_s: Option<f64>,
    pub level: Level,
    pub kind: EventKind,
    /// The device, plugin or file concerned.
    pub subject: String,
    pub message: String,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Serialize, Deserialize)]
#[serde(rename_all = "lowercase")]
pub enum Level {
    Info,
    Warning,
    Alarm,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, Hash, Serialize, Deserialize)]
#[serde(rename_all = "kebab-case")]
pub enum EventKind {
    PluginFailed,
    PluginRestarted,
    PluginWaiting,
    PluginResumed,
    StateSetAside,
    DeviceProblem,
    DeviceRecovered,
    SetpointIgnored,
    ReadingImplausible,
    AlarmCleared,
    ConfigApplied,
    ConfigEdited,
    ConfigRefused,
    DepartureSet,
    OverlayEnded,
    StoreProblem,
    HoldSet,
    HoldEnded,
    RecordingSaved,
    RecordingLost,
    TaskFailed,
    ServiceProblem,
    GatewayStalled,
    LeftInForce,
    PluginAlarm,
    PluginWarning,
    PluginNotice,
    CommandObeyed,
    StateRestored,
    PluginGone,
}

impl Event {
    pub fn new(
        kind: EventKind,
        unix_s: Option<f64>,
        subject: impl Into<String>,
        message: impl Into<String>,
    ) -> Self {
        use EventKind::*;
        let level = match kind {
            PluginFailed | DeviceProblem | StoreProblem | TaskFailed => Level::Alarm,
            SetpointIgnored | ReadingImplausible | ServiceProblem | PluginAlarm => Level::Alarm,
            AlarmCleared | ConfigEdited | DepartureSet | HoldEnded | RecordingSaved => Level::Info,
            HoldSet | RecordingLost | GatewayStalled | LeftInForce | PluginWarning => {
                Level::Warning
            }
            PluginNotice | CommandObeyed | StateRestored => Level::Info,
            PluginGone | PluginWaiting | StateSetAside | ConfigRefused | OverlayEnded => {
                Level::Warning
            }
            PluginRestarted | PluginResumed | DeviceRecovered | ConfigApplied => Level::Info,
        };
        Self { unix_s, level, kind, subject: subject.into(), message: message.into() }
    }
}
