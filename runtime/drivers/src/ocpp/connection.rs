//! One charger's WebSocket: its calls, ours one at a time, and pings to tell that it is there.

use std::time::{Duration, Instant};

use futures_util::{SinkExt, StreamExt};
use jiff::Timestamp;
use tokio::{
    io::{AsyncRead, AsyncWrite},
    sync::mpsc,
    time::{MissedTickBehavior, interval, sleep_until, timeout},
};
use tokio_tungstenite::{
    WebSocketStream,
    tungstenite::{Error, Message},
};

use super::{
    charger::Occasion,
    clock,
    frame::{Frame, quote},
    station::{Call, Link, Station},
};
use crate::timer::wake_at;

const DEAD_AFTER: Duration = Duration::from_secs(45);
const PINGS_UNANSWERED: u32 = 9;
/// Twenty messages a second, after a burst of a hundred. Faster ones wait, and none is lost.
const PACE: Duration = Duration::from_millis(50);
const BURST: Duration = Duration::from_secs(5);

pub(super) trait Stream: AsyncRead + AsyncWrite + Send + Unpin {}
impl<T: AsyncRead + AsyncWrite + Send + Unpin> Stream for T {}
pub(super) type Socket = WebSocketStream<Box<dyn Stream>>;

struct Connection<'a> {
    socket: Socket,
    station: &'a Station,
    /// Our call that has no answer yet, with its id and deadline.
    open: Option<(String, Instant, Call)>,
    calls_made: u64,
    /// When all messages so far would have come at the permitted pace.
    paced: Instant,
}

/// Ends when the charger has connected anew, since it has then given this connection up.
pub(super) async fn run(socket: Socket, station: &Station) {
    run_until_silent_for(DEAD_AFTER, socket, station).await;
}

pub(super) async fn run_until_silent_for(dead_after: Duration, socket: Socket, station: &Station) {
    let (sender, mut calls) = mpsc::channel(1);
    let (link, now) = (Some(Link(sender)), Instant::now());
    station.state.send_modify(|state| (state.link, state.heard) = (link.clone(), Some(now)));
    let (mut state, mut terms) = (station.state.subscribe(), station.terms.subscribe());
    let password = terms.borrow().password.clone();
    let mut connection = Connection { socket, station, open: None, calls_made: 0, paced: now };
    let why = tokio::select! {
        () = async { drop(state.wait_for(|state| state.link != link).await) } => return,
        () = async { drop(terms.wait_for(|terms| terms.password != password).await) } => {
            "its password was changed".to_owned()
        }
        Err(why) = connection.serve(&mut calls, dead_after) => why,
    };
    station.state.send_modify(|state| {
        if state.link == link {
            (state.link, state.parting) = (None, Some(why));
        }
    });
}

impl Connection<'_> {
    async fn serve(
        &mut self,
        calls: &mut mpsc::Receiver<Call>,
        dead_after: Duration,
    ) -> Result<(), String> {
        let (mut ping, mut heard) = (interval(dead_after / PINGS_UNANSWERED), Instant::now());
        ping.set_missed_tick_behavior(MissedTickBehavior::Delay);
        loop {
            let deadline = self.open.as_ref().map(|(_, deadline, _)| (*deadline).into());
            tokio::select! {
                message = self.socket.next() => {
                    heard = Instant::now();
                    self.station.state.send_modify(|state| state.heard = Some(heard));
                    self.receive(message.unwrap_or(Err(Error::ConnectionClosed))).await?;
                    self.paced = self.paced.max(heard) + PACE;
                    if self.paced > heard + BURST {
                        sleep_until((self.paced - BURST).into()).await;
                    }
                    // The cycle shares this thread, and must not wait for a whole burst.
                    tokio::task::yield_now().await;
                }
                Some(call) = calls.recv(), if self.open.is_none() => self.call(call).await?,
                () = wake_at(deadline) => self.open = None,
                _ = ping.tick() => match heard.elapsed() > dead_after {
                    true => return Err(format!("it was silent for {dead_after:?}")),
                    false => self.send(Message::Ping(Default::default())).await?,
                },
            }
        }
    }

    async fn call(&mut self, call: Call) -> Result<(), String> {
        self.calls_made += 1;
        let id = format!("{}-{}", Timestamp::now().as_second(), self.calls_made);
        let (action, payload) = (call.action.to_owned(), call.payload.clone());
        let text = Frame::Call { id: id.clone(), action, payload }.encode();
        self.open = Some((id, Instant::now() + self.station.terms.borrow().timeout, call));
        self.send(text.into()).await
    }

    async fn receive(&mut self, message: Result<Message, Error>) -> Result<(), String> {
        let bytes = match message {
            Ok(message @ (Message::Text(_) | Message::Binary(_))) => message.into_data(),
            Ok(_) => return Ok(()),
            Err(Error::Capacity(_)) => return Err("it sent a message over 64 KiB".to_owned()),
            Err(Error::Utf8(_)) => return Err("it sent text that is not UTF-8".to_owned()),
            Err(_) => return Err("the connection has ended".to_owned()),
        };
        let reply = match Frame::parse(&bytes) {
            Ok(Frame::Call { id, action, payload }) => {
                Some(self.answer(id, &action, &payload).await)
            }
            Ok(Frame::Result { id, payload }) => self.close_call(&id, Ok(payload)),
            Ok(Frame::Error { id, code, text }) => {
                self.close_call(&id, Err(quote(format!("{code} {text}").trim())))
            }
            Err(reply) => reply,
        };
        match reply {
            Some(reply) => self.send(reply.encode().into()).await,
            None => Ok(()),
        }
    }

    /// A late answer finds no call, and is dropped. No answer is itself answered.
    fn close_call(&mut self, id: &str, answer: Result<serde_json::Value, String>) -> Option<Frame> {
        let (.., call) = self.open.take_if(|(open, ..)| open == id)?;
        let _ = call.reply.send(answer);
        None
    }

    async fn answer(&mut self, id: String, action: &str, payload: &serde_json::Value) -> Frame {
        let new_id = if action == "StartTransaction" { clock::transaction_id().await } else { 0 };
        let terms = self.station.terms.borrow();
        let occasion = Occasion {
            at: Instant::now(),
            unix_s: Timestamp::now().as_second(),
            new_id,
            tags: terms.tags.as_deref(),
            nominal_voltage_v: terms.nominal_voltage_v,
        };
        let mut answer = Ok(serde_json::Value::Null);
        let state = &self.station.state;
        state.send_modify(|state| answer = state.charger.answer(action, payload, &occasion));
        match answer {
            Ok(payload) => Frame::Result { id, payload },
            Err(fault) => Frame::error(id, fault),
        }
    }

    async fn send(&mut self, message: Message) -> Result<(), String> {
        match timeout(DEAD_AFTER, self.socket.send(message)).await {
            Ok(Ok(())) => Ok(()),
            _ => Err("the connection has ended".to_owned()),
        }
    }
}
