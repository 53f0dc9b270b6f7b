//! The connection of a `sitewatt fleet` command. Unlike the gateway's, its calls block.

use std::collections::{BTreeMap, VecDeque};
use std::sync::mpsc::{self, Receiver, Sender};
use std::time::{Duration, Instant};

use rumqttc::v5::mqttbytes::QoS;
use rumqttc::v5::mqttbytes::v5::{Filter, Packet, PubAckReason, SubscribeReasonCode};
use rumqttc::v5::{Client, Connection, Event};
use sitewatt_config::Mqtt;

use crate::connection;

const ANSWER_TIMEOUT: Duration = Duration::from_secs(20);
const RETRY: Duration = Duration::from_millis(250);
/// A broker drops what it cannot queue, so retained messages are asked for in batches.
const FILTERS_AT_ONCE: usize = 100;

/// What the broker has sent.
pub enum Heard {
    Message {
        topic: String,
        payload: Vec<u8>,
    },
    /// Subscriptions are gone, and what was published may be too.
    Reconnected,
}

/// What the connection's thread tells the command.
enum Notice {
    Heard(Heard),
    Acknowledged,
    Refused(String),
    Lost(String),
}

pub struct Operator {
    client: Client,
    notices: Receiver<Notice>,
    /// What came while something else was awaited.
    backlog: VecDeque<Heard>,
    address: String,
    interrupted: bool,
}

impl Operator {
    pub fn connect(config: &Mqtt) -> Result<Self, String> {
        let options =
            connection::options(&format!("sitewatt.fleet.{:016x}", fastrand::u64(..)), config);
        let ((client, connection), (sender, notices)) = (Client::new(options, 64), mpsc::channel());
        std::thread::spawn(move || run_connection(connection, &sender));
        let operator = Self {
            client,
            notices,
            backlog: VecDeque::new(),
            interrupted: false,
            address: format!("{}:{}", config.host, config.port),
        };
        match operator.notices.recv_timeout(ANSWER_TIMEOUT) {
            Ok(Notice::Heard(_)) => Ok(operator),
            Ok(Notice::Lost(why)) => Err(operator.describe(&why)),
            _ => Err(operator.describe("it does not answer")),
        }
    }

    /// Subscribes, and gives the messages that the broker has in store, by topic.
    pub fn subscribe(&mut self, filters: &[String]) -> Result<BTreeMap<String, Vec<u8>>, String> {
        let earlier = self.backlog.len();
        self.watch(filters)?;
        let message = |heard| match heard {
            Heard::Message { topic, payload } => Some((topic, payload)),
            Heard::Reconnected => None,
        };
        Ok(self.backlog.drain(earlier..).filter_map(message).collect())
    }

    /// Subscribes, and leaves the stored messages for [`Self::next`].
    pub fn watch(&mut self, filters: &[String]) -> Result<(), String> {
        for batch in filters.chunks(FILTERS_AT_ONCE) {
            // The stored messages follow the first answer, so the second marks their end.
            for batch in [batch, &batch[..1]] {
                let filters = batch.iter().map(|filter| Filter::new(filter, QoS::AtMostOnce));
                self.client
                    .subscribe_many(filters)
                    .map_err(|why| self.describe(&why.to_string()))?;
            }
            self.await_answers(2)?;
        }
        Ok(())
    }

    /// Returns once the broker has them all.
    pub fn publish(
        &mut self,
        messages: Vec<(String, Vec<u8>)>,
        retain: bool,
    ) -> Result<(), String> {
        for batch in messages.chunks(32) {
            for (topic, payload) in batch {
                self.client
                    .publish(topic, QoS::AtLeastOnce, retain, payload.clone())
                    .map_err(|why| self.describe(&why.to_string()))?;
            }
            self.await_answers(batch.len())?;
        }
        Ok(())
    }

    /// Whether the last call failed for a lost connection, which is being made again.
    pub fn was_interrupted(&self) -> bool {
        self.interrupted
    }

    pub fn next(&mut self, within: Duration) -> Option<Heard> {
        let deadline = Instant::now() + within;
        self.backlog.pop_front().or_else(|| {
            loop {
                if let Notice::Heard(heard) = self
                    .notices
                    .recv_timeout(deadline.saturating_duration_since(Instant::now()))
                    .ok()?
                {
                    break Some(heard);
                }
            }
        })
    }

    fn await_answers(&mut self, mut count: usize) -> Result<(), String> {
        self.interrupted = false;
        while count > 0 {
            match self
                .notices
                .recv_timeout(ANSWER_TIMEOUT)
                .map_err(|_| self.describe("it does not answer"))?
            {
                Notice::Heard(heard) => self.backlog.push_back(heard),
                Notice::Acknowledged => count -= 1,
                Notice::Refused(why) => return Err(self.describe(&why)),
                Notice::Lost(why) => {
                    self.interrupted = true;
                    return Err(self.describe(&why));
                }
            }
        }
        Ok(())
    }

    fn describe(&self, why: &str) -> String {
        format!("the broker at {}: {why}", self.address)
    }
}

fn run_connection(mut connection: Connection, notices: &Sender<Notice>) {
    while let Ok(event) = connection.recv() {
        let notice = match event {
            Ok(Event::Incoming(Packet::ConnAck(_))) => Notice::Heard(Heard::Reconnected),
            Ok(Event::Incoming(Packet::Publish(message))) => Notice::Heard(Heard::Message {
                topic: String::from_utf8_lossy(&message.topic).into_owned(),
                payload: message.payload.to_vec(),
            }),
            Ok(Event::Incoming(Packet::PubAck(answer))) => match answer.reason {
                PubAckReason::Success | PubAckReason::NoMatchingSubscribers => Notice::Acknowledged,
                reason => {
                    connection::resume_after_refusal(&mut connection.eventloop, answer.pkid);
                    Notice::Refused(format!("it refuses a message: {reason:?}"))
                }
            },
            Ok(Event::Incoming(Packet::SubAck(answer))) => {
                let refused = answer
                    .return_codes
                    .iter()
                    .find(|code| !matches!(code, SubscribeReasonCode::Success(_)));
                refused.map_or(Notice::Acknowledged, |code| {
                    Notice::Refused(format!("it refuses a subscription: {code:?}"))
                })
            }
            Ok(_) => continue,
            Err(why) => {
                connection::forget_session(&mut connection.eventloop);
                Notice::Lost(why.to_string())
            }
        };
        let lost = matches!(notice, Notice::Lost(_));
        if notices.send(notice).is_err() {
            return;
        } else if lost {
            std::thread::sleep(RETRY);
        }
    }
}
