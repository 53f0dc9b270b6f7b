//! Decides which alarms get a recording, and saves it away from the cycle.

mod schedule;

use std::path::{Path, PathBuf};
use std::thread::JoinHandle;
use std::time::{Duration, Instant};

use sitewatt_config::RecorderSettings;
use sitewatt_control::{Event, EventKind};
use sitewatt_recorder::{Recorder, RecordingDir};
use tokio::sync::{broadcast, mpsc, oneshot};

use self::schedule::Schedule;
use crate::clock;
use crate::command::Command;
use crate::services::Services;
use crate::supervisor::{background, catch_panic};

const LONGEST_CLOSING: Duration = Duration::from_secs(10);

pub struct AlarmRecordings {
    folder: PathBuf,
    services: Services,
    alarms: broadcast::Receiver<Event>,
    schedule: Schedule,
    saving: Option<JoinHandle<()>>,
}

impl AlarmRecordings {
    pub fn new(state_folder: &Path, services: &Services) -> Self {
        Self {
            folder: state_folder.join("recordings"),
            services: services.clone(),
            alarms: services.raised.subscribe(),
            schedule: Schedule::default(),
            saving: None,
        }
    }

    /// Never waits.
    pub fn poll(&mut self, recorder: &Recorder, settings: &RecorderSettings, now: Instant) {
        while let Ok(alarm) = self.alarms.try_recv() {
            if settings.disk_bytes > 0 {
                self.schedule.notice(alarm, now);
            }
        }
        let is_due = self.schedule.is_due(settings.after, now);
        if is_due && self.saving.as_ref().is_none_or(JoinHandle::is_finished) {
            self.save(recorder, settings);
        }
    }

    /// Saves what is awaited, and waits for the disk.
    pub fn close(mut self, recorder: &Recorder, settings: &RecorderSettings) {
        let deadline = Instant::now() + LONGEST_CLOSING;
        self.await_saving(deadline);
        self.save(recorder, settings);
        self.await_saving(deadline);
    }

    /// A disk that hangs must not keep the gateway from stopping.
    fn await_saving(&self, deadline: Instant) {
        let is_saving = || self.saving.as_ref().is_some_and(|thread| !thread.is_finished());
        while is_saving() && Instant::now() < deadline {
            std::thread::sleep(Duration::from_millis(10));
        }
    }

    fn save(&mut self, recorder: &Recorder, settings: &RecorderSettings) {
        let Some(Event { subject, message, .. }) = self.schedule.take() else { return };
        let recording = recorder.recording(&format!("{subject}: {message}"));
        let directory =
            RecordingDir { folder: self.folder.clone(), cap_bytes: settings.disk_bytes };
        let services = self.services.clone();
        let saving = background("recording", move || {
            let put = || {
                directory.put(&recording_name(&subject), &recording).map_err(|why| why.to_string())
            };
            let (kind, message) = match catch_panic(put).flatten() {
                Ok(path) => (EventKind::RecordingSaved, format!("saved {}", path.display())),
                Err(why) => (
                    EventKind::RecordingLost,
                    format!("the alarm of {subject} is not saved: {why}"),
                ),
            };
            services.announce(Event::new(kind, Some(clock::unix_s()), "recorder", message));
        });
        self.saving =
            saving.inspect_err(|why| tracing::warn!("cannot save a recording: {why}")).ok();
    }
}

/// For the HTTP API.
pub fn on_request(commands: mpsc::UnboundedSender<Command>, site: String) -> sitewatt_web::Record {
    std::sync::Arc::new(move || {
        let (reply, recording) = oneshot::channel();
        commands.send(Command::Record(reply)).ok()?;
        let mut bytes = Vec::new();
        recording.blocking_recv().ok()?.write(&mut bytes).ok()?;
        Some((format!("{}.{}", recording_name(&site), RecordingDir::EXTENSION), bytes))
    })
}

/// The time in UTC and the subject, in letters that suit any file system.
fn recording_name(subject: &str) -> String {
    let subject = subject.replace(|c: char| !c.is_ascii_alphanumeric() && c != '_', "-");
    format!("{}-{subject}", jiff::Timestamp::now().strftime("%Y%m%dT%H%M%SZ"))
}
