//! The routes that ask the gateway to do something. Each only turns its request into an [`Action`].

use std::net::IpAddr;

use axum::body::Bytes;
use axum::extract::{Path, State};
use axum::http::StatusCode;
use axum::response::{IntoResponse, Response};
use axum::routing::{get, post, put};
use axum::{Extension, Json, Router};
use serde::de::DeserializeOwned;
use serde::{Deserialize, Serialize};
use serde_json::{Map, Value};
use tokio::sync::oneshot;

use crate::{Refusal, Web};

pub enum Action {
    /// Describes a plugin's settings, after the edit if there is one.
    Config {
        plugin: String,
        edit: Option<Edit>,
    },
    ListDepartures,
    /// With none, the usual time holds again.
    SetDeparture {
        charger: String,
        departure: Option<Departure>,
    },
    /// With none, the hold that stands is ended.
    Hold {
        control: String,
        hold: Option<Hold>,
    },
    /// `arguments` is the body as it came.
    Command {
        plugin: String,
        command: String,
        arguments: String,
    },
    ExportStates,
    /// Gives a plugin the state that was set aside under this number, or else the latest.
    RestoreState {
        plugin: String,
        number: Option<u32>,
    },
}

#[derive(Clone, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Hold {
    pub value: HeldValue,
    pub duration_s: f64,
}

#[derive(Clone, Deserialize)]
#[serde(untagged, expecting = "expected a number, or the name of a state")]
pub enum HeldValue {
    Number(f64),
    State(String),
}

#[derive(Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Edit {
    /// A JSON merge patch.
    pub config: Map<String, Value>,
    /// Of the settings that the client saw. If they have changed since, the edit is refused.
    pub revision: Option<String>,
}

#[derive(Clone, Copy, Serialize, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Departure {
    pub unix_s: f64,
    pub energy_wh: Option<f64>,
    pub target_soc: Option<f64>,
}

#[derive(Default, Deserialize)]
#[serde(deny_unknown_fields)]
struct Restore {
    number: Option<u32>,
}

/// Null is answered with 204.
pub type Outcome = Result<Value, Refusal>;

pub struct ActionRequest {
    pub action: Action,
    pub from: IpAddr,
    pub reply: oneshot::Sender<Outcome>,
}

type Answer = Result<Response, Refusal>;

/// All of these need the token. Even reading a plugin's settings takes the time of the thread that
/// applies edits.
pub fn routes() -> Router<Web> {
    Router::new()
        .route("/api/v1/plugins/{name}/config", get(read_config).patch(edit_config))
        .route("/api/v1/plugins/{name}/commands/{command}", post(command))
        .route("/api/v1/plugins/{name}/restore", post(restore_state))
        .route("/api/v1/departures/{charger}", put(set_departure).delete(clear_departure))
        .route("/api/v1/holds/{control}", put(set_hold).delete(end_hold))
}

async fn run(web: &Web, from: IpAddr, action: Action) -> Answer {
    let (reply, outcome) = oneshot::channel();
    let actions =
        web.actions.get().ok_or_else(|| Refusal::unavailable("the gateway is starting"))?;
    actions.send(ActionRequest { action, from, reply }).await.map_err(|_| Refusal::stopping())?;
    Ok(match outcome.await.map_err(|_| Refusal::stopping())?? {
        Value::Null => StatusCode::NO_CONTENT.into_response(),
        value => Json(value).into_response(),
    })
}

/// The body is JSON whatever `Content-Type` says, since `curl -d` calls it a form.
fn parse<T: DeserializeOwned>(body: &[u8]) -> Result<T, Refusal> {
    serde_json::from_slice(body).map_err(|why| Refusal::invalid(format!("the JSON body: {why}")))
}

async fn read_config(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path(plugin): Path<String>,
) -> Answer {
    run(&web, from, Action::Config { plugin, edit: None }).await
}

async fn edit_config(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path(plugin): Path<String>,
    body: Bytes,
) -> Answer {
    run(&web, from, Action::Config { plugin, edit: Some(parse(&body)?) }).await
}

async fn command(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path((plugin, command)): Path<(String, String)>,
    body: String,
) -> Answer {
    let arguments = if body.trim().is_empty() { "{}".to_owned() } else { body };
    run(&web, from, Action::Command { plugin, command, arguments }).await
}

pub async fn states(State(web): State<Web>, Extension(from): Extension<IpAddr>) -> Answer {
    run(&web, from, Action::ExportStates).await
}

async fn restore_state(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path(plugin): Path<String>,
    body: Bytes,
) -> Answer {
    let Restore { number } = if body.is_empty() { Restore::default() } else { parse(&body)? };
    run(&web, from, Action::RestoreState { plugin, number }).await
}

pub async fn departures(State(web): State<Web>, Extension(from): Extension<IpAddr>) -> Answer {
    run(&web, from, Action::ListDepartures).await
}

async fn set_departure(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path(charger): Path<String>,
    body: Bytes,
) -> Answer {
    run(&web, from, Action::SetDeparture { charger, departure: Some(parse(&body)?) }).await
}

async fn clear_departure(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path(charger): Path<String>,
) -> Answer {
    run(&web, from, Action::SetDeparture { charger, departure: None }).await
}

async fn set_hold(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path(control): Path<String>,
    body: Bytes,
) -> Answer {
    run(&web, from, Action::Hold { control, hold: Some(parse(&body)?) }).await
}

async fn end_hold(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    Path(control): Path<String>,
) -> Answer {
    run(&web, from, Action::Hold { control, hold: None }).await
}
