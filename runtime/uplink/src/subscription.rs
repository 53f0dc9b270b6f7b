//! Messages coming in.

use std::{sync::Arc, time::Instant};

use tokio::sync::{OwnedSemaphorePermit, mpsc};

use crate::broker::Shared;

/// A week of prices by the quarter hour takes a fifth of this.
pub const MAX_PAYLOAD: usize = 256 << 10;
const MAX_TOPIC: usize = 1024;

pub struct Message {
    pub topic: Arc<str>,
    /// The error is the size of a payload over [`MAX_PAYLOAD`].
    pub payload: Result<Vec<u8>, usize>,
    /// The broker had it in store, so it may be of any age.
    pub retained: bool,
    pub received: Instant,
    /// Its share of the memory that its topic's waiting messages may take.
    pub(crate) _share: OwnedSemaphorePermit,
}

/// Lasts through reconnections, until it is dropped.
pub struct Subscription {
    pub(crate) messages: mpsc::Receiver<Message>,
    pub(crate) shared: Arc<Shared>,
}

impl Subscription {
    pub async fn next(&mut self) -> Option<Message> {
        self.messages.recv().await
    }

    pub fn try_next(&mut self) -> Option<Message> {
        self.messages.try_recv().ok()
    }
}

impl Drop for Subscription {
    fn drop(&mut self) {
        self.messages.close();
        self.shared.drop_closed_routes();
    }
}

/// Says why `topic` does not name exactly one topic. A broker hangs up on a malformed one.
pub fn check_topic(topic: &str) -> Result<(), String> {
    if topic.is_empty() || topic.len() > MAX_TOPIC {
        Err(format!("a topic has 1 to {MAX_TOPIC} bytes"))
    } else if topic.contains(['+', '#']) {
        Err("name one topic, without the wildcards + and #".to_owned())
    } else if topic.contains(char::is_control) {
        Err("a topic has no control characters".to_owned())
    } else {
        Ok(())
    }
}

pub(crate) fn matches_filter(filter: &str, topic: &str) -> bool {
    let mut levels = topic.split('/');
    filter
        .split('/')
        .all(|wanted| levels.next().is_some_and(|level| wanted == "+" || wanted == level))
        && levels.next().is_none()
}
