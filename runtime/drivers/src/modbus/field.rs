//! One number in one to four registers.

use std::ops::Range;

use sitewatt_config::Section;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Form {
    Unsigned,
    Signed,
    Float,
}

const TYPES: [(&str, (Form, u16)); 8] = [
    ("u16", (Form::Unsigned, 1)),
    ("i16", (Form::Signed, 1)),
    ("u32", (Form::Unsigned, 2)),
    ("i32", (Form::Signed, 2)),
    ("u64", (Form::Unsigned, 4)),
    ("i64", (Form::Signed, 4)),
    ("f32", (Form::Float, 2)),
    ("f64", (Form::Float, 4)),
];

/// What a device's fields have in common, unless one says otherwise.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) struct Layout {
    low_word_first: bool,
    swap_bytes: bool,
    /// Added to every address.
    shift: i64,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub(crate) struct Field {
    pub address: u16,
    form: Form,
    size: u16,
    layout: Layout,
}

impl Layout {
    pub fn read(section: &mut Section<'_>) -> Self {
        let shift = section.integer("address_offset", -65535..=65535).unwrap_or(0);
        Self { shift, ..Self::default() }.overridden(section)
    }

    fn overridden(self, section: &mut Section<'_>) -> Self {
        let order = section.choice("word_order", &[("high-first", false), ("low-first", true)]);
        let swap_bytes = section.get("swap_bytes").unwrap_or(self.swap_bytes);
        Self { low_word_first: order.unwrap_or(self.low_word_first), swap_bytes, ..self }
    }

    /// A field of one register, whose address is under `key`.
    pub fn register(self, section: &mut Section<'_>, key: &str, signed: bool) -> Option<Field> {
        let address = section.integer(key, -self.shift..=65535 - self.shift)?;
        let form = if signed { Form::Signed } else { Form::Unsigned };
        Some(Field { address: (address + self.shift) as u16, form, size: 1, layout: self })
    }
}

impl Field {
    /// A signed integer with its high word first.
    pub fn signed(address: u16, size: u16) -> Self {
        Self { address, form: Form::Signed, size, layout: Layout::default() }
    }

    /// Takes `address`, `type` and the orders.
    pub fn read(entry: &mut Section<'_>, layout: Layout, default_type: &str) -> Option<Self> {
        let default = TYPES.iter().find(|(name, _)| *name == default_type).map(|(_, ty)| *ty);
        let (form, size) = entry.choice("type", &TYPES).or(default)?;
        let layout = layout.overridden(entry);
        let field =
            Self { form, size, ..layout.register(entry.need("address", "0"), "address", false)? };
        if field.span().end > 65536 {
            entry.error("address", "the field would end past the last register");
            return None;
        }
        Some(field)
    }

    pub fn span(&self) -> Range<usize> {
        usize::from(self.address)..usize::from(self.address) + usize::from(self.size)
    }

    pub fn width(&self) -> u32 {
        16 * u32::from(self.size)
    }

    fn ordered(&self, words: impl DoubleEndedIterator<Item = u16>) -> Vec<u16> {
        let words = words.map(|word| if self.layout.swap_bytes { word.swap_bytes() } else { word });
        if self.layout.low_word_first { words.rev().collect() } else { words.collect() }
    }

    /// The registers as one pattern of bits.
    pub fn bits(&self, words: &[u16]) -> u64 {
        self.ordered(words.iter().copied())
            .into_iter()
            .fold(0, |bits, word| bits << 16 | u64::from(word))
    }

    pub fn number(&self, bits: u64) -> f64 {
        match (self.form, self.size) {
            (Form::Float, 2) => f32::from_bits(bits as u32).into(),
            (Form::Float, _) => f64::from_bits(bits),
            (Form::Signed, _) => {
                ((bits << (64 - self.width())).cast_signed() >> (64 - self.width())) as f64
            }
            (Form::Unsigned, _) => bits as f64,
        }
    }

    /// The pattern that most devices use for "no value".
    pub fn sentinel(&self) -> u64 {
        match (self.form, self.size) {
            (Form::Float, 2) => f32::NAN.to_bits().into(),
            (Form::Float, _) => f64::NAN.to_bits(),
            (Form::Signed, _) => 1 << (self.width() - 1),
            (Form::Unsigned, _) => u64::MAX >> (64 - self.width()),
        }
    }

    pub fn words(&self, bits: u64) -> Vec<u16> {
        self.ordered((0..self.size).rev().map(|word| (bits >> (16 * word)) as u16))
    }

    /// `None` if it does not fit. `whole` makes an integer of it, where one is needed.
    pub fn encode(&self, value: f64, whole: fn(f64) -> f64) -> Option<Vec<u16>> {
        let (integer, span) = (whole(value) as i128, 1i128 << self.width());
        let bits = match (self.form, self.size) {
            _ if !value.is_finite() => None,
            (Form::Float, 2) => {
                Some(value as f32).filter(|x| x.is_finite()).map(|x| x.to_bits().into())
            }
            (Form::Float, _) => Some(value.to_bits()),
            (Form::Signed, _) => (-span / 2..span / 2).contains(&integer).then_some(integer as u64),
            (Form::Unsigned, _) => (0..span).contains(&integer).then_some(integer as u64),
        };
        bits.map(|bits| self.words(bits))
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_four_orders_of_a_float() {
        for (low_word_first, swap_bytes, words) in [
            (false, false, [0x4366, 0x8000]),
            (true, false, [0x8000, 0x4366]),
            (false, true, [0x6643, 0x0080]),
            (true, true, [0x0080, 0x6643]),
        ] {
            let layout = Layout { low_word_first, swap_bytes, shift: 0 };
            let field = Field { address: 0, form: Form::Float, size: 2, layout };
            assert_eq!(field.number(field.bits(&words)), 230.5);
        }
    }

    #[test]
    fn a_number_comes_back_as_it_went_or_is_refused() {
        let (mut random, mut refused) = (fastrand::Rng::with_seed(6), 0);
        for _ in 0..5000 {
            let (_, (form, size)) = TYPES[random.usize(..TYPES.len())];
            let layout =
                Layout { low_word_first: random.bool(), swap_bytes: random.bool(), shift: 0 };
            let field = Field { address: 0, form, size, layout };
            let value = f64::from(random.i32(-99_999..99_999));
            match field.encode(value, f64::round) {
                Some(words) => assert_eq!(field.number(field.bits(&words)), value),
                None => refused += 1,
            }
        }
        assert!((1000..2000).contains(&refused), "{refused}");
    }
}
