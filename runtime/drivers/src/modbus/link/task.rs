//! The task that owns a link's socket or serial port.

use std::{
    future::pending,
    panic::AssertUnwindSafe,
    sync::{
        Arc,
        atomic::{AtomicU64, Ordering},
    },
    time::{Duration, Instant},
};

use futures_util::FutureExt;
use tokio::{
    io::{AsyncRead, AsyncReadExt, AsyncWrite, AsyncWriteExt},
    net::TcpStream,
    sync::mpsc::Receiver,
    time::timeout,
};
use tokio_serial::SerialPortBuilderExt;

use super::{
    Call, Error,
    master::{Master, Step},
};
use crate::{modbus::Endpoint, timer::wake_at};

trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}

/// Returns when the link's last handle is dropped.
pub(super) async fn run(
    endpoint: Endpoint,
    mut calls: Receiver<Call>,
    interruptions: Arc<AtomicU64>,
) {
    while panics(serve(&endpoint, &mut calls, &interruptions)).await {
        tracing::error!("the link to {endpoint} failed with an internal error, and starts afresh");
        interruptions.fetch_add(1, Ordering::SeqCst);
    }
}

/// A panic drops the connection and the calls in hand, whose callers get `Error::Broken`.
async fn panics(work: impl Future<Output = ()>) -> bool {
    AssertUnwindSafe(work).catch_unwind().await.is_err()
}

async fn serve(endpoint: &Endpoint, calls: &mut Receiver<Call>, interruptions: &AtomicU64) {
    let (mut master, mut stream) = (Master::new(endpoint), None);
    let mut buffer = [0; 512];
    // The count rises first, so that a caller sees it together with the outcome of its call.
    let interrupted = || interruptions.fetch_add(1, Ordering::SeqCst);
    loop {
        while let Ok(call) = calls.try_recv() {
            master.submit(call, Instant::now());
        }
        let mut intact = true;
        match master.step(Instant::now()) {
            Step::Connect { within } => match connect(endpoint, within).await {
                Ok(opened) => {
                    stream = Some(opened);
                    master.connected(within, Instant::now());
                }
                Err(error) => {
                    interrupted();
                    master.connect_failed(&error);
                }
            },
            Step::Send { frame, within } => intact = send(&mut stream, &frame, within).await,
            Step::Disconnect => stream = None,
            // A reply that has come goes before its time-out, in case this thread was held up.
            Step::Wait(until) => tokio::select! {
                biased;
                count = receive(&mut stream, &mut buffer) => {
                    intact = count > 0;
                    if intact {
                        master.receive(&buffer[..count], Instant::now());
                    }
                    if master.has_waiting_calls() {
                        // Lets a writer queue its next write before a poll takes the link.
                        tokio::task::yield_now().await;
                    }
                }
                call = calls.recv() => match call {
                    Some(call) => master.submit(call, Instant::now()),
                    None => return,
                },
                () = wake_at(until.map(Into::into)) => {}
            },
        }
        if !intact {
            stream = None;
            interrupted();
            master.closed(Instant::now());
        }
    }
}

async fn connect(endpoint: &Endpoint, within: Duration) -> Result<Box<dyn Stream>, Error> {
    match endpoint {
        Endpoint::Tcp(host) | Endpoint::RtuOverTcp(host) => {
            let stream = timeout(within, TcpStream::connect((host.name.as_str(), host.port)))
                .await
                .map_err(|_| Error::Connect(format!("no answer within {within:?}")))?
                .and_then(|stream| stream.set_nodelay(true).map(|()| stream))
                .map_err(|error| Error::Connect(error.to_string()))?;
            Ok(Box::new(stream))
        }
        Endpoint::Serial(line) => {
            let port = tokio_serial::new(&line.path, line.baud)
                .parity(line.parity())
                .stop_bits(line.stop_bits())
                .open_native_async()
                .map_err(|error| Error::Connect(error.to_string()))?;
            Ok(Box::new(port))
        }
    }
}

/// Says whether the frame has left. There is no flush: a serial port's would block the thread.
async fn send(stream: &mut Option<Box<dyn Stream>>, frame: &[u8], within: Duration) -> bool {
    let Some(stream) = stream else { return false };
    matches!(timeout(within, stream.write_all(frame)).await, Ok(Ok(())))
}

/// Gives the number of bytes read, which is 0 if the connection is closed or broken.
async fn receive(stream: &mut Option<Box<dyn Stream>>, buffer: &mut [u8]) -> usize {
    match stream {
        Some(stream) => stream.read(buffer).await.unwrap_or(0),
        None => pending().await,
    }
}

#[cfg(test)]
mod tests {
    use tokio::net::TcpListener;

    use super::*;
    use crate::modbus::{Link, Unit};

    #[tokio::test]
    async fn the_link_goes_on_after_a_panic() {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let link = Link::open(listener.local_addr().unwrap().to_string().parse().unwrap());
        // No site file can give this time-out, which overflows the clock inside the task.
        let absurd = Unit::new(link.clone(), 1, Duration::MAX, Duration::ZERO);
        assert_eq!(absurd.read(0, 1).await, Err(Error::Broken));
        let timeout = Duration::from_millis(200);
        let ordinary = Unit::new(link, 1, timeout, Duration::ZERO);
        assert_eq!(ordinary.read(0, 1).await, Err(Error::Timeout(timeout)));
        assert_eq!(ordinary.interruptions(), 1);
    }
}
