//! Slower tries while a device is away.

use std::time::Duration;

pub(crate) const FIRST_RETRY: Duration = Duration::from_millis(100);
const LAST_RETRY: Duration = Duration::from_secs(3);

pub(crate) fn slower(retry: Duration) -> Duration {
    LAST_RETRY.min(2 * retry)
}
