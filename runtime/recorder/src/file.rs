//! A recording, and its file: the line `sitewatt recording 2`, then [`Stored`] in CBOR, gzipped.

use std::borrow::Cow;
use std::collections::BTreeMap;
use std::io::{self, BufRead, BufReader, BufWriter, Read, Write};
use std::sync::Arc;

use flate2::Compression;
use flate2::bufread::GzDecoder;
use flate2::write::GzEncoder;
use serde::{Deserialize, Serialize};
use serde_bytes::Bytes;
use sitewatt_config::{MAX_FUEL, MAX_JOB_FUEL, MAX_PLUGIN_MEMORY_BYTES};
use sitewatt_control::{Checkpoint, DeviceSpec, PluginSpec, SiteSpec};
use sitewatt_sandbox::{Code, Limits};

use crate::Blueprint;
use crate::blueprint::StartPoint;
use crate::recorder::Segment;

const MAGIC: &str = "sitewatt recording ";
/// Format 1 has the same layout. It lacks the writer's inputs, and was made under other rules.
const FORMAT: u32 = 2;
const MAX_UNPACKED_BYTES: u64 = 512 << 20;

/// Worded to follow the file's name.
#[derive(Debug, thiserror::Error)]
pub enum Error {
    #[error("cannot be read: {0}")]
    Io(#[from] io::Error),
    #[error("is not a recording")]
    Foreign,
    #[error("is of format {0}, and this sitewatt reads up to {FORMAT}")]
    Newer(u32),
    #[error("unpacks to more than the {} MiB allowed", MAX_UNPACKED_BYTES >> 20)]
    TooLarge,
    #[error("is damaged: {0}")]
    Damaged(String),
    #[error("holds a site that cannot be started: {0}")]
    Unstartable(String),
}

pub struct Recording {
    /// Why it was saved.
    pub reason: String,
    /// The version of the sitewatt that made it.
    pub made_by: String,
    pub(crate) format: u32,
    /// The first, then that of each configuration that takes over. Never empty.
    pub(crate) start_points: Vec<Arc<StartPoint>>,
    entries: Entries,
}

enum Entries {
    Shared(Vec<Arc<Segment>>),
    Read(Vec<Vec<u8>>),
}

#[derive(Serialize, Deserialize)]
struct Stored<'a> {
    reason: Cow<'a, str>,
    made_by: Cow<'a, str>,
    /// By SHA-256.
    components: BTreeMap<Cow<'a, str>, Cow<'a, Bytes>>,
    #[serde(rename = "outsets")]
    start_points: Vec<StoredStartPoint<'a>>,
    entries: Vec<Cow<'a, Bytes>>,
}

#[derive(Serialize, Deserialize)]
struct StoredStartPoint<'a> {
    site: Cow<'a, SiteSpec>,
    devices: Cow<'a, [DeviceSpec]>,
    plugins: Vec<StoredPlugin<'a>>,
    checkpoint: Cow<'a, Checkpoint>,
}

#[derive(Serialize, Deserialize)]
struct StoredPlugin<'a> {
    spec: Cow<'a, PluginSpec>,
    sha256: Cow<'a, str>,
    fuel: u64,
    job_fuel: u64,
    memory_bytes: u64,
}

type Components = BTreeMap<String, Arc<Cow<'static, [u8]>>>;

impl Recording {
    /// Only the first segment's checkpoint is needed, since a replay runs on through the others.
    pub(crate) fn of(segments: Vec<Arc<Segment>>, reason: &str) -> Self {
        let first = segments.iter().take(1).map(|segment| &segment.start_points[0]);
        let swaps = segments.iter().flat_map(|segment| &segment.start_points[1..]);
        Self {
            reason: reason.to_owned(),
            made_by: env!("CARGO_PKG_VERSION").to_owned(),
            format: FORMAT,
            start_points: first.chain(swaps).cloned().collect(),
            entries: Entries::Shared(segments),
        }
    }

    pub fn site(&self) -> &SiteSpec {
        &self.start_points[0].blueprint.site
    }

    /// How often the configuration changed.
    pub fn swaps(&self) -> usize {
        self.start_points.len() - 1
    }

    /// The whole name of every channel of any of its configurations, each once.
    pub fn channels(&self) -> Vec<&str> {
        let mut seen = std::collections::HashSet::new();
        let all =
            self.start_points.iter().flat_map(|start_point| start_point.checkpoint.channels());
        all.filter(|name| seen.insert(*name)).collect()
    }

    /// In pieces, none of which ends within an entry.
    pub(crate) fn entries(&self) -> Vec<&[u8]> {
        match &self.entries {
            Entries::Shared(segments) => segments.iter().map(|s| &*s.entries).collect(),
            Entries::Read(pieces) => pieces.iter().map(Vec::as_slice).collect(),
        }
    }

