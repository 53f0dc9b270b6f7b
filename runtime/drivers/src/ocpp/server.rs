//! A listening port, which all chargers with one `listen` share. It lets in those that it knows.

use std::{
    collections::VecDeque,
    net::{IpAddr, SocketAddr},
    sync::{Arc, Mutex, PoisonError},
    time::Duration,
};

use tokio::{
    net::{TcpListener, TcpStream},
    sync::watch,
    task::{AbortHandle, JoinSet},
    time::{sleep, timeout},
};
use tokio_rustls::TlsAcceptor;
use tokio_tungstenite::{
    accept_hdr_async_with_config,
    tungstenite::{
        handshake::server::{Callback, ErrorResponse, Request, Response},
        http::{HeaderValue, StatusCode, header},
        protocol::WebSocketConfig,
    },
};

use super::{
    connection::{self, Socket, Stream},
    frame::{MAX_BYTES, quote},
    station::{Station, Terms},
    tls::Identity,
};
use crate::{
    shared::Pool,
    supervision::{Supervised, rethrow},
};

const SUBPROTOCOL: &str = "ocpp1.6";
const RETRY: Duration = Duration::from_millis(500);
const BETWEEN_ARRIVALS: Duration = Duration::from_millis(20);
const HANDSHAKE_PATIENCE: Duration = Duration::from_secs(15);
/// Of connections that have not been let in yet. The oldest makes room for a new one.
const MAX_STRANGERS: usize = 64;
const MAX_STRANGERS_OF_A_HOST: usize = 16;
/// How soon a connection ends after its charger has left the site file.
const DISMISSAL: Duration = Duration::from_secs(1);

#[derive(Clone, PartialEq, Eq, Hash)]
pub(crate) struct Port {
    pub(super) address: SocketAddr,
    pub(super) tls: Option<Identity>,
}

pub(crate) struct Server {
    door: Arc<Door>,
    _task: Supervised,
}

#[derive(Default)]
struct Door {
    seats: Mutex<Pool<String, Seat>>,
    problem: watch::Sender<Option<String>>,
    /// The first charger that the site file does not have, as a hint at a mistyped `id`.
    unknown: watch::Sender<Option<String>>,
}

/// A charger is let in while a device holds its seat.
#[derive(Default)]
pub(super) struct Seat(pub Arc<Station>);

impl Server {
    pub(super) fn start(port: Port) -> Self {
        let door = Arc::new(Door::default());
        let (served, warned) = (door.clone(), door.clone());
        let start = move || listen(port.clone(), served.clone());
        let failed = move |why| drop(warned.problem.send_replace(Some(why)));
        Self { door, _task: Supervised::spawn(start, failed) }
    }

    pub(super) fn seat(&self, id: &str, terms: Terms) -> Arc<Seat> {
        let mut seats = self.door.seats.lock().unwrap_or_else(PoisonError::into_inner);
        let seat = seats.share(id.to_owned(), Seat::default);
        // Under the lock, or a charger could find its seat before its password.
        seat.0.terms.send_replace(terms);
        seat
    }

    pub(super) fn problem(&self) -> Option<String> {
        self.door.problem.borrow().clone()
    }

    pub(super) fn unknown_id(&self) -> Option<String> {
        self.door.unknown.borrow().clone()
    }
}

async fn listen(Port { address, tls }: Port, door: Arc<Door>) {
    let tls = tls.map(|identity| identity.acceptor()).transpose();
    let (listener, tls) = loop {
        let bound = TcpListener::bind(address).await.map_err(|why| why.to_string());
        match bound.and_then(|listener| Ok((listener, tls.clone()?))) {
            Ok(ready) => break ready,
            Err(why) => {
                door.problem.send_replace(Some(format!("cannot listen on {address}: {why}")))
            }
        };
        sleep(RETRY).await;
    };
    door.problem.send_replace(None);
    let scheme = if tls.is_some() { "wss" } else { "ws" };
    tracing::info!("chargers connect to {scheme}://{}/", listener.local_addr().unwrap_or(address));
    let (mut greetings, mut guests) = (JoinSet::new(), JoinSet::new());
    let mut strangers = VecDeque::new();
    loop {
        tokio::select! {
            biased;
            Some(ended) = guests.join_next() => drop(rethrow(ended)),
            Some(greeted) = greetings.join_next() => if let Some(Ok(Some((socket, seat)))) = rethrow(greeted) {
                guests.spawn(host(socket, seat));
            },
            arrival = listener.accept() => {
                if let Ok((stream, from)) = arrival {
                    make_room(&mut strangers, from.ip());
                    let greeting = greet(stream, tls.clone(), door.clone());
                    let greeting = timeout(HANDSHAKE_PATIENCE, greeting);
                    strangers.push_back((from.ip(), greetings.spawn(greeting)));
                }
                sleep(BETWEEN_ARRIVALS).await;
            }
        }
    }
}

