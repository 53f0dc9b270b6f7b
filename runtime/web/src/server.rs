//! Accepts connections, and bounds what their number, size and slowness can cost.

use std::any::Any;
use std::collections::VecDeque;
use std::net::IpAddr;
use std::sync::Arc;
use std::time::Duration;

use axum::body::{Body, Bytes, HttpBody};
use axum::extract::{DefaultBodyLimit, State};
use axum::response::Response;
use axum::{Router, middleware};
use hyper::server::conn::http1;
use hyper::service::{Service, service_fn};
use hyper_util::rt::{TokioIo, TokioTimer};
use hyper_util::service::TowerToHyperService;
use tokio::net::{TcpListener, TcpStream};
use tokio::sync::{OwnedSemaphorePermit, Semaphore};
use tokio::task::{AbortHandle, JoinError, JoinSet};
use tokio::time::{sleep, timeout};

use crate::Refusal;

const MOST_CONNECTIONS: usize = 64;
const MOST_HEAD_BYTES: usize = 16 << 10;
const MOST_BODY_BYTES: usize = 64 << 10;
/// For a request's head, also on a connection that is kept open.
const HEAD_TIMEOUT: Duration = Duration::from_secs(10);
/// After this long a connection takes no new request, and has as long again to finish its last.
const LIFETIME: Duration = Duration::from_secs(60);
/// With no file descriptor left, `accept` fails at once, and retrying at once would spin.
const AFTER_FAILURE: Duration = Duration::from_millis(100);
/// What the answers that clients have yet to take may hold together. Small ones do not count.
const MOST_UNSENT_BYTES: u32 = 8 << 20;
const SMALL_ANSWER_BYTES: u64 = 64 << 10;

pub async fn serve(listener: &TcpListener, routes: Router, on_panic: impl Fn(Box<dyn Any + Send>)) {
    let unsent = Arc::new(Semaphore::new(MOST_UNSENT_BYTES as usize));
    let routes = routes
        .layer(DefaultBodyLimit::max(MOST_BODY_BYTES))
        .layer(middleware::map_response_with_state(unsent, count_until_sent));
    let (mut tasks, mut open) = (JoinSet::new(), VecDeque::new());
    loop {
        let accepted = tokio::select! {
            // Ended connections come first, so that a flood of new ones cannot pile them up.
            biased;
            Some(ended) = tasks.join_next() => {
                if let Err(Ok(panic)) = ended.map_err(JoinError::try_into_panic) {
                    on_panic(panic);
                }
                continue;
            }
            accepted = listener.accept() => accepted,
        };
        let Ok((stream, from)) = accepted else {
            sleep(AFTER_FAILURE).await;
            continue;
        };
        make_room(&mut open);
        let from = from.ip().to_canonical();
        open.push_back((from, tasks.spawn(serve_connection(stream, from, routes.clone()))));
        // This lets the new connection be read before later ones can make it the one to be closed.
        tokio::task::yield_now().await;
    }
}

/// Ends the oldest connection of the address that has the most, so that idlers lock nobody out.
fn make_room(open: &mut VecDeque<(IpAddr, AbortHandle)>) {
    open.retain(|(_, task)| !task.is_finished());
    if open.len() >= MOST_CONNECTIONS {
        let share = |&index: &usize| open.iter().filter(|(from, _)| *from == open[index].0).count();
        let oldest = (0..open.len()).rev().max_by_key(share);
        oldest.and_then(|index| open.remove(index)).inspect(|(_, task)| task.abort());
    }
}

async fn serve_connection(stream: TcpStream, from: IpAddr, routes: Router) {
    let routes = TowerToHyperService::new(routes);
    let service = service_fn(|mut request: hyper::Request<_>| {
        request.extensions_mut().insert(from);
        routes.call(request)
    });
    let connection = http1::Builder::new()
        .timer(TokioTimer::new())
        .header_read_timeout(HEAD_TIMEOUT)
        .max_buf_size(MOST_HEAD_BYTES)
        .serve_connection(TokioIo::new(stream), service);
    let mut connection = std::pin::pin!(connection);
    if timeout(LIFETIME, connection.as_mut()).await.is_err() {
        connection.as_mut().graceful_shutdown();
        let _ = timeout(LIFETIME, connection).await;
    }
}

/// An answer's bytes, which give their share of the memory back when they are dropped.
struct Unsent {
    bytes: Bytes,
    _share: OwnedSemaphorePermit,
}

impl AsRef<[u8]> for Unsent {
    fn as_ref(&self) -> &[u8] {
        &self.bytes
    }
}

async fn count_until_sent(
    State(unsent): State<Arc<Semaphore>>,
    response: Response,
) -> Result<Response, Refusal> {
    let size = response.body().size_hint().exact();
    let Some(size) = size.filter(|&size| size > SMALL_ANSWER_BYTES) else { return Ok(response) };
    let busy = || Refusal::unavailable("other clients have yet to take their answers");
    let share = size.min(MOST_UNSENT_BYTES.into()) as u32;
    let _share = unsent.try_acquire_many_owned(share).map_err(|_| busy())?;
    let (head, body) = response.into_parts();
    let bytes = axum::body::to_bytes(body, usize::MAX).await.map_err(|_| busy())?;
    Ok(Response::from_parts(head, Body::from(Bytes::from_owner(Unsent { bytes, _share }))))
}
