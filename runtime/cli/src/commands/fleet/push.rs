//! `fleet push` and `fleet undo`: what each site is to be sent.

use std::path::PathBuf;
use std::time::Duration;

use sitewatt_config::unix_s;
use sitewatt_control::sha256;
use sitewatt_remote::{MAX_MESSAGE_BYTES, Push, Replaced, Report, Signed, State, topics};
use sitewatt_uplink::Operator;

use super::overlay_file::OverlayFile;
use super::rollout::{Delivery, Rollout, RolloutArgs};
use super::target::{SenderArgs, TargetArgs, duration};
use crate::exit::BadInput;

/// For gateways whose clocks are a little behind.
const BACKDATED_S: f64 = 300.0;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
        sitewatt fleet push droop.toml --key utility.key --party utility \\\n    \
        --broker mqtts://broker.example --sites sites.txt --stages 1,10%")]
pub struct Args {
    /// The overlay, in TOML. It replaces this party's previous one
    patch: PathBuf,
    /// Run it in shadow for this long first
    #[arg(long, value_name = "TIME", value_parser = duration)]
    shadow: Option<Duration>,
    /// Only report how the set-points would have differed
    #[arg(long, requires = "shadow")]
    shadow_only: bool,
    /// End the overlay this long from now
    #[arg(long, value_name = "TIME", value_parser = duration, conflicts_with = "lapse_at")]
    lapse_after: Option<Duration>,
    /// End the overlay then, as in 2027-01-31T18:00+01:00
    #[arg(long, value_name = "DATE")]
    lapse_at: Option<jiff::Timestamp>,
    #[command(flatten)]
    sending: UndoArgs,
}

#[derive(clap::Args)]
pub struct UndoArgs {
    #[command(flatten)]
    sender: SenderArgs,
    /// How long a site that is offline may still take it
    #[arg(long, value_name = "TIME", default_value = "7d", value_parser = duration)]
    valid_for: Duration,
    #[command(flatten)]
    pace: RolloutArgs,
    #[command(flatten)]
    target: TargetArgs,
}

/// What the broker holds of one site.
struct RetainedPush {
    message: Vec<u8>,
    push: Option<Push>,
    report: Option<Report>,
}

impl RetainedPush {
    /// Whether the site has refused or ended the push that the broker holds.
    fn was_refused_or_ended(&self) -> bool {
        self.report.as_ref().is_some_and(|report| {
            report.digest == sha256(&self.message)
                && !matches!(report.state, State::Applied | State::Received | State::Shadowing)
        })
    }

    /// The overlay that is in force, or about to be.
    fn last_good_overlay(&self) -> Option<Replaced> {
        let Some(push) = self.push.clone() else { return Some(Replaced::default()) };
        match self.report.as_ref().filter(|_| self.was_refused_or_ended()) {
            Some(report) if report.active_version.is_none() => Some(Replaced::default()),
            Some(_) => push.replaces,
            None => Some(Replaced {
                overlay: push.overlay,
                lapses_at: push.lapses_at,
                plugins: push.plugins,
            }),
        }
    }
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let patch = OverlayFile::read(&args.patch)?;
    let lapses_at = args
        .lapse_at
        .map(|time| time.as_second() as f64)
        .or(args.lapse_after.map(|time| unix_s() + time.as_secs_f64()));
    if lapses_at.is_some_and(|end| end <= unix_s()) {
        return Err(BadInput("the overlay would have lapsed already".into()).into());
    }
    let (shadow_s, shadow_only) = (args.shadow.map(|time| time.as_secs_f64()), args.shadow_only);
    let push = Push {
        overlay: patch.overlay.clone(),
        plugins: patch.plugins(),
        lapses_at,
        shadow_s,
        shadow_only,
        ..Push::default()
    };
    args.sending.send(patch.parts(&args.sending.sender.party), |_| Ok(push.clone()))
}

pub fn undo(args: UndoArgs) -> anyhow::Result<()> {
    args.send(Vec::new(), |retained| {
        let before = retained
            .push
            .as_ref()
            .ok_or("the broker holds no push of this key to undo")?
            .replaces
            .clone();
        let before = before.ok_or("its latest push does not say what it replaced")?;
        let Replaced { overlay, lapses_at, plugins } = Some(before)
            .filter(|before| before.lapses_at.is_none_or(|end| end > unix_s()))
            .unwrap_or_default();
        Ok(Push { overlay, lapses_at, plugins, ..Push::default() })
    })
}

impl UndoArgs {
    fn send(
        &self,
        parts: Vec<(String, Vec<u8>)>,
        compose: impl Fn(&RetainedPush) -> Result<Push, &'static str>,
    ) -> anyhow::Result<()> {
        let (key, sites, party) = (self.sender.key()?, self.target.sites()?, &self.sender.party);
        let mut operator: Operator = self.target.connect()?;
        let filters = sites
            .iter()
            .flat_map(|site| [topics::desired(site, party), topics::reported(site, party)]);
        let mut stored =
            operator.subscribe(&filters.collect::<Vec<_>>()).map_err(anyhow::Error::msg)?;
        let (now, mut deliveries) = (unix_s(), Vec::new());
        for site in sites {
            let message = stored.remove(&topics::desired(&site, party)).unwrap_or_default();
            // Only what this key has signed for this site is ever signed again.
            let push = Push::verify(&message, &[key.public()])
                .ok()
                .filter(|push| (&push.site, &push.party) == (&site, party));
            let report = stored
                .get(&topics::reported(&site, party))
                .and_then(|report| serde_json::from_slice(report).ok());
            let retained = RetainedPush { message, push, report };
            let push = Push {
                party: party.clone(),
                version: retained
                    .push
                    .as_ref()
                    .map_or(0, |push| push.version.saturating_add(1))
                    .max((now * 1000.0) as u64),
                valid_from: (now - BACKDATED_S).floor(),
                valid_until: (now + self.valid_for.as_secs_f64()).ceil(),
                replaces: retained.last_good_overlay(),
                site: site.clone(),
                ..compose(&retained)
                    .map_err(|why| anyhow::anyhow!("{site}: {why}; nothing was sent"))?
            };
            let message = push.sign(&key).into_bytes();
            if message.len() > MAX_MESSAGE_BYTES {
                return Err(BadInput(format!(
                    "with the one that it replaces, the overlay is larger than {} KiB",
                    MAX_MESSAGE_BYTES >> 10
                ))
                .into());
            }
            let last_good =
                if retained.was_refused_or_ended() { Vec::new() } else { retained.message };
            deliveries.push(Delivery::new(site, &push, message, last_good));
        }
        Rollout { operator, party, parts, timeout: self.sender.timeout }.run(deliveries, &self.pace)
    }
}
