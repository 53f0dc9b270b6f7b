//! Fetches a series over HTTP. No message repeats the URL, which may hold a token.

use std::time::Duration;

use jiff::{Timestamp, ZonedDateTime};
use sitewatt_control::Slot;
use sitewatt_series::{Recipe, Url};
use ureq::{Agent, Error, Proxy, http::Uri, tls::TlsConfig};

use crate::mqtt::payload::check_brackets;

/// Twice what the slots that a channel holds take in a wordy format.
const MAX_BYTES: u64 = 2 << 20;
const PATIENCE: Duration = Duration::from_secs(30);

/// Blocks. A URL by day is asked for today and for tomorrow, which may not be out yet.
pub(super) fn slots(url: &Url, recipe: &Recipe) -> Result<Vec<Slot>, String> {
    let today = Timestamp::now().to_zoned_datetime(recipe.zone().clone()).start_of_day();
    let today = today.map_err(|error| error.to_string())?;
    let mut slots = recipe.parse(&get(url, &today)?)?;
    if url.is_by_day()
        && let Ok(tomorrow) = today.tomorrow()
        && let Ok(more) = get(url, &tomorrow).and_then(|bytes| recipe.parse(&bytes))
    {
        overlay(&mut slots, more);
    }
    Ok(slots)
}

/// Puts `new` in place of whatever `known` holds for the same stretch of time.
pub(super) fn overlay(known: &mut Vec<Slot>, new: Vec<Slot>) {
    let Some((from, to)) = new.first().zip(new.last()).map(|(a, z)| (a.start, z.end)) else {
        return;
    };
    let before =
        known.iter().filter(|s| s.start < from).map(|&s| Slot { end: s.end.min(from), ..s });
    let after = known.iter().filter(|s| s.end > to).map(|&s| Slot { start: s.start.max(to), ..s });
    *known = before.chain(new).chain(after).collect();
}

fn get(url: &Url, day: &ZonedDateTime) -> Result<Vec<u8>, String> {
    let uri: Uri = url.for_day(day)?.reveal().parse().map_err(|_| "the URL is not valid")?;
    let local = matches!(uri.host(), Some("localhost" | "127.0.0.1" | "[::1]"));
    let provider = sitewatt_uplink::crypto_provider();
    let agent = (Agent::config_builder())
        .proxy(Proxy::try_from_env().filter(|_| !local))
        .tls_config(TlsConfig::builder().unversioned_rustls_crypto_provider(provider).build())
        .timeout_global(Some(PATIENCE))
        .user_agent(concat!("sitewatt/", env!("CARGO_PKG_VERSION")));
    let mut request = agent.build().new_agent().get(uri);
    if let Some(token) = url.bearer() {
        request = request.header("Authorization", format!("Bearer {}", token.reveal()));
    }
    let body = request
        .call()
        .and_then(|mut reply| reply.body_mut().with_config().limit(MAX_BYTES).read_to_vec());
    let body = body.map_err(|error| match error {
        Error::StatusCode(code) => format!("the server answers with status {code}"),
        Error::Timeout(_) => format!("the server has not answered in {PATIENCE:?}"),
        Error::HostNotFound => "the server's name is not known".to_owned(),
        Error::BodyExceedsLimit(_) => format!("the answer is larger than {} MiB", MAX_BYTES >> 20),
        Error::Io(error) => format!("the server cannot be reached: {error}"),
        Error::Rustls(error) => format!("TLS has failed: {error}"),
        _ => "the request has failed".to_owned(),
    })?;
    check_brackets(&body).map(|()| body)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_new_download_replaces_only_its_own_stretch() {
        let slot = |(start, end, value)| Slot { start, end, value };
        let mut known = vec![slot((0.0, 10.0, 1.0)), slot((10.0, 30.0, 2.0))];
        overlay(&mut known, vec![slot((5.0, 20.0, 3.0))]);
        assert_eq!(known, [(0.0, 5.0, 1.0), (5.0, 20.0, 3.0), (20.0, 30.0, 2.0)].map(slot));
    }
}
