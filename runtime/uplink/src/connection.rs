//! The gateway's MQTT 5 session, kept up for ever.
//!
//! Version 5 lets us tell the broker the largest packet that we take. Under 3.1.1 a larger
//! retained message would break the connection at every subscription.

use std::{sync::Weak, time::Duration};

use rumqttc::{
    NetworkOptions, Outgoing, TlsConfiguration, Transport,
    v5::{
        AsyncClient, ConnectionError, Event, EventLoop, MqttOptions, MqttState, Request,
        mqttbytes::{
            QoS,
            v5::{LastWill, Packet, PubAckReason, SubscribeReasonCode},
        },
    },
};
use sitewatt_config::{Mqtt, Secret};
use tokio::{
    sync::watch,
    time::{Instant, sleep},
};

use crate::broker::Shared;

const MAX_PACKET: u32 = 1 << 20;
const QUEUED_REQUESTS: usize = 256;
const MAX_IN_FLIGHT: u16 = 32;
const KEEP_ALIVE: Duration = Duration::from_secs(15);
const FIRST_RETRY: Duration = Duration::from_millis(500);
const LONGEST_RETRY: Duration = Duration::from_secs(30);

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Delivery {
    Acknowledged,
    Retained,
}

/// A broker acknowledges messages in the order of their arrival, so counting tells which it has.
#[derive(Clone, Copy, Default)]
struct MessageCounts {
    /// How often the connection has broken.
    breaks: u64,
    queued: u64,
    acknowledged: u64,
}

/// The counts just after a message was queued.
pub(crate) struct Receipt(MessageCounts);

/// Every method but `is_delivered` only queues, and returns whether there was room.
pub(crate) struct Client {
    requests: AsyncClient,
    counts: watch::Sender<MessageCounts>,
}

pub(crate) struct Session {
    events: EventLoop,
    counts: watch::Sender<MessageCounts>,
    address: String,
    pub may_connect: bool,
}

pub(crate) fn options(id: &str, config: &Mqtt) -> MqttOptions {
    let mut network = NetworkOptions::new();
    network.set_tcp_nodelay(true);
    let mut options = MqttOptions::new(id, &config.host, config.port);
    options
        .set_keep_alive(KEEP_ALIVE)
        .set_network_options(network)
        .set_max_packet_size(Some(MAX_PACKET))
        .set_outgoing_inflight_upper_limit(MAX_IN_FLIGHT);
    if let Some(tls) = &config.tls {
        options.set_transport(Transport::Tls(TlsConfiguration::Rustls(crate::tls::client(tls))));
    }
    if let Some(username) = &config.username {
        options.set_credentials(username, config.password.as_ref().map_or("", Secret::reveal));
    }
    options
}

pub(crate) fn prepare(id: &str, config: &Mqtt, will: Option<(&str, &str)>) -> (Client, Session) {
    let mut options = options(id, config);
    if let Some((topic, payload)) = will {
        options.set_last_will(LastWill::new(topic, payload, QoS::AtLeastOnce, true, None));
    }
    let (client, events) = AsyncClient::new(options, QUEUED_REQUESTS);
    let (counts, address) = (watch::Sender::default(), format!("{}:{}", config.host, config.port));
    (
        Client { requests: client, counts: counts.clone() },
        Session { events, counts, address, may_connect: config.may_connect },
    )
}

/// Drops all that is left of a broken connection, including the requests that wait to be sent.
///
/// rumqttc's own `clean` keeps a message that waits for a packet id to become free. No later
/// connection frees that id, so nothing would ever be sent again (rumqtt issues 1014 and 1056).
pub(crate) fn forget_session(events: &mut EventLoop) {
    events.clean();
    events.pending.clear();
    events.state = MqttState::new(MAX_IN_FLIGHT, false);
}

/// rumqttc sends a message that waits for a packet id only if the broker accepts the one that had
/// the id. After a refusal it would hold up all others, so it is queued again here.
pub(crate) fn resume_after_refusal(events: &mut EventLoop, freed_id: u16) {
    if let Some(message) = events.state.collision.take_if(|message| message.pkid == freed_id) {
        events.state.collision_ping_count = 0;
        events.pending.push_front(Request::Publish(message));
    }
}

impl Client {
    pub fn publish(&self, topic: &str, payload: String, delivery: Delivery) -> bool {
        self.publish_with_receipt(topic, payload, delivery).is_some()
    }

