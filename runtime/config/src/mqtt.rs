//! The `[mqtt]` table.

use std::time::Duration;

use serde_json::{Map, Value};
use sitewatt_control::is_identifier;

use crate::site::{DAY, DISK_BYTES, MILLISECOND};
use crate::{Folder, Problems, Secret, Section, Settings};

const OUTBOX_BYTES: u64 = 256 << 20;

#[derive(Debug, Clone, PartialEq)]
pub struct Mqtt {
    pub host: String,
    pub port: u16,
    pub tls: Option<Tls>,
    pub username: Option<String>,
    pub password: Option<Secret>,
    pub telemetry_period: Duration,
    pub outbox_bytes: u64,
    /// The prefix of its discovery topics, if they are wanted.
    pub home_assistant: Option<String>,
    /// False if a password or a certificate is missing. The broker is then never connected to.
    pub may_connect: bool,
}

/// The text of PEM files.
#[derive(Debug, Clone, PartialEq)]
pub struct Tls {
    /// Without one, the public authorities are trusted.
    pub ca: Option<Secret>,
    /// A certificate and its key.
    pub client: Option<(Secret, Secret)>,
}

impl Mqtt {
    /// Reads the keys of the table from somewhere else than a site file.
    pub fn from_table(table: Map<String, Value>) -> Result<Self, String> {
        let problems = Problems::default();
        let mqtt = Self::read(Settings::new(table).open(&problems), &Folder::default());
        let said: Vec<_> = problems.into_vec().into_iter().map(|problem| problem.message).collect();
        mqtt.filter(|_| said.is_empty()).ok_or_else(|| said.join("; "))
    }

    pub(crate) fn read(mut section: Section<'_>, folder: &Folder) -> Option<Self> {
        let address = (section.need("url", "\"mqtt://127.0.0.1:1883\""))
            .convert("url", |value| broker_address(value.as_str().unwrap_or_default()));
        let username = section.text("username");
        let from_file = Secret::from_file(&mut section, "password_file", folder);
        let password = section.text("password").map(Secret::from).or(from_file);
        if password.is_some() && username.is_none() {
            section.need("username", "\"sitewatt\"");
        }
        let tls = read_tls(&mut section, folder, address.as_ref().is_none_or(|address| address.2));
        let telemetry_period = section.duration("telemetry_period", 10 * MILLISECOND..=DAY);
        let outbox_bytes = section.size("outbox_disk", DISK_BYTES).unwrap_or(OUTBOX_BYTES);
        let home_assistant = read_home_assistant(&mut section);
        section.finish();
        let (host, port, _) = address?;
        let telemetry_period = telemetry_period.unwrap_or(Duration::from_secs(1));
        Some(Self {
            host,
            port,
            tls,
            username,
            password,
            telemetry_period,
            outbox_bytes,
            home_assistant,
            may_connect: true,
        })
    }
}

fn read_tls(section: &mut Section<'_>, folder: &Folder, secure: bool) -> Option<Tls> {
    const KEYS: [&str; 3] = ["ca_file", "client_cert_file", "client_key_file"];
    if let Some(key) = KEYS.iter().find(|key| !secure && section.has(key)) {
        section.error(key, format!("`{key}` needs a URL that starts with mqtts://"));
    } else if section.has(KEYS[1]) || section.has(KEYS[2]) {
        section.need(KEYS[1], "\"site.crt\"").need(KEYS[2], "\"site.key\"");
    }
    let [ca, certificate, key] = KEYS.map(|key| Secret::from_file(section, key, folder));
    secure.then(|| Tls { ca, client: certificate.zip(key) })
}

fn read_home_assistant(section: &mut Section<'_>) -> Option<String> {
    let prefix = section.convert("discovery_prefix", |value| {
        let fits = |text: &&str| text.len() <= 256 && text.split('/').all(is_identifier);
        let prefix = value.as_str().filter(fits).map(str::to_owned);
        prefix.ok_or_else(|| format!("{value} is not a prefix such as \"homeassistant\""))
    });
    let wanted = section.get("home_assistant").unwrap_or(false);
    wanted.then(|| prefix.unwrap_or_else(|| "homeassistant".to_owned()))
}

/// Host, port, and whether to use TLS. The errors never repeat the URL, which may hold a password.
fn broker_address(url: &str) -> Result<(String, u16, bool), String> {
    const FORM: &str = "expected a URL such as \"mqtt://127.0.0.1:1883\"";
    let (scheme, authority) = url.trim().trim_end_matches('/').split_once("://").ok_or(FORM)?;
    let secure = match scheme.to_lowercase().as_str() {
        "mqtt" | "tcp" => false,
        "mqtts" | "ssl" | "tls" => true,
        _ => return Err("only mqtt:// and mqtts:// are supported".to_owned()),
    };
    if authority.contains('@') {
        return Err("give `username` and `password_file` as keys of their own".to_owned());
    }
    let (host, port) = match authority.rsplit_once(':').filter(|(_, port)| !port.ends_with(']')) {
        Some((host, port)) => (host, port.parse().ok().filter(|&port| port != 0).ok_or(FORM)?),
        None => (authority, if secure { 8883 } else { 1883 }),
    };
    match host.is_empty() || host.contains(['/', ' ']) {
        true => Err(FORM.to_owned()),
        false => Ok((host.to_owned(), port, secure)),
    }
}
