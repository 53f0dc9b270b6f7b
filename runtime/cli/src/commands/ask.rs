//! Asks the running gateway for its state.

use std::path::PathBuf;
use std::time::Duration;

use anyhow::Context;
use sitewatt_config::{DEFAULT_HTTP_ADDRESS, Problems};
use sitewatt_control::Snapshot;

use crate::exit::BadInput;
use crate::site::{self, SiteArgs};

const PATIENCE: Duration = Duration::from_secs(30);
const MOST_BYTES: u64 = 512 << 20;

#[derive(clap::Args)]
pub struct Where {
    /// The gateway's API [default: http://127.0.0.1:8470]
    #[arg(long, env = "SITEWATT_URL")]
    url: Option<String>,
    /// Take the address from this site file's `http.listen`
    #[arg(long, value_name = "FILE")]
    site: Option<PathBuf>,
}

impl Where {
    pub fn snapshot(self) -> anyhow::Result<Snapshot> {
        serde_json::from_slice(&self.get(sitewatt_web::STATUS_ROUTE)?)
            .context("what answers at that address is not a sitewatt gateway")
    }

    pub fn get(self, route: &str) -> anyhow::Result<Vec<u8>> {
        let base = match (self.site, self.url) {
            (Some(site), _) => {
                let source = site::source(&SiteArgs { site, set: Vec::new() })?;
                source.site(&Problems::default()).http.to_string()
            }
            (None, Some(url)) => url.trim_start_matches("http://").trim_end_matches('/').to_owned(),
            (None, None) => DEFAULT_HTTP_ADDRESS.to_string(),
        };
        let uri = format!("http://{base}{route}").parse::<ureq::http::Uri>();
        let uri = uri.ok().filter(|_| !base.contains('/')).ok_or_else(|| {
            BadInput(format!("--url: expected an address such as http://{DEFAULT_HTTP_ADDRESS}"))
        })?;
        let config = ureq::Agent::config_builder().proxy(None).timeout_global(Some(PATIENCE));
        (config.build().new_agent().get(uri).call())
            .and_then(|answer| answer.into_body().with_config().limit(MOST_BYTES).read_to_vec())
            .with_context(|| format!("no gateway answers at http://{base} (see --url and --site)"))
    }
}
