//! The topics on which parties reach the gateway, and it answers them.

use sitewatt_remote::{Input, MAX_MESSAGE_BYTES, Outcome, OwnerFile, Report, topics};
use sitewatt_uplink::{Broker, Message, Subscription};
use tokio::sync::watch;

pub struct Link {
    pub broker: Broker,
    site_id: String,
    parties: Vec<String>,
    connection: watch::Receiver<bool>,
    /// `None` only while it is being renewed.
    pushes: Option<Subscription>,
    commands: Subscription,
}

impl Link {
    pub fn open(broker: Broker, owner: &OwnerFile) -> Self {
        let site_id = owner.site_id.clone();
        let parties: Vec<_> = senders(owner).cloned().collect();
        let mut connection = broker.connection();
        connection.mark_changed();
        Self {
            pushes: Some(subscribe_to_pushes(&broker, &site_id, &parties)),
            commands: broker.subscribe([topics::command(&site_id, "+").as_str()]),
            connection,
            broker,
            site_id,
            parties,
        }
    }

    pub fn suits(&self, broker: Option<&Broker>, owner: &OwnerFile) -> bool {
        broker == Some(&self.broker) && senders(owner).eq(&self.parties)
    }

    /// The broker then sends the retained pushes again.
    pub fn resubscribe(&mut self) {
        // The old subscription ends first, or its end would take the new one along.
        self.pushes = None;
        self.pushes = Some(subscribe_to_pushes(&self.broker, &self.site_id, &self.parties));
    }

    /// True at first, and whenever the connection has come or gone since the last call.
    pub fn connection_changed(&mut self) -> bool {
        self.connection.borrow_and_update().has_changed()
    }

    pub fn next_push(&mut self) -> Option<Input> {
        let (party, message) = unpack(self.pushes.as_mut()?.try_next()?);
        Some(Input::Push { party, message })
    }

    pub fn next_command(&mut self) -> Option<Input> {
        let (id, message) = unpack(self.commands.try_next()?);
        Some(Input::Command { id, message })
    }

    /// Says whether it is on its way.
    pub fn publish_report(&self, party: &str, report: &Report) -> bool {
        let topic = topics::reported(&self.site_id, party);
        let publish = |text| self.broker.publish(&topic, text, true);
        self.broker.is_connected() && serde_json::to_string(report).is_ok_and(publish)
    }

    pub fn answer(&self, id: &str, outcome: &Outcome) {
        if let Ok(text) = serde_json::to_string(outcome) {
            self.broker.publish(&topics::result(&self.site_id, id), text, false);
        }
    }
}

/// A push from a party whose key is missing is left with the broker, until the key is back.
fn senders(owner: &OwnerFile) -> impl Iterator<Item = &String> {
    owner.parties.iter().filter(|party| !party.keys.is_empty()).map(|party| &party.name)
}

fn subscribe_to_pushes(broker: &Broker, site_id: &str, parties: &[String]) -> Subscription {
    let desired: Vec<_> = parties.iter().map(|name| topics::desired(site_id, name)).collect();
    broker.subscribe(desired.iter().map(String::as_str))
}

/// The last level of its topic, and its payload.
fn unpack(Message { topic, payload, .. }: Message) -> (String, Vec<u8>) {
    // A payload that was too large to be received is replaced by one that is refused as too large.
    let payload = payload.unwrap_or_else(|_| vec![0; MAX_MESSAGE_BYTES + 1]);
    (topics::last_level(&topic).to_owned(), payload)
}
