//! Asks the running gateway for its state, or to do something.

use std::net::{Ipv4Addr, Ipv6Addr, SocketAddr};
use std::path::PathBuf;
use std::time::Duration;

use anyhow::{Context, bail};
use serde_json::Value;
use sitewatt_config::{DEFAULT_HTTP_ADDRESS, Problems, Secret};
use sitewatt_control::{Snapshot, excerpt, is_identifier};

use crate::exit::BadInput;
use crate::site::{self, SiteArgs};

const TIMEOUT: Duration = Duration::from_secs(30);
const MOST_BYTES: u64 = 512 << 20;
const MOST_CHARS_TOLD: usize = 400;
const NO_GATEWAY: &str = "what answers at that address is not a sitewatt gateway";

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
        serde_json::from_slice(&self.get(sitewatt_web::STATUS_ROUTE)?).context(NO_GATEWAY)
    }

    /// Whether the user has said which gateway.
    pub fn is_named(&self) -> bool {
        self.url.is_some() || self.site.is_some()
    }

    /// Gives the body of the answer, unless that is a refusal.
    pub fn get(self, route: &str) -> anyhow::Result<Vec<u8>> {
        self.request(route, None)
    }

    pub fn post(self, route: &str, body: &Value) -> anyhow::Result<Value> {
        serde_json::from_slice(&self.request(route, Some(body))?).context(NO_GATEWAY)
    }

    fn request(self, route: &str, body: Option<&Value>) -> anyhow::Result<Vec<u8>> {
        let ((base, token), is_post) = (self.resolve()?, body.is_some());
        let uri = format!("http://{base}{route}").parse::<ureq::http::Uri>();
        let uri = uri.ok().filter(|_| !base.contains('/')).ok_or_else(|| {
            BadInput(format!("--url: expected an address such as http://{DEFAULT_HTTP_ADDRESS}"))
        })?;
        let mut request =
            ureq::http::Request::builder().uri(uri).method(if is_post { "POST" } else { "GET" });
        if let Some(token) = token {
            request = request.header("Authorization", format!("Bearer {}", token.reveal()));
        }
        let body = body.map(Value::to_string).unwrap_or_default();
        let request =
            request.body(body).map_err(|_| BadInput("that file holds no token".into()))?;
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
        let why = || excerpt(String::from_utf8_lossy(&body).trim(), MOST_CHARS_TOLD);
        match status.as_u16() {
            200..300 => Ok(body),
            401 => bail!("http://{base} wants its token: give --token-file or --site"),
            400 | 404 | 409 if is_post => Err(BadInput(why()).into()),
            _ => bail!("http://{base} answers {status}: {}", why()),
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

/// The parts are names, so that no text of a user's can lead to another route.
pub fn plugin_route(parts: &[&str]) -> Result<String, BadInput> {
    match parts.iter().find(|part| !is_identifier(part)) {
        Some(part) => {
            Err(BadInput(format!("{part:?} is not a name of letters, digits, `_` and `-`")))
        }
        None => Ok(format!("/api/v1/plugins/{}", parts.join("/"))),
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
