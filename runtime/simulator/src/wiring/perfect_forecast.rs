//! `forecast = "perfect"`: every forecast channel shows what the input really holds.

use sitewatt_config::Site;
use sitewatt_control::{ChannelId, Engine};

use super::visible_series::{Slots, VisibleSeries};
use crate::input::{Input, InputError, Key, Quantity};
use crate::time::Micros;

#[derive(Default)]
pub struct PerfectForecast(Vec<(ChannelId, VisibleSeries)>);

impl PerfectForecast {
    pub fn new(engine: &Engine, site: &Site, input: &Input) -> Result<Self, InputError> {
        let mut shown = Vec::new();
        let has_pv = site.devices.iter().any(|d| d.spec.kind == sitewatt_control::Kind::Pv);
        for (channel, name) in engine.channels() {
            let quantity = match name.split_once('.') {
                Some((_, "load_forecast")) => Quantity::LoadPower,
                Some((_, "pv_forecast")) => Quantity::PvAvailablePower,
                _ => continue,
            };
            let slots = match input.track(&Key::Quantity(quantity)) {
                Some(track) => Slots::Column(Box::new(track)),
                None if quantity == Quantity::PvAvailablePower && has_pv => {
                    let cause = "a perfect forecast of PV needs the column pv_available_power";
                    return Err(InputError(cause.to_owned()));
                }
                None => Slots::flat(0.0, input.start),
            };
            shown.push((channel, VisibleSeries::averaged(slots)?));
        }
        Ok(Self(shown))
    }

    pub fn show(
        &mut self,
        engine: &mut Engine,
        time: Micros,
        now_s: f64,
    ) -> Result<(), InputError> {
        for (channel, series) in &mut self.0 {
            if series.advance(time)? {
                let (channel, slots) = (*channel, series.series());
                let input =
                    sitewatt_control::Input::ImposedSeries { channel, slots, sampled_s: now_s };
                engine.apply(input).map_err(InputError)?;
            }
        }
        Ok(())
    }
}
