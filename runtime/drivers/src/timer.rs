use tokio::time::{Instant, sleep_until};

/// Sleeps for ever when there is no deadline.
pub(crate) async fn wake_at(deadline: Option<Instant>) {
    match deadline {
        Some(deadline) => sleep_until(deadline).await,
        None => std::future::pending().await,
    }
}
