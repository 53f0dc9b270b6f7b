//! The `can` driver: a battery's broadcast, and signals that a DBC file describes. It steers
//! nothing; an inverter that names the device as its `bms` is held within the battery's limits.

mod adapter;
mod address;
mod alarms;
mod battery;
mod bus;
mod dbc;
mod frame;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz_checks;
mod settings;
mod slcan;
#[cfg(target_os = "linux")]
mod socket;
#[cfg(test)]
mod tests;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use address::Address;
use battery::Battery;
use bus::Bus;
use frame::{Frame, Reading};
use settings::{Channel, Settings};
use sitewatt_config::{Declaration, Readings};
use tokio::time::{MissedTickBehavior, interval};

use crate::{Claim, Context, Driver, DriverType, Reporter, Side, Work};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "can",
    keys: include_str!("keys.toml"),
    files: &["dbc"],
    // Batteries broadcast each second.
    declare: |device| Declaration {
        readings: Readings::Pushed { max_age: Duration::from_secs(5) },
        own_channels: device.has("protocol").then_some(&BMS_CHANNELS),
        ..Declaration::default()
    },
    prepare: |device, problems| Some(Arc::new(Settings::read(device, problems)?)),
};

/// What each `protocol` gives, with units.
const BMS_CHANNELS: [(&str, &str); 12] = [
    ("power", "W"),
    ("soc", "%"),
    ("soh", "%"),
    ("voltage", "V"),
    ("current", "A"),
    ("temperature", "°C"),
    ("max_charge_power", "W"),
    ("max_discharge_power", "W"),
    ("max_charge_current", "A"),
    ("max_discharge_current", "A"),
    ("charge_voltage", "V"),
    ("discharge_voltage", "V"),
];

/// Frames may come by the thousand a second, so readings are gathered for this long at most.
const GATHERING: Duration = Duration::from_millis(100);
const KEEP_ALIVE: Duration = Duration::from_secs(1);

impl Driver for Settings {
    fn equipment(&self) -> String {
        format!("can {}", self.address.name())
    }

    fn claims(&self) -> Vec<Claim> {
        let (thing, terms) = (self.address.name().to_owned(), format!("{:?}", self.address));
        vec![Claim { key: "url", thing, terms, clash: "has other settings for this port" }]
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let bus = context.shared.share(self.address.clone(), || Bus::open(self.address.clone()));
        Box::pin(async move { listen(&self, &bus, &context.reporter).await })
    }
}

async fn listen(settings: &Settings, bus: &Bus, reporter: &Reporter) {
    let (mut frames, mut heard) = (bus.heard.subscribe(), Heard::new(settings));
    let [mut report, mut greet] = [settings.poll.min(GATHERING), KEEP_ALIVE].map(interval);
    for timer in [&mut report, &mut greet] {
        timer.set_missed_tick_behavior(MissedTickBehavior::Delay);
    }
    loop {
        tokio::select! {
            frame = frames.recv() => frame.iter().for_each(|(at, frame)| heard.take(*at, frame)),
            _ = greet.tick(), if settings.keep_alive => {
                let _ = bus.outgoing.try_send(battery::keep_alive());
            }
            _ = report.tick() => {
                heard.report(reporter).await;
                let broken = bus.problem.borrow().clone();
                let lacking = heard.problem();
                if broken.is_some() || lacking.is_none() || heard.has_waited() {
                    reporter.health(Side::Reading, broken.or(lacking));
                }
            }
        }
    }
}

struct Heard<'a> {
    channels: &'a [Channel],
    battery: Option<Battery>,
    /// By channel.
    latest: Vec<Option<Reading>>,
    told: Vec<Option<Reading>>,
    started: Instant,
}

impl<'a> Heard<'a> {
    fn new(Settings { channels, protocol, .. }: &'a Settings) -> Self {
        let (battery, latest) = (protocol.map(Battery::new), vec![None; channels.len()]);
        Self { channels, battery, told: latest.clone(), latest, started: Instant::now() }
    }

    fn take(&mut self, at: Instant, frame: &Frame) {
        self.battery.iter_mut().for_each(|battery| battery.take(at, frame));
        for (channel, latest) in self.channels.iter().zip(&mut self.latest) {
            if let Some((signal, scale)) = &channel.signal
                && let Some(value) = signal.read(frame)
            {
                *latest = Some((at, value.map(|value| value * scale)));
            }
        }
    }

    /// Each reading keeps the time of its frame, so it ages out when the frames stop.
    async fn report(&mut self, reporter: &Reporter) {
        let mut news = BTreeMap::<_, Vec<_>>::new();
        for (index, channel) in self.channels.iter().enumerate() {
            let reading = match (&channel.signal, &self.battery) {
                (None, Some(battery)) => battery.reading(&channel.name),
                _ => self.latest[index],
            };
            if let Some((at, value)) = reading.filter(|_| reading != self.told[index]) {
                self.told[index] = reading;
                news.entry(at).or_default().push((channel.name.clone(), value));
            }
        }
        for (at, values) in news {
            reporter.readings(at, values).await;
        }
    }

    fn problem(&self) -> Option<String> {
        let own = self.channels.iter().find(|channel| channel.signal.is_none());
        let battery = self.battery.as_ref().zip(own);
        battery.and_then(|(battery, own)| battery.problem(Instant::now(), own.max_age)).or_else(
            || {
                let (Channel { name, max_age, .. }, _) =
                    self.channels.iter().zip(&self.latest).find(|(channel, latest)| {
                        let stale = latest.is_none_or(|(at, _)| at.elapsed() > channel.max_age);
                        channel.signal.is_some() && stale
                    })?;
                Some(format!("no frame has carried {name} within {max_age:?}"))
            },
        )
    }

    /// Whether what has not come yet is overdue.
    fn has_waited(&self) -> bool {
        self.channels.iter().any(|channel| self.started.elapsed() > channel.max_age)
    }
}
