//! Where a channel of the `series` driver comes from.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};
use std::sync::Arc;
use std::time::Duration;

use jiff::ZonedDateTime;
use jiff::tz::TimeZone;
use sitewatt_config::{Device, Problems, Secret, Section};

use crate::Recipe;

/// The largest file. It holds years of quarter hours for a dozen price areas.
const MAX_BYTES: u64 = 32 << 20;
const MINUTE: Duration = Duration::from_secs(60);

#[derive(Clone)]
pub struct Feed {
    pub quantity: String,
    pub origin: Origin,
    pub recipe: Arc<Recipe>,
}

#[derive(Clone)]
pub enum Origin {
    Schedule,
    File(PathBuf),
    Url(Url),
    Topic(String),
}

/// Where a series is fetched. The address may hold a password, so no message repeats it.
#[derive(Clone)]
pub struct Url {
    template: Secret,
    token: Option<Secret>,
    pub refresh: Duration,
}

impl Feed {
    /// The entries of a device's `channels`.
    pub fn read_all(device: &Device, problems: &Problems) -> Vec<Self> {
        let mut section = device.settings.open(problems);
        section.need("channels", "{ import_price = { price = 0.25 } }");
        let entries = section.tables("channels");
        section.finish();
        entries.into_iter().filter_map(|(name, entry)| Self::read(device, name, entry)).collect()
    }

    fn read(device: &Device, name: String, mut entry: Section<'_>) -> Option<Self> {
        let quantity = device.spec.reads.iter().find(|quantity| quantity.name == name)?;
        if !quantity.series {
            entry.error("series", "this driver gives series only: add series = true");
        }
        let given: Vec<_> =
            ["price", "file", "url", "topic"].into_iter().filter(|key| entry.has(key)).collect();
        let origin = match given[..] {
            ["price"] => Some(Origin::Schedule),
            ["file"] => entry.text("file").map(|name| Origin::File(device.folder.file(name))),
            ["url"] => Url::read(&mut entry, &device.folder).map(Origin::Url),
            ["topic"] => entry.text("topic").map(Origin::Topic),
            _ => {
                let message =
                    format!("`{name}` needs just one of `price`, `file`, `url` and `topic`");
                entry.error(given.last().unwrap_or(&"price"), message);
                return None;
            }
        };
        let recipe = Recipe::read(&mut entry, quantity, &device.zone);
        for key in Device::CHANNEL_KEYS {
            entry.value(key);
        }
        entry.finish();
        Some(Self { quantity: name, origin: origin?, recipe: Arc::new(recipe) })
    }
}

impl Url {
    fn read(entry: &mut Section<'_>, folder: &sitewatt_config::Folder) -> Option<Self> {
        let has_token = entry.has("token_file");
        let token = Secret::from_file(entry, "token_file", folder);
        let refresh = entry.duration("refresh", MINUTE..=1440 * MINUTE).unwrap_or(30 * MINUTE);
        let template = entry.text("url")?;
        let url = Self { template: template.clone().into(), token, refresh };
        if !["http://", "https://"].iter().any(|scheme| template.starts_with(scheme)) {
            entry.error("url", "the URL must start with http:// or https://");
        } else if template.contains("{token}") && !has_token {
            entry.error("url", "{token} needs a `token_file`");
        } else if let Err(why) =
            url.for_day(&jiff::Timestamp::UNIX_EPOCH.to_zoned_datetime(TimeZone::UTC))
        {
            entry.error("url", why);
        }
        Some(url)
    }

    pub fn is_by_day(&self) -> bool {
        ["{date", "{next_date"].iter().any(|start| self.template.reveal().contains(start))
    }

    /// The token, unless the URL has a place for it.
    pub fn bearer(&self) -> Option<&Secret> {
        self.token.as_ref().filter(|_| !self.template.reveal().contains("{token}"))
    }

    /// Fills in `{token}`, `{date}` and `{next_date}`; a date may have a format: `{date:%Y%m%d}`.
    pub fn for_day(&self, midnight: &ZonedDateTime) -> Result<Secret, String> {
        const UNKNOWN: &str = "braces in a URL hold token, date, next_date or date:%Y%m%d";
        let mut parts = self.template.reveal().split('{');
        let mut url = parts.next().unwrap_or_default().to_owned();
        for part in parts {
            let (inside, rest) = part.split_once('}').ok_or(UNKNOWN)?;
            let (name, format) = inside.split_once(':').unwrap_or((inside, "%F"));
            let show =
                |day: &ZonedDateTime| jiff::fmt::strtime::format(format, day).map_err(|_| UNKNOWN);
            url += &match name {
                "token" => self.token.as_ref().map_or("", Secret::reveal).to_owned(),
                "date" => show(midnight)?,
                "next_date" => show(&midnight.tomorrow().map_err(|_| UNKNOWN)?)?,
                _ => return Err(UNKNOWN.to_owned()),
            };
            url += rest;
        }
        Ok(url.into())
    }
}

pub fn read_file(path: &Path) -> Result<Vec<u8>, String> {
    // Opening a pipe would wait for ever.
    if !path.metadata().map_err(|error| error.to_string())?.is_file() {
        return Err("it is not a regular file".to_owned());
    }
    let mut bytes = Vec::new();
    let read = File::open(path).and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes));
    match read.map_err(|error| error.to_string())? as u64 {
        ..=MAX_BYTES => Ok(bytes),
        _ => Err(format!("it is larger than {} MiB", MAX_BYTES >> 20)),
    }
}
