//! A device's channels that are series, such as a tariff's prices.

use sitewatt_control::{ChannelId, DeviceSpec, Engine, Input as EngineInput};

use super::visible_series::{Slots, VisibleSeries};
use crate::environment::{ordinary_price, source};
use crate::events::Timeline;
use crate::input::{Input, InputError, Key, Quantity};
use crate::time::{Micros, micros};

pub struct SeriesChannel {
    channel: ChannelId,
    visible: VisibleSeries,
    /// The price that it shows, which events may set.
    price: Option<Quantity>,
    /// An unchanged series is given again only this often, to keep it fresh.
    refresh: Micros,
    refresh_due: Micros,
}

impl SeriesChannel {
    /// Those of `spec` for which there are values. The device is read every `poll`.
    pub fn all_of(
        spec: &DeviceSpec,
        poll: Micros,
        engine: &Engine,
        all: &[DeviceSpec],
        input: &Input,
    ) -> Result<Vec<Self>, InputError> {
        let mut channels = Vec::new();
        for read in spec.reads.iter().filter(|read| read.series) {
            let price = Quantity::ALL.into_iter().find(|quantity| quantity.name() == read.name);
            let track = (input.track(&Key::Channel(format!("{}.{}", spec.name, read.name))))
                .or_else(|| input.track(&source(input, all, price?)?));
            let slots = match track {
                Some(track) => Some(Slots::Column(Box::new(track))),
                None => price.and_then(ordinary_price).map(|flat| Slots::flat(flat, input.start)),
            };
            if let Some((channel, slots)) = engine.channel(&spec.name, &read.name).zip(slots) {
                let (visible, refresh) = (VisibleSeries::new(slots)?, micros(read.max_age) - poll);
                channels.push(Self { channel, visible, price, refresh, refresh_due: Micros::MIN });
            }
        }
        Ok(channels)
    }

    /// Gives the engine the series, if it has changed or would soon be too old.
    pub fn update(
        &mut self,
        engine: &mut Engine,
        events: &Timeline,
        time: Micros,
        now_s: f64,
    ) -> Result<(), InputError> {
        if !self.visible.advance(time)? && time < self.refresh_due {
            return Ok(());
        }
        self.refresh_due = time + self.refresh;
        let mut slots = self.visible.series();
        if let Some(price) = self.price {
            slots = events.announce(price, slots);
        }
        let series = EngineInput::Series { channel: self.channel, slots, sampled_s: now_s };
        engine.apply(series).map_err(InputError)
    }
}
