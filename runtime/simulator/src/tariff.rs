//! The site file's own schedules and price files, for series that no input column gives.

use sitewatt_config::{Problems, Provider, Site};
use sitewatt_series::{Feed, Origin};

use crate::environment::source;
use crate::input::{Input, InputError, Key, Quantity, Slot};
use crate::time::{DAY, seconds};

pub fn supply_series(input: &mut Input, site: &Site) -> Result<(), InputError> {
    let (specs, from, to) = (site.device_specs(), seconds(input.start), seconds(input.end + DAY));
    for device in site.devices.iter().filter(|device| device.declared.provider == Provider::Feeds) {
        for Feed { quantity, origin, recipe } in Feed::read_all(device, &Problems::default()) {
            let name = format!("{}.{quantity}", device.spec.name);
            let standard = Quantity::ALL.into_iter().find(|known| known.name() == quantity);
            let key = Key::Channel(name.clone());
            let column = standard.and_then(|standard| source(input, &specs, standard));
            if input.keys().any(|given| *given == key) || matches!(column, Some(Key::Quantity(_))) {
                input.notes.push(format!("{name} is taken from the input, not from the site file"));
                continue;
            }
            let slots = match origin {
                Origin::Schedule => recipe.schedule(from, to),
                Origin::File(path) => {
                    let slots =
                        sitewatt_series::read_file(&path).and_then(|bytes| recipe.parse(&bytes));
                    let slots =
                        slots.map_err(|why| InputError(format!("{}: {why}", path.display())))?;
                    if !slots.iter().any(|slot| slot.end > from && slot.start < seconds(input.end))
                    {
                        input
                            .notes
                            .push(format!("{} holds nothing for the input's days", path.display()));
                    }
                    slots
                }
                Origin::Url(_) | Origin::Topic(_) => continue,
            };
            let micros = |unix_s: f64| (unix_s * 1e6).round() as i64;
            let slots = slots.iter().map(|s| Slot {
                start: micros(s.start),
                end: micros(s.end),
                value: s.value,
            });
            input.supply(key, slots.collect());
        }
    }
    Ok(())
}
