//! Fetches a push's components from the broker's retained parts, and saves them.

use sitewatt_remote::{Component, Download, DownloadState, Refusal, topics};
use sitewatt_uplink::{Broker, Subscription};

use super::RemoteFolder;

pub struct Fetch {
    /// Those that are still to be begun.
    components: std::vec::IntoIter<Component>,
    download: Option<Download>,
    /// To the parts that the download wants now.
    parts: Option<Subscription>,
}

impl Fetch {
    pub fn new(components: Vec<Component>) -> Self {
        Self { components: components.into_iter(), download: None, parts: None }
    }

    pub fn broker_changed(&mut self) {
        self.parts = None;
    }

    /// Says whether all components are in the folder. It never waits for the broker.
    pub fn poll(
        &mut self,
        party: &str,
        broker: Option<&Broker>,
        folder: &RemoteFolder,
        now_s: f64,
    ) -> Result<bool, Refusal> {
        if self.download.is_none() {
            let missing = self.components.find(|one| !folder.component(&one.sha256).exists());
            self.download = missing.map(|component| Download::new(component, now_s));
        }
        let Some(download) = &mut self.download else { return Ok(true) };
        if let Some(broker) = broker {
            let parts = self.parts.get_or_insert_with(|| subscribe(broker, party, download));
            while let Some(message) = parts.try_next() {
                if let Ok(index) = topics::last_level(&message.topic).parse() {
                    download.add(index, message.payload.ok(), now_s)?;
                }
            }
        }
        match download.poll(broker.is_some_and(Broker::is_connected), now_s)? {
            DownloadState::Waiting => {}
            DownloadState::NextBatch => self.parts = None,
            DownloadState::Complete(bytes) => {
                sitewatt_store::replace_file(&folder.component(download.sha256()), &bytes)
                    .map_err(|why| download.refusal(&format!("cannot be saved: {why}")))?;
                (self.download, self.parts) = (None, None);
            }
        }
        Ok(false)
    }
}

fn subscribe(broker: &Broker, party: &str, download: &Download) -> Subscription {
    let topic = |index| topics::part(party, download.sha256(), index);
    let wanted: Vec<_> = download.wanted().map(topic).collect();
    broker.subscribe(wanted.iter().map(String::as_str))
}
