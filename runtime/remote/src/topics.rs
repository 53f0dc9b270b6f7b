//! Where messages travel. Site ids, party names and command ids hold no `/`, `+` or `#`.

/// A component travels in parts of this size, but for the last.
pub const PART_BYTES: usize = 128 << 10;

pub fn desired(site: &str, party: &str) -> String {
    format!("sitewatt/{site}/config/desired/{party}")
}

pub fn reported(site: &str, party: &str) -> String {
    format!("sitewatt/{site}/config/reported/{party}")
}

pub fn command(site: &str, id: &str) -> String {
    format!("sitewatt/{site}/command/{id}")
}

pub fn result(site: &str, id: &str) -> String {
    format!("sitewatt/{site}/command/{id}/result")
}

/// Outside `sitewatt/`, since one copy serves every site.
pub fn part(party: &str, sha256: &str, index: usize) -> String {
    format!("sitewatt-plugins/{party}/{sha256}/{index}")
}

/// The party of a push's topic, the id of a command's, or the index of a part's.
pub fn last_level(topic: &str) -> &str {
    topic.rsplit('/').next().unwrap_or_default()
}
