//! The `[http]` table: where the API listens, and who may use it.

use std::net::{IpAddr, Ipv4Addr, SocketAddr};
use std::ops::RangeInclusive;
use std::path::PathBuf;

use serde_json::Value;

use crate::{Folder, Secret, Section};

const TOKEN_LENGTH: RangeInclusive<usize> = 16..=256;
const MAKE_A_TOKEN: &str = "make one with: (umask 077; head -c 24 /dev/urandom | base64 > token)";

pub const DEFAULT_HTTP_ADDRESS: SocketAddr = SocketAddr::new(IpAddr::V4(Ipv4Addr::LOCALHOST), 8470);

#[derive(Debug, Clone, PartialEq)]
pub struct Http {
    pub listen: SocketAddr,
    pub token_file: Option<PathBuf>,
    /// With none, nothing can be changed.
    pub token: Option<Secret>,
    /// Always so if other machines can reach the API.
    pub token_to_read: bool,
    /// The names that a `Host` header may have besides `localhost`, in lower case.
    pub hosts: Vec<String>,
}

impl Default for Http {
    fn default() -> Self {
        Self {
            listen: DEFAULT_HTTP_ADDRESS,
            token_file: None,
            token: None,
            token_to_read: false,
            hosts: Vec::new(),
        }
    }
}

impl Http {
    pub(crate) fn read(mut section: Section<'_>, folder: &Folder) -> Self {
        let listen = section.convert("listen", address).unwrap_or(DEFAULT_HTTP_ADDRESS);
        let hosts = section.convert("hosts", host_names).unwrap_or_default();
        let asked = section.get::<bool>("token_to_read");
        let exposures = [
            ("listen", !listen.ip().is_loopback(), "an address other than loopback"),
            ("hosts", !hosts.is_empty(), "a name of its own"),
            ("token_to_read", asked == Some(true), "`token_to_read`"),
        ];
        let exposure = exposures.into_iter().find(|&(_, holds, _)| holds);
        if let Some((key, _, what)) = exposure {
            if !section.has("token_file") {
                let problem = section.problem(key, format!("with {what}, the API needs a token"));
                section.report(problem.help(format!("add token_file = \"token\"; {MAKE_A_TOKEN}")));
            } else if asked == Some(false) {
                section.error("token_to_read", format!("with {what}, reading needs the token"));
            }
        }
        let token_file = section.peek("token_file").and_then(Value::as_str).map(|f| folder.file(f));
        let token = read_token(&mut section, folder);
        section.finish();
        Self { listen, token_file, token, token_to_read: exposure.is_some(), hosts }
    }
}

fn address(value: Value) -> Result<SocketAddr, String> {
    let text = value.as_str().unwrap_or_default().trim().replace("localhost", "127.0.0.1");
    text.parse().map_err(|_| format!("{value} is not an address such as \"127.0.0.1:8470\""))
}

fn host_names(value: Value) -> Result<Vec<String>, String> {
    let is_name = |name: &&str| {
        !name.is_empty() && name.chars().all(|c| c.is_ascii_alphanumeric() || "-._".contains(c))
    };
    let name = |item: &Value| Some(item.as_str().map(str::trim).filter(is_name)?.to_lowercase());
    let names: Option<_> = value.as_array().and_then(|items| items.iter().map(name).collect());
    names.ok_or_else(|| "expected names with no port, such as [\"gateway.local\"]".to_owned())
}

fn read_token(section: &mut Section<'_>, folder: &Folder) -> Option<Secret> {
    let text = Secret::from_file(section, "token_file", folder)?;
    let token = text.reveal().trim();
    if !TOKEN_LENGTH.contains(&token.len()) || !token.bytes().all(|byte| byte.is_ascii_graphic()) {
        let message = "a token is one word of 16 to 256 ASCII letters, digits and signs";
        section.report(section.problem("token_file", message).help(MAKE_A_TOKEN));
        return None;
    }
    Some(token.to_owned().into())
}