fn make_room(strangers: &mut VecDeque<(IpAddr, AbortHandle)>, host: IpAddr) {
    strangers.retain(|(_, task)| !task.is_finished());
    let of_host = |(from, _): &(IpAddr, AbortHandle)| *from == host;
    let oldest = match strangers.iter().filter(|it| of_host(it)).count() {
        MAX_STRANGERS_OF_A_HOST.. => strangers.iter().position(of_host),
        _ => (strangers.len() >= MAX_STRANGERS).then_some(0),
    };
    if let Some((_, task)) = oldest.and_then(|index| strangers.remove(index)) {
        task.abort();
    }
}

async fn greet(
    stream: TcpStream,
    tls: Option<TlsAcceptor>,
    door: Arc<Door>,
) -> Option<(Socket, Arc<Seat>)> {
    stream.set_nodelay(true).ok()?;
    let stream: Box<dyn Stream> = match tls {
        Some(tls) => {
            let failed = |why: &_| tracing::debug!("TLS with a charger has failed: {why}");
            Box::new(tls.accept(stream).await.inspect_err(failed).ok()?)
        }
        None => Box::new(stream),
    };
    let limits = WebSocketConfig::default().read_buffer_size(4096).write_buffer_size(0);
    let limits = limits.max_message_size(Some(MAX_BYTES)).max_frame_size(Some(MAX_BYTES));
    let mut seat = None;
    let check = Check { door: &door, seat: &mut seat };
    let socket = accept_hdr_async_with_config(stream, check, Some(limits)).await.ok()?;
    Some((socket, seat?))
}

async fn host(socket: Socket, seat: Arc<Seat>) {
    let (station, held) = (seat.0.clone(), Arc::downgrade(&seat));
    drop(seat);
    let dismissed = async {
        while held.strong_count() > 0 {
            sleep(DISMISSAL).await;
        }
    };
    tokio::select! {
        () = dismissed => {}
        () = connection::run(socket, &station) => {}
    }
}

struct Check<'a> {
    door: &'a Door,
    seat: &'a mut Option<Arc<Seat>>,
}

impl Callback for Check<'_> {
    fn on_request(self, request: &Request, mut reply: Response) -> Result<Response, ErrorResponse> {
        let id = identity(request.uri().path());
        let seat = self.door.seats.lock().unwrap_or_else(PoisonError::into_inner).find(&id);
        let Some(seat) = seat else {
            // Only the first, so that strangers cannot fill the log.
            self.door.unknown.send_modify(|unknown| *unknown = unknown.take().or(Some(quote(&id))));
            return Err(refusal(StatusCode::NOT_FOUND));
        };
        let headers = request.headers();
        let credentials = headers.get(header::AUTHORIZATION).map(HeaderValue::as_bytes);
        let offers = headers.get_all(header::SEC_WEBSOCKET_PROTOCOL).iter();
        let offers: Vec<_> =
            offers.flat_map(|list| list.to_str().unwrap_or("").split(',')).collect();
        let (status, why) = if !seat.0.terms.borrow().admits(&id, credentials) {
            (StatusCode::UNAUTHORIZED, "it came without the right password")
        } else if headers.contains_key(header::ORIGIN) && seat.0.terms.borrow().password.is_none() {
            // Any web page can have a browser connect to loopback, or into the site's network.
            (StatusCode::FORBIDDEN, "it sends an Origin as browsers do, so it needs a password")
        } else if offers.is_empty() || offers.iter().any(|offer| offer.trim() == SUBPROTOCOL) {
            let chosen = offers.first().map(|_| HeaderValue::from_static(SUBPROTOCOL));
            reply.headers_mut().extend(chosen.map(|it| (header::SEC_WEBSOCKET_PROTOCOL, it)));
            *self.seat = Some(seat);
            return Ok(reply);
        } else {
            (StatusCode::BAD_REQUEST, "it offered another version than OCPP 1.6J")
        };
        seat.0.state.send_modify(|state| state.parting = Some(why.to_owned()));
        Err(refusal(status))
    }
}

fn refusal(status: StatusCode) -> ErrorResponse {
    let mut response = ErrorResponse::new(None);
    *response.status_mut() = status;
    // Some chargers send their password only when they are challenged.
    if status == StatusCode::UNAUTHORIZED {
        let challenge = HeaderValue::from_static("Basic realm=\"ocpp\"");
        response.headers_mut().insert(header::WWW_AUTHENTICATE, challenge);
    }
    response
}

/// The last part of the path, without its percent-encoding.
pub(super) fn identity(path: &str) -> String {
    let mut parts = path.trim_end_matches('/').rsplit('/').next().unwrap_or_default().split('%');
    let mut bytes = parts.next().unwrap_or_default().as_bytes().to_vec();
    for part in parts {
        let escape = part.split_at_checked(2);
        match escape.and_then(|(hex, rest)| Some((u8::from_str_radix(hex, 16).ok()?, rest))) {
            Some((byte, rest)) => bytes.extend([byte].into_iter().chain(rest.bytes())),
            None => bytes.extend([b'%'].into_iter().chain(part.bytes())),
        }
    }
    String::from_utf8_lossy(&bytes).into_owned()
}
