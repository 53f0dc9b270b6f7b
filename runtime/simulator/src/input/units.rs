//! Units in headers and mappings, and their conversion to those of the channels.

#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub enum Dimension {
    Time,
    Irradiance,
    Temperature,
    Frequency,
    Voltage,
    Power,
    Price,
    Unknown,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Conversion {
    pub scale: f64,
    pub offset: f64,
}

impl Conversion {
    pub const NONE: Self = Self::by(1.0);

    pub const fn by(scale: f64) -> Self {
        Self { scale, offset: 0.0 }
    }

    pub fn apply(self, value: f64) -> f64 {
        value * self.scale + self.offset
    }
}

/// Days from the day zero of spreadsheets to the Unix epoch.
const SPREADSHEET_EPOCH_DAYS: f64 = 25_569.0;

/// Lower-case letters and digits alone, so that `Load Power` equals `load_power`.
pub fn simplified(text: &str) -> String {
    let plain = text.chars().map(|c| if c == '²' { '2' } else { c });
    plain.filter(|c| c.is_alphanumeric() && *c != 'º').flat_map(char::to_lowercase).collect()
}

impl Dimension {
    pub fn conversion(self, unit: &str) -> Option<Conversion> {
        let folded = simplified(unit);
        let scale = match (self, folded.as_str()) {
            (Self::Time, "s" | "sec" | "secs" | "second" | "seconds") => 1.0,
            (Self::Time, "ms" | "milliseconds") => 1e-3,
            (Self::Time, "us" | "µs") => 1e-6,
            (Self::Time, "min" | "minutes") => 60.0,
            (Self::Time, "h" | "hr" | "hours") => 3600.0,
            (Self::Time, "d" | "days") => 86_400.0,
            (Self::Time, "excel") => {
                let offset = -SPREADSHEET_EPOCH_DAYS * 86_400.0;
                return Some(Conversion { scale: 86_400.0, offset });
            }
            (Self::Irradiance, "wm2" | "wperm2" | "wsqm") => 1.0,
            (Self::Irradiance, "kwm2" | "suns") => 1e3,
            (Self::Temperature, "c" | "degc" | "celsius" | "degreesc") => 1.0,
            (Self::Temperature, "k" | "kelvin") => {
                return Some(Conversion { scale: 1.0, offset: -273.15 });
            }
            (Self::Temperature, "f" | "degf" | "fahrenheit" | "degreesf") => {
                return Some(Conversion { scale: 5.0 / 9.0, offset: -160.0 / 9.0 });
            }
            (Self::Frequency, "hz") | (Self::Voltage, "v" | "vac" | "volts") => 1.0,
            (Self::Frequency, "mhz") => 1e-3,
            (Self::Power | Self::Unknown, "w" | "watts") => 1.0,
            (Self::Voltage, "kv") | (Self::Power | Self::Unknown, "kw") => 1e3,
            (Self::Power | Self::Unknown, "mw") if unit.contains("mW") => 1e-3,
            (Self::Power | Self::Unknown, "mw") => 1e6,
            (Self::Unknown, "v" | "a" | "hz" | "var" | "wh" | "c" | "degc" | "percent") => 1.0,
            (Self::Unknown, "kv" | "kvar" | "kwh") => 1e3,
            (Self::Price, _) => price_scale(&folded, unit.contains('¢'))?,
            _ => return None,
        };
        Some(Conversion::by(scale))
    }

    pub fn units(self) -> &'static str {
        match self {
            Self::Time => "s, ms, min, h, d or excel",
            Self::Irradiance => "W/m2 or kW/m2",
            Self::Temperature => "C, K or F",
            Self::Frequency => "Hz or mHz",
            Self::Voltage => "V or kV",
            Self::Power => "W, kW or MW",
            Self::Price => "a currency or ct per kWh or MWh",
            Self::Unknown => "W, kW, MW, V, kV, A, Hz, var, kvar, Wh, kWh or C",
        }
    }
}

fn price_scale(unit: &str, cent_sign: bool) -> Option<f64> {
    let (money, energy) = match unit.strip_suffix("kwh") {
        Some(money) => (money, 1.0),
        None => (unit.strip_suffix("mwh")?, 1e-3),
    };
    let money = money.strip_suffix("per").unwrap_or(money);
    match money {
        "c" | "ct" | "cent" | "cents" | "p" | "øre" | "öre" | "ore" | "rp" => {
            Some(energy / 100.0)
        }
        _ if cent_sign => Some(energy / 100.0),
        _ => (money.chars().count() <= 4).then_some(energy),
    }
}

/// Splits `Power [kW]` or `Power (kW)` into name and unit.
pub fn split_bracket(title: &str) -> (&str, Option<&str>) {
    let inner = title.trim_end().strip_suffix([')', ']']);
    match inner.and_then(|inner| inner.rsplit_once(['(', '['])) {
        Some((name, unit)) => (name.trim_end(), Some(unit.trim())),
        None => (title, None),
    }
}

/// Every way to read `load_power_kw` or `Load in kW` as a name and a unit, longest unit first.
pub fn suffix_splits(title: &str) -> impl Iterator<Item = (&str, &str)> {
    title.match_indices(['_', ' ', '/', ',']).map(|(at, _)| {
        let name = &title[..at];
        (name.strip_suffix(" in").unwrap_or(name), &title[at + 1..])
    })
}
