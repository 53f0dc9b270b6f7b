//! How one channel's value is made of registers.

mod encoding;

use std::{ops::Range, sync::Arc};

use serde::Serialize;
use sitewatt_config::{Device, Section};
use tokio_modbus::Request;

use crate::modbus::field::{Field, Layout};

#[derive(Clone, Copy, Debug, PartialEq, Eq, PartialOrd, Ord, Serialize)]
#[serde(rename_all = "lowercase")]
pub enum Table {
    Holding,
    Input,
    Coil,
    Discrete,
}

impl Table {
    const ALL: [(&str, Self); 4] = [
        ("holding", Self::Holding),
        ("input", Self::Input),
        ("coil", Self::Coil),
        ("discrete", Self::Discrete),
    ];

    pub(super) fn read(section: &mut Section<'_>) -> Option<Self> {
        section.choice("table", &Self::ALL)
    }

    pub fn name(self) -> &'static str {
        Self::ALL[self as usize].0
    }

    pub(super) fn request(self, span: &Range<usize>) -> Request<'static> {
        let (address, count) = (span.start as u16, span.len() as u16);
        match self {
            Self::Holding => Request::ReadHoldingRegisters(address, count),
            Self::Input => Request::ReadInputRegisters(address, count),
            Self::Coil => Request::ReadCoils(address, count),
            Self::Discrete => Request::ReadDiscreteInputs(address, count),
        }
    }
}

#[derive(Clone)]
pub(super) struct Channel {
    pub name: Arc<str>,
    pub table: Table,
    pub field: Field,
    scale: f64,
    offset: f64,
    /// A register that holds a power of ten.
    exponent: Option<Field>,
    /// A register, and its bit that says that the value is negative.
    sign: Option<(Field, u32)>,
    /// The lowest and the highest bit that count.
    bits: Option<[u32; 2]>,
    absent: Vec<u64>,
    /// Makes a flag of a state.
    one_of: Option<Vec<f64>>,
}

impl Channel {
    pub fn read(
        name: String,
        mut entry: Section<'_>,
        layout: Layout,
        table: Table,
        invert: bool,
    ) -> Option<Self> {
        let has_unit = entry.has("unit");
        let table = Table::read(&mut entry).unwrap_or(table);
        let field = Field::read(&mut entry, layout, "u16");
        let width = field.map_or(64, |field| field.width());
        if table >= Table::Coil && field.is_some() && width > 16 {
            entry.error("type", "a coil or a discrete input is one bit, and has no type");
        }
        let scale = entry.number("scale", -1e12..=1e12).unwrap_or(1.0);
        if scale == 0.0 {
            entry.error("scale", "`scale` cannot be 0");
        }
        // Older maps have a phase's power as a channel of their own, which has a unit and its own sign.
        let is_of_phase = name.starts_with("power_l") && !has_unit;
        let directed = matches!(&*name, "power" | "reactive_power")
            || name.starts_with("current")
            || is_of_phase;
        let flipped = entry.get("invert").unwrap_or(false) != (invert && directed);
        let offset = entry.number("offset", -1e12..=1e12).unwrap_or(0.0);
        let exponent = layout.register(&mut entry, "scale_address", true);
        let sign = entry.table("negative_if").and_then(|mut sign| {
            let register = layout.register(sign.need("address", "0"), "address", false);
            let bit = sign.need("bit", "0").integer("bit", 0..=15);
            sign.finish();
            register.zip(bit.map(|bit| bit as u32))
        });
        let bits = entry.get("bit").map(|bit| [bit, bit]).or(entry.get::<[u32; 2]>("bits"));
        if bits.is_some_and(|[low, high]| low > high || high >= width) {
            entry.error(
                if bits.is_some_and(|[low, high]| low == high) { "bit" } else { "bits" },
                format!("bits run from 0 up to {}", width - 1),
            );
        }
        let absent = entry.get::<Vec<i64>>("absent");
        let one_of = entry.get("one_of");
        for key in Device::CHANNEL_KEYS {
            entry.value(key);
        }
        entry.finish();
        let (field, bits) = (field?, bits.filter(|[low, high]| low <= high && *high < width));
        let pattern = |number: i64| number.cast_unsigned() & (u64::MAX >> (64 - width));
        let absent = absent.map(|listed| listed.into_iter().map(pattern).collect());
        let absent =
            absent.unwrap_or_else(|| Vec::from_iter(bits.is_none().then(|| field.sentinel())));
        let [scale, offset] = [scale, offset].map(|x| if flipped { -x } else { x });
        Some(Self {
            name: name.into(),
            table,
            field,
            scale,
            offset,
            exponent,
            sign,
            bits,
            absent,
            one_of,
        })
    }

    /// All that must be read in one request, so that it is of one instant.
    pub fn span(&self) -> Range<usize> {
        let others = [self.exponent, self.sign.map(|(field, _)| field)].into_iter().flatten();
        others.fold(self.field.span(), |all, other| {
            all.start.min(other.span().start)..all.end.max(other.span().end)
        })
    }

    /// From the reply to a request that began at `start`.
    pub fn value(&self, start: usize, words: &[u16]) -> Option<f64> {
        let bits_of = |field: &Field| {
            Some(field.bits(words.get(field.span().start - start..field.span().end - start)?))
        };
        let bits = bits_of(&self.field).filter(|bits| !self.absent.contains(bits))?;
        let mut number = match self.bits {
            Some([low, high]) => (bits >> low & u64::MAX >> (63 - (high - low))) as f64,
            None if self.table >= Table::Coil => f64::from(bits != 0),
            None => self.field.number(bits),
        };
        if let Some(states) = &self.one_of {
            return Some(f64::from(states.contains(&number)));
        }
        if let Some(field) = &self.exponent {
            let exponent =
                Some(field.number(bits_of(field)?)).filter(|power| power.abs() <= 10.0)?;
            number = scaled(number, 10f64.powi(exponent as i32));
        }
        if let Some((field, bit)) = &self.sign
            && bits_of(field)? >> bit & 1 == 1
        {
            number = -number.abs();
        }
        // A lifetime counter reads 0 while its inverter wakes.
        let notch = number == 0.0 && &*self.name == "energy";
        Some(scaled(number, self.scale) + self.offset + 0.0)
            .filter(|value| value.is_finite() && !notch)
    }
}

/// Divides where it can: 0.1 has no exact form, so 3 x 0.1 is not 0.3.
fn scaled(number: f64, scale: f64) -> f64 {
    let divisor = (1.0 / scale).round();
    if divisor != 0.0 && (divisor * scale - 1.0).abs() < 1e-12 {
        number / divisor
    } else {
        number * scale
    }
}