    pub fn write(&self, mut out: impl Write) -> io::Result<()> {
        let code = self.start_points.iter().flat_map(|start_point| &start_point.blueprint.plugins);
        let stored = Stored {
            reason: Cow::from(&self.reason),
            made_by: Cow::from(&self.made_by),
            components: code
                .map(|(_, code)| {
                    (Cow::from(&code.sha256), Cow::Borrowed(Bytes::new(&code.component)))
                })
                .collect(),
            start_points: self
                .start_points
                .iter()
                .map(|start_point| StoredStartPoint::of(start_point))
                .collect(),
            entries: self.entries().into_iter().map(|e| Cow::Borrowed(Bytes::new(e))).collect(),
        };
        writeln!(out, "{MAGIC}{}", self.format)?;
        let mut packer = BufWriter::new(GzEncoder::new(out, Compression::default()));
        ciborium::into_writer(&stored, &mut packer).map_err(|error| match error {
            ciborium::ser::Error::Io(error) => error,
            ciborium::ser::Error::Value(why) => io::Error::other(why),
        })?;
        packer.into_inner()?.finish()?.flush()
    }

    pub fn read(file: impl Read) -> Result<Self, Error> {
        let mut file = BufReader::new(file);
        let mut line = Vec::new();
        (&mut file).take(64).read_until(b'\n', &mut line)?;
        let format = str::from_utf8(&line).ok().and_then(|line| line.strip_prefix(MAGIC));
        let format = match format.and_then(|format| format.trim().parse().ok()) {
            Some(known @ 1..=FORMAT) => known,
            Some(newer) if newer > FORMAT => return Err(Error::Newer(newer)),
            _ => return Err(Error::Foreign),
        };
        // Unpacking it all first has gzip's checksum vouch for what is then parsed.
        let mut bytes = Vec::new();
        let unpacked = GzDecoder::new(file).take(MAX_UNPACKED_BYTES + 1).read_to_end(&mut bytes);
        if unpacked.map_err(|why| Error::Damaged(why.to_string()))? as u64 > MAX_UNPACKED_BYTES {
            return Err(Error::TooLarge);
        }
        let stored: Stored =
            ciborium::from_reader(&*bytes).map_err(|why| Error::Damaged(why.to_string()))?;
        if stored.start_points.is_empty() {
            return Err(Error::Damaged("it holds no configuration".to_owned()));
        }
        let components: Components = (stored.components.into_iter())
            .map(|(sha256, bytes)| (sha256.into(), Arc::new(bytes.into_owned().into_vec().into())))
            .collect();
        let start_points =
            stored.start_points.into_iter().map(|start_point| start_point.revive(&components));
        Ok(Self {
            reason: stored.reason.into(),
            made_by: stored.made_by.into(),
            format,
            start_points: start_points.collect::<Result<_, _>>()?,
            entries: Entries::Read(
                stored.entries.into_iter().map(|piece| piece.into_owned().into_vec()).collect(),
            ),
        })
    }
}

impl<'a> StoredStartPoint<'a> {
    fn of(StartPoint { blueprint, checkpoint }: &'a StartPoint) -> Self {
        let plugin = |(spec, code): &'a (PluginSpec, Code)| {
            let Limits { fuel, job_fuel, memory_bytes } = code.limits;
            let (spec, sha256) = (Cow::Borrowed(spec), Cow::from(&code.sha256));
            StoredPlugin { spec, sha256, fuel, job_fuel, memory_bytes }
        };
        Self {
            site: Cow::Borrowed(&blueprint.site),
            devices: Cow::Borrowed(&blueprint.devices),
            plugins: blueprint.plugins.iter().map(plugin).collect(),
            checkpoint: Cow::Borrowed(checkpoint),
        }
    }

    fn revive(self, components: &Components) -> Result<Arc<StartPoint>, Error> {
        let plugin = |stored: StoredPlugin| {
            let lost = || Error::Damaged(format!("plugin {:?} has no code", stored.spec.name));
            let component = components.get(&*stored.sha256).ok_or_else(lost)?.clone();
            // A recording may allow a plugin no more than a site file can.
            let limits = Limits {
                fuel: stored.fuel.min(MAX_FUEL),
                job_fuel: stored.job_fuel.min(MAX_JOB_FUEL),
                memory_bytes: stored.memory_bytes.min(MAX_PLUGIN_MEMORY_BYTES),
            };
            Ok((stored.spec.into_owned(), Code { sha256: stored.sha256.into(), component, limits }))
        };
        let blueprint = Arc::new(Blueprint {
            site: self.site.into_owned(),
            devices: self.devices.into_owned(),
            plugins: self.plugins.into_iter().map(plugin).collect::<Result<_, Error>>()?,
        });
        Ok(Arc::new(StartPoint { blueprint, checkpoint: self.checkpoint.into_owned() }))
    }
}
