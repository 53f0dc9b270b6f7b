//! The `series` driver: tariffs and forecasts from a schedule, a watched file, a URL or a topic.

mod download;

use std::{
    collections::BTreeMap,
    path::Path,
    sync::Arc,
    time::{Duration, Instant},
};

use sitewatt_config::{Declaration, Device, Problems, Provider, Readings, unix_s};
use sitewatt_control::{MAX_SERIES_SLOTS, Problem, Slot};
use sitewatt_series::{Feed, Origin, Recipe, Url};
use sitewatt_uplink::{Broker, check_topic};
use tokio::{
    sync::mpsc,
    task::{JoinSet, spawn_blocking},
    time::{interval, sleep},
};

use crate::{
    Context, Driver, DriverType, Side, Work, mqtt::payload, stand_in::StandIn,
    steady::SteadyProblem, supervision::rethrow,
};

pub(crate) const DRIVER: DriverType = DriverType {
    name: "series",
    keys: include_str!("keys.toml"),
    // A `file` of prices is no setting: the running driver follows it by itself.
    files: &["channels.*.token_file"],
    declare: |_| Declaration {
        readings: Readings::PUSHED,
        provider: Provider::Feeds,
        ..Declaration::default()
    },
    prepare,
};

const LOOK: Duration = Duration::from_secs(1);
const FIRST_RETRY: Duration = Duration::from_secs(15);
const DAY_S: f64 = 86_400.0;
const SCHEDULE_AHEAD_S: f64 = 4.0 * DAY_S;

/// One feed's latest slots, or why there are no newer ones.
struct Outlet(usize, mpsc::Sender<(usize, Result<Vec<Slot>, String>)>);

impl Outlet {
    async fn send(&self, news: Result<Vec<Slot>, String>) {
        let _ = self.1.send((self.0, news)).await;
    }
}

struct Prepared(Vec<Feed>);

fn prepare(device: &Device, problems: &Problems) -> Option<Arc<dyn Driver>> {
    let feeds = Feed::read_all(device, problems);
    for Feed { quantity, origin, .. } in &feeds {
        if let Origin::Topic(topic) = origin
            && let Err(why) = check_topic(topic)
        {
            problems.push(Problem::error(
                &["devices", &device.spec.name, "channels", quantity, "topic"],
                why,
            ));
        }
    }
    Some(Arc::new(Prepared(feeds)))
}

/// As many slots as a channel holds. Those before yesterday are the first to go.
pub(crate) fn in_reach(slots: &[Slot]) -> &[Slot] {
    let yesterday = (unix_s() / DAY_S).floor() * DAY_S - DAY_S;
    let past = slots.partition_point(|slot| slot.end <= yesterday);
    let skipped = past.min(slots.len().saturating_sub(MAX_SERIES_SLOTS));
    &slots[skipped..slots.len().min(skipped + MAX_SERIES_SLOTS)]
}

/// Drivers share the cycle's thread, which must not wait for this.
async fn aside<T: Send + 'static>(
    work: impl FnOnce() -> Result<T, String> + Send + 'static,
) -> Result<T, String> {
    spawn_blocking(work).await.map_err(|error| error.to_string())?
}

pub(crate) async fn parse(recipe: &Arc<Recipe>, bytes: Vec<u8>) -> Result<Vec<Slot>, String> {
    let recipe = recipe.clone();
    aside(move || recipe.parse(&bytes)).await
}

async fn follow_schedule(recipe: Arc<Recipe>, outlet: &Outlet) {
    let mut sent_for = None;
    loop {
        let (now, recipe) = (unix_s(), recipe.clone());
        let minute = (now / 60.0).floor();
        if sent_for.replace(minute) != Some(minute) {
            outlet
                .send(aside(move || Ok(recipe.schedule(now, now + SCHEDULE_AHEAD_S))).await)
                .await;
        }
        sleep(LOOK).await;
    }
}

async fn follow_file(path: &Path, recipe: Arc<Recipe>, outlet: &Outlet) {
    let (mut seen, mut read) = (None, None);
    loop {
        let stamp =
            tokio::fs::metadata(path).await.ok().map(|file| (file.modified().ok(), file.len()));
        // A file that is still being written could end in half a number.
        if seen.replace(stamp) == Some(stamp) && read.replace(stamp) != Some(stamp) {
            let (file, recipe) = (path.to_owned(), recipe.clone());
            let slots = aside(move || recipe.parse(&sitewatt_series::read_file(&file)?)).await;
            outlet.send(slots.map_err(|why| format!("{}: {why}", path.display()))).await;
        }
        sleep(LOOK / 2).await;
    }
}

