//! Says what changed between two configurations. It names things and never shows a value.

use crate::Site;

pub fn differences(old: &Site, new: &Site) -> Vec<String> {
    let tables = [
        ("site", old.spec != new.spec || old.save_interval != new.save_interval),
        ("mqtt", old.mqtt != new.mqtt),
        ("http", old.http != new.http),
        ("recorder", old.recorder != new.recorder),
        ("remote", old.remote != new.remote),
    ];
    let changed = tables.into_iter().filter(|&(_, changed)| changed);
    let mut found: Vec<_> = changed.map(|(table, _)| format!("[{table}] changed")).collect();
    found.extend(among("device", &old.devices, &new.devices, |device| &device.spec.name));
    found.extend(among("plugin", &old.plugins, &new.plugins, |plugin| &plugin.spec.name));
    found
}

fn among<T: PartialEq>(noun: &str, old: &[T], new: &[T], name: fn(&T) -> &String) -> Vec<String> {
    let position = |list: &[T], item: &T| list.iter().position(|other| name(other) == name(item));
    let removed = old.iter().filter(|item| position(new, item).is_none());
    let others = new.iter().filter_map(|item| match position(old, item) {
        None => Some((item, "added")),
        Some(index) => (old[index] != *item).then_some((item, "changed")),
    });
    let all = others.chain(removed.map(|item| (item, "removed")));
    all.map(|(item, verb)| format!("{noun} {} {verb}", name(item))).collect()
}
