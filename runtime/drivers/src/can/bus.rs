//! The one owner of a bus, which keeps it open for all the devices on it.

use std::{
    io,
    sync::Arc,
    time::{Duration, Instant},
};

use tokio::{
    sync::{Mutex, broadcast, mpsc, watch},
    time::{sleep, sleep_until},
};

use super::{Address, adapter::Adapter, frame::Frame};
use crate::supervision::Supervised;

const RETRY: Duration = Duration::from_millis(500);
/// An adapter that was reset, or went bus-off, says nothing until it is opened again.
const REOPEN_AFTER: Duration = Duration::from_secs(10);
const QUEUED_FRAMES: usize = 1024;

pub(crate) struct Bus {
    pub(super) heard: broadcast::Sender<(Instant, Frame)>,
    pub(super) outgoing: mpsc::Sender<Frame>,
    pub(super) problem: watch::Receiver<Option<String>>,
    _task: Supervised,
}

impl Bus {
    pub(super) fn open(address: Address) -> Self {
        let heard = broadcast::Sender::new(QUEUED_FRAMES);
        let (outgoing, queue) = mpsc::channel(1);
        let (tell, problem) = watch::channel(None);
        let (frames, queue, warn) = (heard.clone(), Arc::new(Mutex::new(queue)), tell.clone());
        let start = move || keep_open(address.clone(), frames.clone(), queue.clone(), tell.clone());
        let failed = move |why| drop(warn.send_replace(Some(why)));
        Self { heard, outgoing, problem, _task: Supervised::spawn(start, failed) }
    }
}

async fn keep_open(
    address: Address,
    heard: broadcast::Sender<(Instant, Frame)>,
    queue: Arc<Mutex<mpsc::Receiver<Frame>>>,
    problem: watch::Sender<Option<String>>,
) {
    let mut queue = queue.lock().await;
    loop {
        let result = async {
            let adapter = Adapter::open(&address).await?;
            problem.send_replace(None);
            relay(adapter, &heard, &mut queue).await
        };
        if let Err(why) = result.await {
            problem.send_replace(Some(format!("cannot use {}: {why}", address.name())));
            sleep(RETRY).await;
        }
    }
}

/// Ends well after a long silence.
async fn relay(
    mut adapter: Adapter,
    heard: &broadcast::Sender<(Instant, Frame)>,
    queue: &mut mpsc::Receiver<Frame>,
) -> io::Result<()> {
    let mut last = Instant::now();
    loop {
        tokio::select! {
            frame = adapter.receive() => {
                last = Instant::now();
                let _ = heard.send((last, frame?));
            }
            Some(frame) = queue.recv() => adapter.send(&frame).await?,
            () = sleep_until((last + REOPEN_AFTER).into()) => return Ok(()),
        }
    }
}
