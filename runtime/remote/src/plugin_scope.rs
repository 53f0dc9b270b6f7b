//! What shows only once a site is built: which controls a pushed plugin has, and whom it feeds.

use sitewatt_control::{PluginView, Role, Snapshot};

use crate::party::any_covers;
use crate::{Overlay, Party, Refusal};

impl Overlay {
    /// `site` is the site as it would run with this overlay.
    pub fn check_plugin_scope(&self, party: &Party, site: &Snapshot) -> Result<(), Refusal> {
        site.plugins.iter().try_for_each(|plugin| self.check_plugin(party, plugin))
    }

    fn has_code_in(&self, plugin: &str) -> bool {
        self.sets(&["plugins", plugin, "use"])
    }

    fn check_plugin(&self, party: &Party, plugin: &PluginView) -> Result<(), Refusal> {
        let name = plugin.name.as_str();
        let sets = |key: &str| self.sets(&["plugins", name, key]);
        if (sets("use") || sets("priority")) && plugin.priority > party.max_priority {
            let reason = format!(
                "{} is above this party's `max_priority` of {}",
                plugin.priority, party.max_priority
            );
            return Err(Refusal::at(&format!("plugins.{name}.priority"), reason));
        }
        for port in &plugin.ports {
            let key = ["plugins", name, "bind", &port.name];
            for channel in &port.channels {
                let parts: Vec<_> = channel.split('.').collect();
                // Ports follow each other, so one binding can move them all.
                let steered = port.role == Role::Control && (sets("use") || sets("bind"));
                let fed = port.role == Role::Input
                    && !self.has_code_in(name)
                    && self.installed.iter().any(|own| own == parts[0]);
                let reason = if steered && !any_covers(&party.may_control, &parts) {
                    format!("{channel} is outside `may_control`")
                } else if fed && !any_covers(&party.may_set, &key) {
                    format!("`{name}` would read {channel}, and its binding is outside `may_set`")
                } else {
                    continue;
                };
                return Err(Refusal::at(&key.join("."), reason));
            }
        }
        Ok(())
    }
}
