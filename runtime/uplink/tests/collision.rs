//! A message whose packet id is still in use waits inside rumqttc, and holds up all after it.
//! These tests bring that about with a scripted broker, and check that messages flow again.

#![cfg(test)]

use std::{
    io::{Read, Write},
    net::{TcpListener, TcpStream},
    path::Path,
    thread::{self, sleep},
    time::Duration,
};

use sitewatt_config::{Mqtt, Problems, Source};
use sitewatt_uplink::{Broker, Operator};

const PUBLISH: u8 = 3;
const SUCCESS: u8 = 0;
const QUOTA_EXCEEDED: u8 = 0x97;
/// Accepts the client, with a Receive Maximum of 2. So its third message takes the first one's id.
const CONNACK: [u8; 8] = [0x20, 6, 0, 0, 3, 0x21, 0, 2];

/// The broker's end of one connection.
struct Script(TcpStream);

struct Published {
    topic: String,
    id: [u8; 2],
}

impl Script {
    fn accept(listener: &TcpListener) -> Self {
        let mut script = Self(listener.accept().unwrap().0);
        script.0.set_read_timeout(Some(Duration::from_secs(10))).unwrap();
        script.packet();
        script.0.write_all(&CONNACK).unwrap();
        script
    }

    /// Every packet of these tests is short enough for a length of one byte.
    fn packet(&mut self) -> (u8, Vec<u8>) {
        let mut header = [0; 2];
        self.0.read_exact(&mut header).expect("the client sends nothing more");
        let mut body = vec![0; header[1].into()];
        self.0.read_exact(&mut body).unwrap();
        (header[0] >> 4, body)
    }

    fn published(&mut self) -> Published {
        let (kind, body) = self.packet();
        assert_eq!(kind, PUBLISH);
        let (topic, rest) = body[2..].split_at(body[1].into());
        Published { topic: String::from_utf8_lossy(topic).into(), id: [rest[0], rest[1]] }
    }

    fn acknowledge(&mut self, Published { id: [high, low], .. }: Published, reason: u8) {
        self.0.write_all(&[0x40, 3, high, low, reason]).unwrap();
    }

    /// Acknowledges the second of three messages only, and gives the first.
    fn collide(&mut self) -> Published {
        let [first, second] = [self.published(), self.published()];
        self.acknowledge(second, SUCCESS);
        // Nothing on the wire shows that the client has taken up the third.
        sleep(Duration::from_millis(300));
        first
    }
}

fn listen() -> (TcpListener, Mqtt) {
    let listener = TcpListener::bind("127.0.0.1:0").unwrap();
    let text = format!(
        "version = 1\nmqtt.url = 'mqtt://{}'
        site = {{ id = 'test', nominal_frequency_hz = 50, nominal_voltage_v = 230 }}",
        listener.local_addr().unwrap()
    );
    let source = Source::from_text(Path::new("site.toml"), &text).unwrap();
    (
        listener,
        source.site(&sitewatt_config::Declaration::default(), &Problems::default()).mqtt.unwrap(),
    )
}

async fn publish_when_connected(broker: &Broker, topics: &[&str]) {
    broker.connection().wait_for(|up| *up).await.unwrap();
    assert!(topics.iter().all(|topic| broker.publish(topic, "1".to_owned(), false)));
}

#[tokio::test]
async fn messages_flow_again_after_the_link_broke_during_a_collision() {
    let (listener, config) = listen();
    let script = tokio::task::spawn_blocking(move || {
        Script::accept(&listener).collide();
        Script::accept(&listener).published().topic
    });
    let broker = Broker::connect_as_device("test", &config);
    publish_when_connected(&broker, &["a", "b", "stale"]).await;
    broker.connection().wait_for(|up| !*up).await.unwrap();
    publish_when_connected(&broker, &["fresh"]).await;
    assert_eq!(script.await.unwrap(), "fresh");
}

#[tokio::test]
async fn a_message_that_waits_for_the_id_of_a_refused_one_is_sent() {
    let (listener, config) = listen();
    let script = tokio::task::spawn_blocking(move || {
        let mut script = Script::accept(&listener);
        let first = script.collide();
        script.acknowledge(first, QUOTA_EXCEEDED);
        script.published().topic
    });
    let broker = Broker::connect_as_device("test", &config);
    publish_when_connected(&broker, &["a", "b", "c"]).await;
    assert_eq!(script.await.unwrap(), "c");
}

#[test]
fn a_fleet_command_can_publish_again_after_the_link_broke_during_a_collision() {
    let (listener, config) = listen();
    let script = thread::spawn(move || {
        Script::accept(&listener).collide();
        let mut script = Script::accept(&listener);
        let message = script.published();
        let topic = message.topic.clone();
        script.acknowledge(message, SUCCESS);
        (topic, script)
    });
    let messages = |topics: &[&str]| topics.iter().map(|t| (t.to_string(), vec![1])).collect();
    let mut operator = Operator::connect(&config).unwrap();
    assert!(operator.publish(messages(&["a", "b", "stale"]), false).is_err());
    assert!(operator.next(Duration::from_secs(10)).is_some(), "it did not reconnect");
    assert_eq!(operator.publish(messages(&["fresh"]), false), Ok(()));
    assert_eq!(script.join().unwrap().0, "fresh");
}
