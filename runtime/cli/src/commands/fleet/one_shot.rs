//! Sends a command to each site, and prints what each makes of it.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::Instant;

use sitewatt_config::unix_s;
use sitewatt_remote::{Outcome, Signed, State, topics};
use sitewatt_uplink::Heard;

use super::target::{SenderArgs, TargetArgs, name};
use crate::commands::table::printable;

#[derive(clap::Args)]
pub struct OneShotArgs {
    /// The command's id, which a site obeys once [default: from the party and the time]
    #[arg(long, value_parser = name)]
    id: Option<String>,
    #[command(flatten)]
    sender: SenderArgs,
    #[command(flatten)]
    target: TargetArgs,
}

/// What each message says of itself.
pub struct Heading {
    pub site: String,
    pub party: String,
    pub id: String,
    pub issued: f64,
}

impl OneShotArgs {
    /// `noun` is what an error calls the message.
    pub fn send<M: Signed>(self, noun: &str, message: impl Fn(Heading) -> M) -> anyhow::Result<()> {
        let (key, sites, issued) = (self.sender.key()?, self.target.sites()?, unix_s());
        let party = &self.sender.party;
        let id = self.id.unwrap_or_else(|| format!("{party:.40}-{:.0}", issued * 1e6));
        let mut operator = self.target.connect()?;
        let mut open: BTreeMap<_, _> =
            sites.iter().map(|site| (topics::result(site, &id), site)).collect();
        operator
            .subscribe(&open.keys().cloned().collect::<Vec<_>>())
            .map_err(anyhow::Error::msg)?;
        let messages = sites.iter().map(|site| {
            let heading =
                Heading { site: site.clone(), party: party.clone(), id: id.clone(), issued };
            (topics::command(site, &id), message(heading).sign(&key).into_bytes())
        });
        operator.publish(messages.collect(), false).map_err(anyhow::Error::msg)?;
        let (deadline, mut obeyed, mut out) =
            (Instant::now() + self.sender.timeout, 0, io::stdout());
        while !open.is_empty()
            && let Some(heard) = operator.next(deadline.saturating_duration_since(Instant::now()))
        {
            if let Heard::Message { topic, payload } = heard
                && let Ok(Outcome { state, reason, answer }) = serde_json::from_slice(&payload)
                && let Some(site) = open.remove(&topic)
            {
                obeyed += usize::from(state == State::Applied);
                let said = reason.or(answer).filter(|text| !text.is_empty());
                let said = said.map(|text| format!(": {}", printable(&text))).unwrap_or_default();
                writeln!(out, "{site}: {state}{said}")?;
            }
        }
        open.values().try_for_each(|site| writeln!(out, "{site}: no answer"))?;
        let (others, all) = (sites.len() - obeyed, sites.len());
        anyhow::ensure!(others == 0, "{others} of {all} sites did not take the {noun}");
        Ok(())
    }
}
