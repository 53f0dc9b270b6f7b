//! An overlay's file, with each `.wasm` file that it names replaced by that file's hash.

use std::collections::BTreeMap;
use std::path::Path;

use sitewatt_control::sha256;
use sitewatt_remote::{Component, topics};
use sitewatt_sandbox::MAX_COMPONENT_BYTES;
use toml_edit::{DocumentMut, Item};

use crate::exit::BadInput;

pub struct OverlayFile {
    pub overlay: String,
    /// By hash.
    components: BTreeMap<String, Vec<u8>>,
}

impl OverlayFile {
    pub fn read(path: &Path) -> Result<Self, BadInput> {
        let unreadable =
            |path: &Path, why: String| BadInput(format!("cannot read {}: {why}", path.display()));
        let text = sitewatt_config::read_text(path).map_err(|why| unreadable(path, why))?;
        // What the gateways would refuse as TOML is not sent.
        sitewatt_config::parse_toml(&text).map_err(|why| unreadable(path, why))?;
        let mut document: DocumentMut =
            text.parse().map_err(|why: toml_edit::TomlError| unreadable(path, why.to_string()))?;
        let mut components = BTreeMap::new();
        let plugins = document.as_table_mut().get_mut("plugins").and_then(Item::as_table_like_mut);
        for (_, plugin) in plugins.into_iter().flat_map(|plugins| plugins.iter_mut()) {
            let Some(used) = plugin.as_table_like_mut().and_then(|plugin| plugin.get_mut("use"))
            else {
                continue;
            };
            let Some(name) = used.as_str().filter(|name| name.to_lowercase().ends_with(".wasm"))
            else {
                continue;
            };
            let file = path.with_file_name("").join(name);
            if file.metadata().is_ok_and(|file| file.len() > MAX_COMPONENT_BYTES) {
                return Err(unreadable(
                    &file,
                    format!("it is larger than {} MiB", MAX_COMPONENT_BYTES >> 20),
                ));
            }
            let bytes = std::fs::read(&file).map_err(|why| unreadable(&file, why.to_string()))?;
            *used = toml_edit::value(format!("sha256:{}", sha256(&bytes)));
            components.insert(sha256(&bytes), bytes);
        }
        Ok(Self { overlay: document.to_string(), components })
    }

    pub fn plugins(&self) -> Vec<Component> {
        self.components
            .iter()
            .map(|(sha256, bytes)| Component { sha256: sha256.clone(), bytes: bytes.len() })
            .collect()
    }

    /// The messages that carry the components.
    pub fn parts(&self, party: &str) -> Vec<(String, Vec<u8>)> {
        let parts = self.components.iter().flat_map(|(sha256, bytes)| {
            bytes
                .chunks(topics::PART_BYTES)
                .enumerate()
                .map(move |(index, part)| (topics::part(party, sha256, index), part.to_vec()))
        });
        parts.collect()
    }
}
