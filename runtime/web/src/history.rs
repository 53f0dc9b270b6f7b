//! The history route. Fine steps come from memory, and all longer ones from an [`Archive`].

mod recent;
mod table;

use std::sync::{Arc, Mutex, MutexGuard, PoisonError};
use std::time::Duration;

use axum::Json;
use axum::extract::{self, State};
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde::Deserialize;
use sitewatt_control::{Snapshot, did_you_mean};
use sitewatt_store::history::{Columns, MINUTE_S, Minute, QUARTER_S, Query};
use tokio::sync::oneshot;

use self::recent::{MOST_CHANNELS, Recent, STEP_S, STEPS};
use self::table::Table;
use crate::Refusal;
use crate::Web;

const USUAL_SECONDS: u64 = 900;
const DAY_S: u64 = 86_400;
const MOST_SECONDS: u64 = 400 * DAY_S;
/// Unless one is asked for, the step is the first of these that gives no more than `USUAL_STEPS`.
const USUAL_STEPS_S: [u64; 5] = [MINUTE_S, QUARTER_S, 3600, DAY_S / 4, DAY_S];
const USUAL_STEPS: u64 = 1500;
const MOST_VALUES: u64 = 250_000;
const TIMEOUT: Duration = Duration::from_secs(10);

/// Where minutes are kept. No method may wait.
pub trait Archive: Send + Sync {
    fn add(&self, minute: Minute);
    /// Drops `reply` if it cannot answer.
    fn read(&self, query: Query, reply: oneshot::Sender<Columns>);
}

pub struct History {
    recent: Mutex<Recent>,
    archive: Arc<dyn Archive>,
    /// Readers take turns, so that they cannot crowd the archive's writes out.
    turn: tokio::sync::Mutex<()>,
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct HistoryQuery {
    channels: Option<String>,
    seconds: Option<u64>,
    step_s: Option<u64>,
    until_unix_s: Option<u32>,
    format: Option<Format>,
}

#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "lowercase")]
enum Format {
    Json,
    Csv,
}

pub async fn route(
    State(web): State<Web>,
    extract::Query(wanted): extract::Query<HistoryQuery>,
) -> Result<Response, Refusal> {
    let table = web.history.table(&wanted).await?;
    Ok(match wanted.format.unwrap_or(Format::Json) {
        Format::Json => Json(table).into_response(),
        Format::Csv => ([(CONTENT_TYPE, "text/csv; charset=utf-8")], table.csv()).into_response(),
    })
}

impl HistoryQuery {
    /// The length of a step, and how many.
    fn steps(&self, channels: usize) -> Result<(u64, u64), String> {
        let seconds = self.seconds.unwrap_or(USUAL_SECONDS);
        if !(1..=MOST_SECONDS).contains(&seconds) {
            return Err(format!("`seconds` must be from 1 to {MOST_SECONDS}"));
        } else if channels > MOST_CHANNELS {
            return Err(format!("`channels` can name {MOST_CHANNELS} at most"));
        }
        // The two columns of times count too.
        let most = MOST_VALUES / (channels as u64 + 2);
        let usual = |step_s: &u64| seconds.div_ceil(*step_s) <= USUAL_STEPS.min(most);
        let is_recent = seconds <= STEP_S * STEPS as u64 && self.until_unix_s.is_none();
        let fine = is_recent.then_some(STEP_S);
        let step_s = match self.step_s {
            None => fine.into_iter().chain(USUAL_STEPS_S).find(usual).unwrap_or(DAY_S),
            Some(step_s) if Some(step_s) == fine => step_s,
            Some(step_s @ 1..=MOST_SECONDS) if step_s.is_multiple_of(MINUTE_S) => step_s,
            Some(_) => {
                return Err("`step_s` must be whole minutes, or 2 for the last 1800 s".into());
            }
        };
        match seconds.div_ceil(step_s) {
            steps if steps <= most => Ok((step_s, steps)),
            steps => Err(format!(
                "{steps} steps are more than the {most} that {channels} channels can have at once; \
                 ask for fewer, and for the rest with `until_unix_s`"
            )),
        }
    }
}

impl History {
    pub fn new(archive: Arc<dyn Archive>) -> Self {
        Self { recent: Mutex::default(), archive, turn: tokio::sync::Mutex::default() }
    }

    pub fn record(&self, site: &Snapshot) {
        self.recent().record(site).into_iter().for_each(|minute| self.archive.add(minute));
    }

