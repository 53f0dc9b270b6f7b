//! The flight recorder's content as a download.

use std::sync::Arc;

use axum::extract::State;
use axum::http::StatusCode;
use axum::http::header::{CONTENT_DISPOSITION, CONTENT_TYPE};
use axum::response::{IntoResponse, Response};
use tokio::sync::Semaphore;
use tokio::task::JoinError;

use crate::{Refusal, Web};

pub const RECORDING_ROUTE: &str = "/api/v1/recording";

/// Gives a file's name and content. It may block.
pub type Record = Arc<dyn Fn() -> Option<(String, Vec<u8>)> + Send + Sync>;

/// Packing one takes time and memory.
static ONE_AT_A_TIME: Semaphore = Semaphore::const_new(1);

pub async fn download(State(web): State<Web>) -> Result<Response, Refusal> {
    let busy = |_| Refusal::new(StatusCode::TOO_MANY_REQUESTS, "another recording is being made");
    let turn = ONE_AT_A_TIME.try_acquire().map_err(busy)?;
    let record = web.record.get().cloned();
    let made = tokio::task::spawn_blocking(move || {
        let _turn = turn;
        record?()
    });
    let (name, bytes) = match made.await.map_err(JoinError::try_into_panic) {
        Ok(Some(made)) => made,
        // The server reports it as this connection's.
        Err(Ok(panic)) => std::panic::resume_unwind(panic),
        Ok(None) | Err(Err(_)) => return Err(Refusal::stopping()),
    };
    let headers = [
        (CONTENT_TYPE, "application/octet-stream".to_owned()),
        (CONTENT_DISPOSITION, format!("attachment; filename=\"{name}\"")),
    ];
    Ok((headers, bytes).into_response())
}
