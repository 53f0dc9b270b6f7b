//! Builds the owner's file with overlays on it.

use sitewatt_config::{Finding, Source};
use sitewatt_remote::{Overlay, OwnerFile, Refusal};

use super::signals;
use crate::plugins::PluginLoader;
use crate::running_site::build_catching_panics;
use crate::site::{self, Built};

/// The owner's file with those overlays that still fit it.
pub struct Fitted {
    pub owner: OwnerFile,
    pub built: Built,
    /// The parties whose overlays no longer fit.
    pub dropped: Vec<(String, Refusal)>,
}

/// `built` is `source` by itself.
pub fn owner_file(source: Source, built: &Built) -> OwnerFile {
    OwnerFile {
        source,
        site_id: built.site.spec.id.clone(),
        parties: built.parties.clone(),
        signals: signals::channels(&built.site),
    }
}

/// `built` is the owner's file by itself, and `overlays` are by party. They are added one by one,
/// so a misfit goes alone.
pub fn fit(
    owner: OwnerFile,
    overlays: Vec<(String, Result<Overlay, Refusal>)>,
    mut built: Built,
    loader: &mut PluginLoader,
) -> Fitted {
    let (mut standing, mut dropped) = (Vec::new(), Vec::new());
    for (party, overlay) in overlays {
        let outcome = overlay.and_then(|overlay| {
            let with = [standing.clone(), vec![overlay]].concat();
            Ok((compose(&owner, &with, loader)?, with))
        });
        match outcome {
            Ok(with) => (built, standing) = with,
            Err(why) => dropped.push((party, why)),
        }
    }
    Fitted { owner, built, dropped }
}

/// The last overlay is the one that is blamed for a clash.
pub fn compose(
    owner: &OwnerFile,
    overlays: &[Overlay],
    loader: &mut PluginLoader,
) -> Result<Built, Refusal> {
    if let Some((last, others)) = overlays.split_last() {
        others.iter().try_for_each(|other| last.check_beside(other))?;
    }
    let source = owner.source.beneath(overlays.iter().flat_map(Overlay::overrides).collect());
    let source = source.map_err(|why| Refusal::new(why.to_string()))?;
    let built = build_catching_panics(&source, loader).map_err(|found| first_error(&found))?;
    let snapshot = built.engine.snapshot();
    for overlay in overlays {
        if let Some(party) = owner.party(&overlay.party) {
            overlay.check_plugin_scope(party, &snapshot)?;
        }
    }
    Ok(built)
}

pub fn first_error(findings: &[Finding]) -> Refusal {
    let Some(Finding { key, message, help, .. }) = site::errors(findings).next() else {
        return Refusal::new("the site could not be started");
    };
    Refusal::at(
        key,
        help.as_ref().map_or_else(|| message.clone(), |help| format!("{message}; {help}")),
    )
}
