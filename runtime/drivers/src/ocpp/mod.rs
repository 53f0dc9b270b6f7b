//! The `ocpp` driver: an OCPP 1.6J server. A device is one connector of one charger.
//!
//! A `Server` owns a port, and gives each charger's connection its `Station`. The connection
//! answers calls and writes what it learns there; each device reads its connector from there, and
//! sends its own calls through the station's link.

mod charger;
mod clock;
mod connection;
mod connector;
mod frame;
#[cfg(any(test, fuzzing))]
pub(crate) mod fuzz_checks;
mod meter;
mod profile;
mod prompting;
mod server;
mod settings;
mod station;
#[cfg(test)]
mod tests;
mod tls;
mod writing;

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use connector::Status;
use server::Server;
use settings::Settings;
use sitewatt_config::{Declaration, Readings};
use sitewatt_control::WriteRules;
use station::{State, Station};
use tokio::time::{sleep, timeout};

use crate::{
    Claim, Context, Driver, DriverType, Reporter, Side, Work, Writes, steady::SteadyProblem,
};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "ocpp",
    keys: include_str!("keys.toml"),
    files: &["password_file", "tags_file", "tls.certificate_file", "tls.key_file"],
    // A charger is asked for a meter value every ten seconds.
    declare: |_| Declaration {
        readings: Readings::Pushed { max_age: Duration::from_secs(30) },
        ..Declaration::default()
    },
    prepare: |device, problems| Some(Arc::new(Settings::read(device, problems))),
};

/// A charger that has just started takes no call before its boot is accepted. One that has only
/// reconnected sends none.
const BOOT_PATIENCE: Duration = Duration::from_secs(1);
const BETWEEN_REPORTS: Duration = Duration::from_millis(50);
/// A charging connector may miss this many meter values before that is a problem.
const MISSED_SAMPLES: u32 = 3;

impl Driver for Settings {
    fn equipment(&self) -> String {
        format!("ocpp {} {} {}", self.port.address, self.id, self.connector)
    }

    fn write_rules(&self, control: &str) -> Result<WriteRules, String> {
        let rules = (control == writing::CONTROL).then(|| writing::rules(self));
        rules.ok_or(format!("OCPP cannot write {control}"))
    }

    fn claims(&self) -> Vec<Claim> {
        let (port, terms) = (self.port.address.to_string(), &self.terms);
        let chain = self.port.tls.as_ref().map(|tls| tls.chain.clone()).unwrap_or_default();
        let password = terms.password.as_ref().map(|password| password.reveal());
        let access = format!("{password:?} {:?} {:?}", terms.tags, terms.timeout);
        [
            ("id", self.equipment(), self.name.clone(), "is this connector too"),
            ("id", format!("{port} {}", self.id), access, "has another password, timeout or tags"),
            ("listen", port, chain, "has other `tls` settings for this port"),
        ]
        .map(|(key, thing, terms, clash)| Claim { key, thing, terms, clash })
        .into()
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let Context { reporter, writes, shared, .. } = context;
        let server = shared.share(self.port.clone(), || Server::start(self.port.clone()));
        let seat = server.seat(&self.id, self.terms.clone());
        Box::pin(async move {
            tokio::select! {
                () = steer(&self, &seat.0, &reporter, &writes) => {}
                () = report(&self, &server, &seat.0, &reporter) => {}
            }
        })
    }
}

/// Starts afresh at each connection and each boot, since either may have lost the profiles.
async fn steer(settings: &Settings, station: &Station, reporter: &Reporter, writes: &Writes) {
    let session = |state: &State| (state.link.clone(), state.charger.boots);
    let mut state = station.state.subscribe();
    let mut boots_before = state.borrow().charger.boots;
    loop {
        let now = session(&state.borrow());
        let may_yet_boot = std::mem::replace(&mut boots_before, now.1) == now.1;
        let work = async {
            let Some(link) = &now.0 else {
                return writes.refuse_all("the charger is not connected").await;
            };
            if may_yet_boot {
                sleep(BOOT_PATIENCE).await;
            }
            tokio::select! {
                biased;
                () = writing::run(settings, link, reporter, writes) => {}
                () = prompting::meter(settings, link, station) => {}
                () = prompting::start(settings, link, station) => {}
            }
        };
        tokio::select! {
            biased;
            () = async { drop(state.wait_for(|state| session(state) != now).await) } => {}
            () = work => return,
        }
        reporter.lost();
    }
}

async fn report(settings: &Settings, server: &Server, station: &Station, reporter: &Reporter) {
    let (mut state, mut told) = (station.state.subscribe(), BTreeMap::new());
    let (mut metered, mut steady) = (Instant::now(), SteadyProblem::default());
    loop {
        let mut news = BTreeMap::<_, Vec<_>>::new();
        {
            let (state, now) = (state.borrow_and_update(), Instant::now());
            let connector = state.charger.connectors.get(&settings.connector);
            let connector = connector.filter(|_| state.link.is_some()).cloned().unwrap_or_default();
            for (name, reading) in connector.readings(state.heard.unwrap_or(now)) {
                if told.insert(name, reading) != Some(reading) {
                    let at = reading.map_or(now, |(at, _)| at);
                    news.entry(at).or_default().push((name.into(), reading.map(|(_, it)| it)));
                }
            }
            metered = match connector.status {
                Some(Status::Charging) => {
                    connector.power_w.map_or(metered, |(at, _)| at.max(metered))
                }
                _ => now,
            };
            let unmetered = metered.elapsed() > settings.meter_interval * MISSED_SAMPLES;
            let unmetered = unmetered.then(|| "the charger charges, but sends no power".to_owned());
            let problem = problem(settings, server, &state).or(unmetered);
            reporter.health(Side::Reading, steady.follow(problem, now));
        }
        for (at, values) in news {
            reporter.readings(at, values).await;
        }
        sleep(BETWEEN_REPORTS).await;
        let _ = timeout(Duration::from_secs(1), state.changed()).await;
    }
}

fn problem(settings: &Settings, server: &Server, state: &State) -> Option<String> {
    if state.link.is_none() {
        let unknown = || server.unknown_id().map(|id| format!("an unknown `{id}` has tried"));
        let why = state.parting.clone().or_else(unknown).map(|why| format!(": {why}"));
        let absent =
            format!("charger `{}` is not connected{}", settings.id, why.unwrap_or_default());
        return server.problem().or(Some(absent));
    }
    let connectors = [settings.connector, 0].map(|id| state.charger.connectors.get(&id));
    let fault = connectors.iter().flatten().find_map(|connector| connector.fault.as_ref());
    fault.map(|fault| format!("the charger reports {fault}")).or_else(|| {
        let minutes = (state.charger.lag.wrong_by_s?.abs() + 30) / 60;
        Some(format!("the charger's clock is {minutes} min off, so its profiles end wrongly"))
    })
}
