//! The options that say which input files to read, and how.

use std::path::PathBuf;

use jiff::tz::TimeZone;
use sitewatt_config::Site;
use sitewatt_simulator::input::{
    DateOrder, DecimalMark, Input, InputError, Mapping, Options, parse_offset,
};

use crate::exit::BadInput;

#[derive(clap::Args)]
#[command(next_help_heading = "Input")]
pub struct InputArgs {
    /// Tables with a time column and any of irradiance, module_temperature, air_temperature,
    /// frequency, voltage, load_power, pv_available_power, import_price, export_price or a channel
    #[arg(long = "input", value_name = "FILE", num_args = 1..)]
    pub files: Vec<PathBuf>,
    /// Takes a quantity from another column: irradiance=GHI, load_power=Load:kW,
    /// 'irradiance=power*2', time=Date+Clock or 'frequency=#3'
    #[arg(long, value_name = "QUANTITY=COLUMN", requires = "files")]
    map: Vec<Mapping>,
    /// The zone of times that state none, such as Europe/Vienna or -07:00 [default: the site's]
    #[arg(long, value_name = "ZONE", value_parser = zone, allow_hyphen_values = true)]
    timezone: Option<TimeZone>,
    /// How to read a date such as 01/02/2024: dmy, mdy or ymd
    #[arg(long, value_name = "ORDER")]
    date_order: Option<DateOrder>,
    /// The decimal mark, where the numbers leave it open: point or comma
    #[arg(long, value_name = "MARK")]
    decimal: Option<DecimalMark>,
}

fn zone(text: &str) -> Result<TimeZone, String> {
    TimeZone::get(text)
        .or_else(|_| parse_offset(text).map(TimeZone::fixed).ok_or(()))
        .map_err(|()| "write a zone such as Europe/Vienna, or an offset such as +01:00".into())
}

impl InputArgs {
    pub fn open(&self, site: &Site) -> Result<Input, BadInput> {
        let modelled = site.devices.iter().map(|device| &device.spec).filter(|it| !it.is_group());
        let channels = modelled.flat_map(|device| {
            device.reads.iter().map(|read| format!("{}.{}", device.name, read.name))
        });
        let options = Options {
            mappings: self.map.clone(),
            channels: channels.collect(),
            zone: self.timezone.clone(),
            site_zone: site.zone.clone(),
            date_order: self.date_order,
            decimal_mark: self.decimal,
        };
        let mut input = Input::open(&self.files, &options)?;
        sitewatt_simulator::supply_series(&mut input, site)?;
        Ok(input)
    }
}

impl From<InputError> for BadInput {
    fn from(error: InputError) -> Self {
        Self(error.0)
    }
}