    pub fn end_minute(&self) {
        self.recent().take_minute().into_iter().for_each(|minute| self.archive.add(minute));
    }

    async fn table(&self, wanted: &HistoryQuery) -> Result<Table, Refusal> {
        let (current, uptime_s, started_unix_s) = {
            let recent = self.recent();
            (recent.names.clone(), recent.uptime_s, recent.started_unix_s)
        };
        let listed = wanted.channels.as_ref().map(|list| list.split(',').map(str::to_owned));
        let names: Vec<_> = listed.map_or_else(|| current.to_vec(), Iterator::collect);
        let (step_s, steps) = wanted.steps(names.len()).map_err(Refusal::invalid)?;
        let started_s = started_unix_s.unwrap_or(0);
        let (first_uptime_s, steps, columns) = if step_s == STEP_S {
            self.fine(&names, uptime_s, started_s, steps).await
        } else {
            let until_s = wanted.until_unix_s.map_or(started_s + uptime_s + 1, u64::from);
            let end = until_s.div_ceil(step_s);
            let first = end.saturating_sub(steps);
            let stored = self.stored(&names, first * step_s..end * step_s, step_s).await;
            let slow = || Refusal::unavailable("the disk does not answer");
            ((first * step_s) as i64 - started_s as i64, end - first, stored.ok_or_else(slow)?)
        };
        let named = names.into_iter().zip(columns).map(|(name, column)| match column {
            Some(column) => Ok((name, column)),
            None if current.contains(&name) => Ok((name, vec![None; steps as usize])),
            None => {
                let advice = did_you_mean(&name, current.iter());
                Err(Refusal::invalid(format!("there is no history of {name:?}; {advice}")))
            }
        });
        Ok(Table::new(step_s, first_uptime_s, started_unix_s, named.collect::<Result<_, _>>()?))
    }

    /// The first step's uptime, the number of steps and their means. A step from before the
    /// gateway's start has the mean of its minute, if an earlier run had a part in that.
    async fn fine(
        &self,
        names: &[String],
        uptime_s: u64,
        started_s: u64,
        steps: u64,
    ) -> (i64, u64, Columns) {
        let end = uptime_s / STEP_S + 1;
        let earlier = steps.saturating_sub(end).min(started_s / STEP_S);
        let (from_s, own) = (started_s - earlier * STEP_S, end.saturating_sub(steps)..end);
        let span_s =
            (from_s / MINUTE_S).saturating_sub(1) * MINUTE_S..started_s.next_multiple_of(MINUTE_S);
        let stored = match earlier {
            0 => None,
            _ => self.stored(names, span_s.clone(), MINUTE_S).await,
        };
        let recent = self.recent();
        let column = |(index, name): (usize, &String)| {
            let minutes = stored.as_ref().and_then(|columns| columns[index].as_ref());
            let current = recent.means(name, own.clone());
            let is_current = current.is_some();
            let means = current.or_else(|| minutes.map(|_| own.clone().map(|_| None).collect()))?;
            let held = |step| {
                let (minutes, unix_s) = (minutes?, from_s + step * STEP_S);
                let minute = ((unix_s - span_s.start) / MINUTE_S) as usize;
                let may_be_this_runs = is_current && unix_s / MINUTE_S == started_s / MINUTE_S;
                minutes[minute].filter(|_| {
                    !may_be_this_runs || minutes[..minute].last().is_some_and(Option::is_some)
                })
            };
            Some((0..earlier).map(held).chain(means).collect())
        };
        let first_uptime_s = (own.start as i64 - earlier as i64) * STEP_S as i64;
        (first_uptime_s, earlier + end - own.start, names.iter().enumerate().map(column).collect())
    }

    async fn stored(
        &self,
        names: &[String],
        span_s: std::ops::Range<u64>,
        step_s: u64,
    ) -> Option<Columns> {
        let read = async {
            let _turn = self.turn.lock().await;
            let ((reply, answer), newest) = (oneshot::channel(), self.recent().minute());
            self.archive.read(Query { names: names.to_vec(), span_s, step_s, newest }, reply);
            answer.await.ok()
        };
        tokio::time::timeout(TIMEOUT, read).await.ok()?
    }

    fn recent(&self) -> MutexGuard<'_, Recent> {
        self.recent.lock().unwrap_or_else(PoisonError::into_inner)
    }
}