    pub fn publish_with_receipt(
        &self,
        topic: &str,
        payload: String,
        delivery: Delivery,
    ) -> Option<Receipt> {
        let (retain, mut receipt) = (delivery == Delivery::Retained, None);
        // Queueing under the lock of the counts keeps both in the same order.
        self.counts.send_if_modified(|counts| {
            if self.requests.try_publish(topic, QoS::AtLeastOnce, retain, payload).is_ok() {
                counts.queued += 1;
                receipt = Some(Receipt(*counts));
            }
            false
        });
        receipt
    }

    /// Waits for the broker's answer. False if the connection has broken first.
    pub async fn is_delivered(&self, Receipt(then): Receipt) -> bool {
        let settled = |now: &MessageCounts| now.acknowledged >= then.queued;
        self.counts.subscribe().wait_for(settled).await.is_ok_and(|now| now.breaks == then.breaks)
    }

    pub fn subscribe(&self, topic: &str) -> bool {
        self.requests.try_subscribe(topic, QoS::AtMostOnce).is_ok()
    }

    pub fn unsubscribe(&self, topic: &str) -> bool {
        self.requests.try_unsubscribe(topic).is_ok()
    }

    pub fn disconnect(&self) -> bool {
        self.requests.try_disconnect().is_ok()
    }
}

impl Session {
    /// Runs until it has disconnected on request, or the broker's handles are gone.
    pub async fn run(mut self, shared: Weak<Shared>) {
        let (mut retry, mut up_since, mut logged_failure) = (FIRST_RETRY, None, None);
        let mut disconnecting = false;
        loop {
            let event = self.events.poll().await;
            let Some(shared) = shared.upgrade() else { return };
            match event {
                Ok(Event::Incoming(Packet::ConnAck(_))) => {
                    tracing::info!("connected to the broker at {}", self.address);
                    (up_since, logged_failure) = (Some(Instant::now()), None);
                    shared.came_up();
                }
                Ok(Event::Incoming(Packet::Publish(message))) => {
                    shared.dispatch(&message.topic, &message.payload, message.retain);
                }
                Ok(Event::Incoming(Packet::PubAck(answer))) => {
                    use PubAckReason::{NoMatchingSubscribers, Success};
                    if !matches!(answer.reason, Success | NoMatchingSubscribers) {
                        shared.count_drop();
                        resume_after_refusal(&mut self.events, answer.pkid);
                    }
                    self.counts.send_modify(|counts| counts.acknowledged += 1);
                    shared.send_pending();
                }
                Ok(Event::Incoming(Packet::SubAck(answer))) => {
                    let granted = |code: &&_| matches!(code, SubscribeReasonCode::Success(_));
                    if let Some(code) = answer.return_codes.iter().find(|code| !granted(code)) {
                        tracing::warn!("the broker refused a subscription: {code:?}");
                    }
                }
                // Read on until the broker hangs up: a reset could cut off our last message.
                Ok(Event::Outgoing(Outgoing::Disconnect)) => disconnecting = true,
                Ok(_) => shared.send_pending(),
                Err(_) if disconnecting => return shared.went_down(),
                Err(error) => {
                    shared.went_down();
                    drop(shared);
                    // What was queued is stale by the time the broker is back.
                    self.counts.send_modify(|counts| {
                        forget_session(&mut self.events);
                        (counts.breaks, counts.acknowledged) = (counts.breaks + 1, counts.queued);
                    });
                    // Each change of state is logged once. Network errors vary in their wording,
                    // so they count as one state, and each kind of refusal as another.
                    let refusal = match error {
                        ConnectionError::ConnectionRefused(code) => Some(code),
                        _ => None,
                    };
                    if logged_failure.replace(refusal) != Some(refusal) {
                        tracing::warn!("no connection to the broker at {}: {error}", self.address);
                    }
                    // A broker that accepts and at once drops us gets the back-off too.
                    if up_since.take().is_some_and(|since| since.elapsed() > KEEP_ALIVE) {
                        retry = FIRST_RETRY;
                    }
                    sleep(retry.mul_f64(0.5 + fastrand::f64() / 2.0)).await;
                    retry = LONGEST_RETRY.min(retry * 2);
                }
            }
        }
    }
}
