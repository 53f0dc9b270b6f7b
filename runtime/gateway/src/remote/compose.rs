//! The owner's file with overlays on it.

use sitewatt_config::{Finding, Override, Source};
use sitewatt_remote::{Kept, Overlay, Party, Push, Refusal, Signed};

use super::Remote;
use crate::plugins::PluginLoader;
use crate::site::{self, Built, Devices};

pub struct Fitted {
    pub base: Source,
    pub built: Built,
    /// As they were when the overlays were checked.
    pub parties: Vec<Party>,
    /// The parties whose overlays no longer fit.
    pub dropped: Vec<(String, Refusal)>,
}

impl Remote {
    /// `built` is the owner's file by itself. Each overlay is checked as if it were new.
    pub fn fit(&self, base: Source, mut built: Built, loader: &mut PluginLoader) -> Fitted {
        let parties = built.parties.clone();
        let (mut standing, mut dropped) = (Vec::new(), Vec::new());
        for (name, kept) in self.active() {
            let outcome = self.readmit(name, kept, &parties, &base).and_then(|overlay| {
                let with = [standing.clone(), vec![overlay]].concat();
                Ok((compose(&base, &with, &parties, loader)?, with))
            });
            match outcome {
                Ok(with) => (built, standing) = with,
                Err(why) => dropped.push((name.clone(), why)),
            }
        }
        Fitted { base, built, parties, dropped }
    }

    /// The site with `overlay` in place of its party's present one.
    pub(super) fn candidate(
        &self,
        overlay: &Overlay,
        loader: &mut PluginLoader,
    ) -> Result<Built, Refusal> {
        let others = self.active().filter(|(name, _)| **name != overlay.party);
        let others = others
            .filter_map(|(name, kept)| self.readmit(name, kept, &self.parties, &self.base).ok());
        compose(
            &self.base,
            &others.chain([overlay.clone()]).collect::<Vec<_>>(),
            &self.parties,
            loader,
        )
    }

    /// What the overlays in force set.
    pub fn overrides(&self) -> Vec<Override> {
        let readmit =
            |(name, kept): (&String, _)| self.readmit(name, kept, &self.parties, &self.base);
        let overlays: Vec<_> = self.active().flat_map(readmit).collect();
        overlays.iter().flat_map(Overlay::overrides).collect()
    }

    fn active(&self) -> impl Iterator<Item = (&String, &Kept)> {
        self.ledger
            .accounts
            .iter()
            .filter_map(|(name, account)| Some((name, account.active.as_ref()?)))
    }

    fn readmit(
        &self,
        name: &str,
        kept: &Kept,
        parties: &[Party],
        base: &Source,
    ) -> Result<Overlay, Refusal> {
        let party = parties
            .iter()
            .find(|party| party.name == name)
            .ok_or_else(|| Refusal::new("the owner has removed this party"))?;
        let push = Push::verify(kept.message.as_bytes(), &party.keys)?;
        let overlay = Overlay::admit(&push, party, base, &self.folder.components())?;
        let beneath = overlay.beneath(base);
        let edited = overlay
            .keys()
            .zip(beneath.iter().zip(&kept.beneath))
            .find(|(_, (now, then))| now != then);
        match edited.map(|(key, _)| key.join(".")) {
            Some(key) => Err(Refusal::at(&key, "the owner has changed this")),
            None => Ok(overlay),
        }
    }
}

/// The last overlay is the one that is blamed for a clash.
fn compose(
    base: &Source,
    overlays: &[Overlay],
    parties: &[Party],
    loader: &mut PluginLoader,
) -> Result<Built, Refusal> {
    if let Some((last, others)) = overlays.split_last() {
        others.iter().try_for_each(|other| last.check_beside(other))?;
    }
    let source = base.beneath(overlays.iter().flat_map(Overlay::overrides).collect());
    let source = source.map_err(|why| Refusal::new(why.to_string()))?;
    let built = site::build(&source, Devices::Real, loader).map_err(|found| first_error(&found))?;
    let snapshot = built.engine.snapshot();
    for (overlay, party) in
        overlays.iter().filter_map(|o| Some((o, parties.iter().find(|p| p.name == o.party)?)))
    {
        overlay.check_powers(party, &snapshot)?;
    }
    Ok(built)
}

fn first_error(findings: &[Finding]) -> Refusal {
    let Some(Finding { key, message, help, .. }) = site::errors(findings).next() else {
        return Refusal::new("the site could not be started");
    };
    Refusal::at(
        key,
        help.as_ref().map_or_else(|| message.clone(), |help| format!("{message}; {help}")),
    )
}
