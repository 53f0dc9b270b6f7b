//! The overlays in the ledger, each checked against the owner's file as if it were new.

use super::{OwnerFile, Remote};
use crate::{KeptPush, Overlay, Push, Refusal, Signed};

impl Remote {
    /// For each party that has an overlay, or one that may return: that overlay, or why this file
    /// does not allow it.
    pub fn overlays_on(&self, owner: &OwnerFile) -> Vec<(String, Result<Overlay, Refusal>)> {
        let accounts = self.ledger.accounts.iter();
        let kept = accounts.filter_map(|(name, account)| {
            let suspended = || account.suspended.as_ref()?.under(owner);
            Some((name, account.active.as_ref().or_else(suspended)?))
        });
        kept.map(|(name, kept)| (name.clone(), self.readmit(name, kept, owner))).collect()
    }

    pub fn overlays_in_force(&self) -> Vec<Overlay> {
        let accounts = self.ledger.accounts.iter();
        let active = accounts.filter_map(|(name, account)| Some((name, account.active.as_ref()?)));
        active.filter_map(|(name, kept)| self.readmit(name, kept, &self.owner).ok()).collect()
    }

    fn readmit(&self, name: &str, kept: &KeptPush, owner: &OwnerFile) -> Result<Overlay, Refusal> {
        let party =
            owner.party(name).ok_or_else(|| Refusal::new("the owner has removed this party"))?;
        let push =
            Push::verify(kept.message.as_bytes(), &[&party.keys[..], &party.former_keys].concat())?;
        let overlay = Overlay::admit(&push, party, &owner.source, &self.components)?;
        let beneath = overlay.beneath(&owner.source);
        let differs = beneath.iter().zip(&kept.beneath).map(|(now, then)| now != then);
        let edited = overlay.keys().zip(differs).find(|(_, differs)| *differs);
        match edited.map(|(key, _)| key.join(".")) {
            Some(key) => Err(Refusal::at(&key, "the owner has changed this")),
            None => Ok(overlay),
        }
    }
}
