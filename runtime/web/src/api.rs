//! The routes that read.

use std::time::Duration;

use axum::Json;
use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};
use serde_json::{Value, json};
use sitewatt_control::{Event, PluginState, Snapshot};

use crate::{Refusal, Web, lock};

/// How long `/health` waits for the cycle.
const TIMEOUT: Duration = Duration::from_secs(5);

pub async fn status(State(web): State<Web>) -> Result<Json<Snapshot>, Refusal> {
    web.snapshot().await.map(Json)
}

pub async fn events(State(web): State<Web>) -> Json<Vec<Event>> {
    Json(lock(&web.events).iter().cloned().collect())
}

pub async fn metrics(State(web): State<Web>) -> Result<Response, Refusal> {
    let text = crate::metrics::text(&web.snapshot().await?);
    Ok(([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], text).into_response())
}

pub async fn pushes(State(web): State<Web>) -> Json<Value> {
    Json(lock(&web.pushes).clone())
}

/// Most monitors look only at the status code, so any problem shows there.
pub async fn health(State(web): State<Web>) -> (StatusCode, Json<Value>) {
    let (state, problems) = match tokio::time::timeout(TIMEOUT, web.snapshot()).await {
        Ok(Ok(site)) => match problems(&site) {
            none if none.is_empty() => ("ok", none),
            some => ("degraded", some),
        },
        _ => ("stalled", vec!["the cycle does not answer".to_owned()]),
    };
    let status = if problems.is_empty() { StatusCode::OK } else { StatusCode::SERVICE_UNAVAILABLE };
    (status, Json(json!({ "state": state, "problems": problems })))
}

fn problems(site: &Snapshot) -> Vec<String> {
    let devices =
        site.devices.iter().filter_map(|d| Some(format!("{}: {}", d.name, d.problem.as_ref()?)));
    let idle = site.plugins.iter().filter(|p| p.state != PluginState::Running && !p.shadow);
    let plugins = idle.map(|plugin| format!("{}: {}", plugin.name, plugin.status));
    site.alarms.iter().cloned().chain(devices).chain(plugins).collect()
}
