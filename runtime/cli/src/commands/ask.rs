//! Asks the running gateway for its state.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail};
use sitewatt_config::{DEFAULT_HTTP_ADDRESS, Problems, Secret};
use sitewatt_control::{Snapshot, excerpt};

use crate::exit::BadInput;
use crate::site::{self, SiteArgs};

const TIMEOUT: Duration = Duration::from_secs(30);
const MOST_BYTES: u64 = 512 << 20;
const MOST_CHARS_TOLD: usize = 200;

#[derive(clap::Args)]
pub struct GatewayArgs {
    /// The gateway's API [default: http://127.0.0.1:8470]
    #[arg(long, env = "SITEWATT_URL")]
    url: Option<String>,
    /// The file with the gateway's token, if it wants one
    #[arg(long, value_name = "FILE", env = "SITEWATT_TOKEN_FILE")]
    token_file: Option<PathBuf>,
    /// Take the address and the token from this site file's `[http]`
    #[arg(long, value_name = "FILE")]
    site: Option<PathBuf>,
}

impl GatewayArgs {
    pub fn snapshot(self) -> anyhow::Result<Snapshot> {
        serde_json::from_slice(&self.get(sitewatt_web::STATUS_ROUTE)?)
            .context("what answers at that address is not a sitewatt gateway")
    }

    /// Gives the body of the answer, unless that is a refusal.
    pub fn get(self, route: &str) -> anyhow::Result<Vec<u8>> {
        let (base, token) = self.resolve()?;
        let uri = format!("http://{base}{route}").parse::<ureq::http::Uri>();
        let uri = uri.ok().filter(|_| !base.contains('/')).ok_or_else(|| {
            BadInput(format!("--url: expected an address such as http://{DEFAULT_HTTP_ADDRESS}"))
        })?;
        let mut request = ureq::http::Request::get(uri);
        if let Some(token) = token {
            request = request.header("Authorization", format!("Bearer {}", token.reveal()));
        }
        let request = request.body(()).map_err(|_| BadInput("that file holds no token".into()))?;
        let config = ureq::Agent::config_builder().proxy(None).timeout_global(Some(TIMEOUT));
        let agent = config.http_status_as_error(false).max_redirects(0).build().new_agent();
        let (status, body) = (agent.run(request))
            .and_then(|answer| {
                let status = answer.status();
                Ok((status, answer.into_body().with_config().limit(MOST_BYTES).read_to_vec()?))
            })
            .with_context(|| {
                format!("no gateway answers at http://{base} (see --url and --site)")
            })?;
        match status.as_u16() {
            200..300 => Ok(body),
            401 => bail!("http://{base} wants its token: give --token-file or --site"),
            _ => {
                let why = excerpt(String::from_utf8_lossy(&body).trim(), MOST_CHARS_TOLD);
                bail!("http://{base} answers {status}: {why}")
            }
        }
    }

    /// The host and port, and the token.
    fn resolve(self) -> Result<(String, Option<Secret>), BadInput> {
        let read = |path: PathBuf| match sitewatt_config::read_text(&path) {
            Ok(text) => Ok(Secret::from(text.trim().to_owned())),
            Err(why) => Err(BadInput(format!("cannot read {}: {why}", path.display()))),
        };
        let token = self.token_file.map(read).transpose()?;
        Ok(match (self.site, self.url) {
            (Some(site), _) => {
                let source = site::source(&SiteArgs { site, set: Vec::new() })?;
                let http = source.site(&sitewatt_drivers::BUILT_IN, &Problems::default()).http;
                (reachable(http.listen).to_string(), token.or(http.token))
            }
            (None, Some(url)) => {
                (url.trim_start_matches("http://").trim_end_matches('/').to_owned(), token)
            }
            (None, None) => (DEFAULT_HTTP_ADDRESS.to_string(), token),
        })
    }
}

/// A server on every address is asked on loopback.
fn reachable(listen: SocketAddr) -> SocketAddr {
    match listen {
        _ if !listen.ip().is_unspecified() => listen,
        SocketAddr::V4(_) => (Ipv4Addr::LOCALHOST, listen.port()).into(),
        SocketAddr::V6(_) => (Ipv6Addr::LOCALHOST, listen.port()).into(),
    }
}
