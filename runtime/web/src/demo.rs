//! The buttons of a demonstration. A real gateway has none.

use axum::extract::{Path, State};
use axum::http::{HeaderMap, StatusCode, header};
use axum::{Extension, Json};
use serde_json::{Value, json};

use crate::guard::Access;
use crate::{Refusal, Web};

/// Something that the user can make happen to the models.
pub struct Scene {
    pub name: &'static str,
    pub label: &'static str,
    /// Must not wait.
    pub play: Box<dyn Fn() -> Result<(), String> + Send + Sync>,
}

pub async fn list(State(web): State<Web>) -> Json<Value> {
    let scenes = web.scenes.get().into_iter().flatten();
    Json(scenes.map(|scene| json!({ "name": scene.name, "label": scene.label })).collect())
}

/// A scene moves only models, so the dashboard needs no token for it.
pub async fn play(
    State(web): State<Web>,
    Extension(access): Extension<Access>,
    Path(name): Path<String>,
    headers: HeaderMap,
) -> Result<StatusCode, Refusal> {
    if !access.may_change && !headers.contains_key(header::ORIGIN) {
        return Err(Refusal::forbidden("this needs the token, or this server as the Origin"));
    }
    let scene = web.scenes.get().into_iter().flatten().find(|scene| scene.name == name);
    let scene = scene.ok_or_else(|| Refusal::not_found("no such scene is offered"))?;
    (scene.play)().map_err(Refusal::conflict)?;
    Ok(StatusCode::NO_CONTENT)
}
