//! The options that name the broker, the sites and the sending party.

use std::collections::HashSet;
use std::path::PathBuf;
use std::time::Duration;

use sitewatt_config::{Mqtt, parse_duration};
use sitewatt_control::is_identifier;
use sitewatt_remote::PrivateKey;
use sitewatt_uplink::{Operator, check_tls};

use super::site_list;
use crate::exit::BadInput;

#[derive(clap::Args)]
#[command(next_help_heading = "Broker and sites")]
pub struct TargetArgs {
    /// mqtt://HOST or mqtts://HOST, with an optional port
    #[arg(long, value_name = "URL")]
    broker: String,
    /// A site's id; may be repeated
    #[arg(long, value_name = "ID", value_parser = name)]
    site: Vec<String>,
    /// A list with an id on each line, or a CSV file with a column `site id`
    #[arg(long, value_name = "FILE")]
    sites: Option<PathBuf>,
    /// Trust this authority in place of the public ones
    #[arg(long, value_name = "FILE")]
    ca_file: Option<String>,
    /// The certificate to show to the broker
    #[arg(long, value_name = "FILE", requires = "client_key_file")]
    client_cert_file: Option<String>,
    /// That certificate's key
    #[arg(long, value_name = "FILE", requires = "client_cert_file")]
    client_key_file: Option<String>,
    /// The user at the broker
    #[arg(long)]
    username: Option<String>,
    /// That user's password
    #[arg(long, value_name = "FILE", requires = "username")]
    password_file: Option<String>,
}

#[derive(clap::Args)]
pub struct SenderArgs {
    /// The party's private key, from `sitewatt keygen`
    #[arg(long, value_name = "FILE")]
    key: PathBuf,
    /// The party's name in the site files
    #[arg(long, value_parser = name)]
    pub party: String,
    /// How long to wait for a site's answer
    #[arg(long, default_value = "30s", value_parser = duration)]
    pub timeout: Duration,
}

pub fn name(text: &str) -> Result<String, String> {
    is_identifier(text)
        .then(|| text.to_owned())
        .ok_or_else(|| "expected 1 to 64 of a-z, A-Z, 0-9, `_` and `-`".to_owned())
}

pub fn duration(text: &str) -> Result<Duration, String> {
    let duration = parse_duration(text)?;
    (duration.as_secs() <= 3650 * 86_400)
        .then_some(duration)
        .ok_or_else(|| "that is more than ten years".to_owned())
}

impl SenderArgs {
    pub fn key(&self) -> Result<PrivateKey, BadInput> {
        let name = self.key.display();
        let text = sitewatt_config::read_text(&self.key)
            .map_err(|why| BadInput(format!("cannot read {name}: {why}")))?;
        PrivateKey::from_pem(&text).map_err(|why| BadInput(format!("{name} {why}")))
    }
}

impl TargetArgs {
    pub fn connect(&self) -> anyhow::Result<Operator> {
        let keys = [
            ("url", Some(&self.broker)),
            ("ca_file", self.ca_file.as_ref()),
            ("client_cert_file", self.client_cert_file.as_ref()),
            ("client_key_file", self.client_key_file.as_ref()),
            ("username", self.username.as_ref()),
            ("password_file", self.password_file.as_ref()),
        ];
        let table = keys
            .into_iter()
            .filter_map(|(key, value)| Some((key.to_owned(), value?.clone().into())));
        let mqtt = Mqtt::from_table(table.collect())
            .map_err(|why| BadInput(format!("--broker: {why}")))?;
        mqtt.tls
            .iter()
            .try_for_each(check_tls)
            .map_err(|(key, why)| BadInput(format!("--{}: {why}", key.replace('_', "-"))))?;
        Operator::connect(&mqtt).map_err(anyhow::Error::msg)
    }

    /// Each once, in the order given.
    pub fn named_sites(&self) -> Result<Vec<String>, BadInput> {
        let mut sites = self.site.clone();
        if let Some(path) = &self.sites {
            sites.extend(site_list::read(path)?);
        }
        let mut seen = HashSet::new();
        sites.retain(|site| seen.insert(site.clone()));
        Ok(sites)
    }

    pub fn sites(&self) -> Result<Vec<String>, BadInput> {
        Some(self.named_sites()?)
            .filter(|sites| !sites.is_empty())
            .ok_or_else(|| BadInput("name the sites, with --site or --sites".into()))
    }
}