async fn follow_url(url: Url, recipe: Arc<Recipe>, outlet: &Outlet) {
    let (mut known, mut retry) = (Vec::<Slot>::new(), FIRST_RETRY);
    loop {
        let (address, recipe) = (url.clone(), recipe.clone());
        match aside(move || download::slots(&address, &recipe)).await {
            Ok(slots) => {
                download::overlay(&mut known, slots);
                known = in_reach(&known).to_vec();
                outlet.send(Ok(known.clone())).await;
                retry = FIRST_RETRY;
                sleep(url.refresh).await;
            }
            Err(why) => {
                outlet.send(Err(why)).await;
                sleep(retry).await;
                retry = url.refresh.min(2 * retry);
            }
        }
    }
}

async fn follow_topic(topic: &str, broker: Option<Broker>, recipe: Arc<Recipe>, outlet: &Outlet) {
    let Some(broker) = broker else { return outlet.send(Err("there is no broker".into())).await };
    let mut subscription = broker.subscribe([topic]);
    while let Some(message) = subscription.next().await {
        let slots = async { parse(&recipe, payload::of(&message)?.to_vec()).await };
        outlet.send(slots.await).await;
    }
}

impl Driver for Prepared {
    fn stand_in(&self, _: &Device) -> StandIn {
        StandIn::NotNeeded
    }

    fn needs_broker(&self) -> bool {
        self.0.iter().any(|feed| matches!(feed.origin, Origin::Topic(_)))
    }

    fn start(self: Arc<Self>, context: Context) -> Work {
        let Context { reporter, broker, .. } = context;
        Box::pin(async move {
            let (sender, mut news) = mpsc::channel(1);
            let (mut tasks, mut held) = (JoinSet::new(), Vec::new());
            for (index, Feed { quantity, origin, recipe }) in self.0.iter().cloned().enumerate() {
                held.push((Arc::<str>::from(quantity), Vec::new(), 0..0));
                let (outlet, recipe, broker) =
                    (Outlet(index, sender.clone()), recipe, broker.clone());
                tasks.spawn(async move {
                    match origin {
                        Origin::Schedule => follow_schedule(recipe, &outlet).await,
                        Origin::File(path) => follow_file(&path, recipe, &outlet).await,
                        Origin::Url(url) => follow_url(url, recipe, &outlet).await,
                        Origin::Topic(topic) => follow_topic(&topic, broker, recipe, &outlet).await,
                    }
                });
            }
            let mut steady = SteadyProblem::default();
            let (mut errors, mut ticks) = (BTreeMap::new(), interval(LOOK));
            ticks.set_missed_tick_behavior(tokio::time::MissedTickBehavior::Delay);
            loop {
                let mut fresh = None;
                tokio::select! {
                    Some(ended) = tasks.join_next() => drop(rethrow(ended)),
                    _ = ticks.tick() => {}
                    Some((index, slots)) = news.recv() => match slots {
                        Ok(slots) => {
                            (held[index].1, fresh) = (slots, Some(index));
                            errors.remove(&index);
                        }
                        // The slots that came before still hold.
                        Err(why) => drop(errors.insert(index, why)),
                    },
                }
                let mut problem = None;
                for (index, (quantity, slots, sent)) in held.iter_mut().enumerate() {
                    let reach = in_reach(slots);
                    let span = reach
                        .first()
                        .zip(reach.last())
                        .map_or(0..0, |(a, z)| a.start as i64..z.end as i64);
                    if std::mem::replace(sent, span.clone()) != span || fresh == Some(index) {
                        reporter.series(quantity.clone(), reach.to_vec()).await;
                    }
                    let ran_out = (!reach.is_empty() && span.end as f64 <= unix_s())
                        .then_some("its slots have run out");
                    let why = errors.get(&index).map(String::as_str).or(ran_out);
                    problem = problem.or(why.map(|why| format!("{quantity}: {why}")));
                }
                reporter.health(Side::Reading, steady.follow(problem, Instant::now()));
            }
        })
    }
}
