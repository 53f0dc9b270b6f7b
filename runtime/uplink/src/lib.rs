//! The MQTT connection, telemetry with its outbox, and discovery.

mod broker;
mod connection;
mod discovery;
mod operator;
mod outbox;
mod subscription;
mod telemetry;
mod tls;

pub use broker::Broker;
pub use discovery::Discovery;
pub use operator::{Heard, Operator};
pub use outbox::{Outbox, OutboxWorker};
pub use subscription::{MAX_PAYLOAD, Message, Subscription, check_topic};
pub use tls::{check_tls, crypto_provider};
