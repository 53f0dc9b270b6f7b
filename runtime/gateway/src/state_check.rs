//! Refuses a configuration whose plugins could not go on from their saved states.

use sitewatt_control::{PluginSpec, Problem};
use sitewatt_recorder::Blueprint;
use sitewatt_sandbox::Code;

use crate::site::Built;

/// An error for each plugin that refuses what `state(plugin, program)` gives, and may not start
/// afresh. Each that differs from `before` is started once more for this.
pub fn unreadable_states(
    built: &Built,
    before: Option<&Blueprint>,
    mut state: impl FnMut(&str, &str) -> Option<Vec<u8>>,
) -> Vec<Problem> {
    let next = &built.blueprint;
    let before = before.filter(|before| before.site == next.site && before.devices == next.devices);
    let is_as_before = |(spec, code): &&(PluginSpec, Code)| {
        let mut running = before.iter().flat_map(|before| &before.plugins);
        running.any(|(own, its)| {
            own == spec && (&its.sha256, its.limits) == (&code.sha256, code.limits)
        })
    };
    let may_start_afresh = |name: &str| {
        built.site.plugins.iter().any(|plugin| plugin.spec.name == name && plugin.may_start_afresh)
    };
    let changed = next.plugins.iter().filter(|plugin| !is_as_before(plugin));
    let names = changed.map(|(spec, _)| spec.name.as_str()).filter(|name| !may_start_afresh(name));
    let problem = |name: &str| {
        let saved = state(name, built.engine.program_of(name)?)?;
        let why = built.engine.try_state(name, &saved).err()?;
        let message = format!("plugin `{name}` cannot go on from its saved state: {why}");
        Some(Problem::error(&["plugins", name, "use"], message).help(
                "give it a migration or defaults, or add `may_start_afresh = true` to set that state aside",
            ))
    };
    names.filter_map(problem).collect()
}
