use std::{fmt, net::Ipv6Addr, str::FromStr};

use tokio_serial::{Parity, StopBits};

use crate::Claim;

const DEFAULT_PORT: u16 = 502;
const PARITIES: [(&str, Parity); 3] =
    [("none", Parity::None), ("even", Parity::Even), ("odd", Parity::Odd)];

/// Where Modbus units are: `tcp://host:port`, `rtu+tcp://host:port` or `rtu:///dev/ttyUSB0`.
#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub enum Endpoint {
    Tcp(Host),
    /// Serial frames through a converter that passes them on as they are.
    RtuOverTcp(Host),
    Serial(Line),
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Host {
    pub(super) name: String,
    pub(super) port: u16,
}

#[derive(Clone, Debug, PartialEq, Eq, Hash)]
pub struct Line {
    pub path: String,
    pub(super) baud: u32,
    /// Into `PARITIES`.
    parity: usize,
    two_stop_bits: bool,
}

impl Line {
    pub(super) fn parity(&self) -> Parity {
        PARITIES[self.parity].1
    }

    pub(super) fn stop_bits(&self) -> StopBits {
        if self.two_stop_bits { StopBits::Two } else { StopBits::One }
    }

    fn parse(text: &str) -> Result<Self, &'static str> {
        let (path, query) = text.split_once('?').unwrap_or((text, ""));
        if !path.starts_with('/') || path.contains(char::is_control) {
            return Err("names no serial port");
        }
        let mut line = Self { path: path.to_owned(), baud: 9600, parity: 0, two_stop_bits: false };
        for option in query.to_ascii_lowercase().split('&').filter(|option| !option.is_empty()) {
            match option.split_once('=') {
                Some(("baud", rate)) => {
                    let baud = rate.parse().ok().filter(|baud| (300..=4_000_000).contains(baud));
                    line.baud = baud.ok_or("has no baud rate from 300 to 4000000")?;
                }
                Some(("parity", word)) => {
                    let place =
                        PARITIES.iter().position(|(name, _)| word == *name || word == &name[..1]);
                    line.parity = place.ok_or("has a parity other than none, even and odd")?;
                }
                Some(("stop_bits", count @ ("1" | "2"))) => line.two_stop_bits = count == "2",
                _ => return Err("has an option other than baud, parity, and stop_bits of 1 or 2"),
            }
        }
        Ok(line)
    }
}

impl Host {
    fn parse(authority: &str) -> Result<Self, &'static str> {
        let authority = authority.trim_end_matches('/').to_ascii_lowercase();
        let (host, port) = match authority.rsplit_once(':') {
            Some((host, port)) if !authority.ends_with(']') => (host, port.parse().ok()),
            _ => (authority.as_str(), Some(DEFAULT_PORT)),
        };
        let port = port.filter(|port| *port != 0).ok_or("has no port from 1 to 65535")?;
        let in_name = |c: char| c.is_ascii_alphanumeric() || "-._".contains(c);
        let name = match host.strip_prefix('[').and_then(|host| host.strip_suffix(']')) {
            Some(address) => address.parse::<Ipv6Addr>().ok().map(|address| address.to_string()),
            None => (!host.is_empty() && host.chars().all(in_name)).then(|| host.to_owned()),
        };
        Ok(Self { name: name.ok_or("has no valid host")?, port })
    }
}

impl Endpoint {
    /// A serial port has one speed for all the devices on it.
    pub(crate) fn claims(&self) -> Vec<Claim> {
        let Self::Serial(line) = self else { return Vec::new() };
        let (thing, terms) = (line.path.clone(), self.to_string());
        vec![Claim { key: "url", thing, terms, clash: "has other settings for this port" }]
    }
}

impl FromStr for Endpoint {
    type Err = String;

    fn from_str(url: &str) -> Result<Self, String> {
        const TCP: &str = "tcp://192.0.2.10:502";
        const SERIAL: &str = "rtu:///dev/ttyUSB0?baud=9600&parity=even";
        let bare = if url.trim().starts_with('/') { "rtu" } else { "tcp" };
        let (scheme, rest) = url.trim().split_once("://").unwrap_or((bare, url.trim()));
        let (parsed, example) = match scheme.to_ascii_lowercase().as_str() {
            "tcp" => (Host::parse(rest).map(Self::Tcp), TCP),
            "rtu+tcp" => (Host::parse(rest).map(Self::RtuOverTcp), "rtu+tcp://192.0.2.10:8899"),
            "rtu" | "serial" => (Line::parse(rest).map(Self::Serial), SERIAL),
            _ => (Err("does not start with tcp://, rtu:// or rtu+tcp://"), TCP),
        };
        parsed.map_err(|why| format!("`{url}` {why}; write it like {example}"))
    }
}

impl fmt::Display for Endpoint {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        let (scheme, Host { name, port }) = match self {
            Self::Tcp(host) => ("tcp", host),
            Self::RtuOverTcp(host) => ("rtu+tcp", host),
            Self::Serial(Line { path, baud, parity, two_stop_bits }) => {
                let stop_bits = if *two_stop_bits { "&stop_bits=2" } else { "" };
                return write!(
                    f,
                    "rtu://{path}?baud={baud}&parity={}{stop_bits}",
                    PARITIES[*parity].0
                );
            }
        };
        if name.contains(':') {
            write!(f, "{scheme}://[{name}]:{port}")
        } else {
            write!(f, "{scheme}://{name}:{port}")
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn spellings_of_one_address_are_one_endpoint() {
        for url in ["tcp://Inverter:502", " TCP://inverter/", "inverter", "inverter:502"] {
            assert_eq!(url.parse::<Endpoint>().unwrap().to_string(), "tcp://inverter:502");
        }
        assert_eq!("tcp://[::1]".parse::<Endpoint>().unwrap().to_string(), "tcp://[::1]:502");
    }

    #[test]
    fn a_malformed_address_is_refused() {
        for url in ["", "http://a", "tcp://a:0", "tcp://a:70000", "tcp://a b", "tcp://::1"] {
            assert!(url.parse::<Endpoint>().is_err(), "{url}");
        }
    }

    #[test]
    fn whatever_is_accepted_reads_back_from_its_own_spelling() {
        let pieces = [
            "rtu://",
            "rtu+tcp://",
            "/dev/ttyS0",
            "?",
            "&",
            "baud=19200",
            "parity=E",
            "stop_bits=2",
            "a",
            ":",
            "9",
            "[::1]",
            "é",
        ];
        let (mut random, mut accepted) = (fastrand::Rng::with_seed(6), 0);
        for _ in 0..20_000 {
            let url: String =
                (0..random.usize(1..7)).filter_map(|_| random.choice(pieces)).collect();
            if let Ok(endpoint) = url.parse::<Endpoint>() {
                assert_eq!(endpoint.to_string().parse(), Ok(endpoint), "{url}");
                accepted += 1;
            }
        }
        assert!(accepted > 500);
    }
}
