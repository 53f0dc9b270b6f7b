//! `sitewatt scan`: finds a SunSpec device, or reads any through a map, and prints what it has.

use std::{io::Write, path::Path, time::Duration};

use serde_json::json;
use sitewatt_config::{Problems, Source};
use sitewatt_drivers::{
    modbus::{DEFAULT_TIMEOUT, Endpoint, Link, Unit},
    registers,
    sunspec::scan::scan,
};

use crate::exit::BadInput;

/// Find a SunSpec device or read one through a map; print its values and a block to paste into a
/// site file
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  sitewatt scan tcp://192.0.2.10:502 --unit 126\n  \
                        sitewatt scan 'rtu:///dev/ttyUSB0?baud=9600' --map eastron-sdm630")]
pub struct Args {
    /// tcp://HOST:PORT, rtu+tcp://HOST:PORT or rtu:///dev/PORT?baud=9600&parity=none
    url: String,
    /// The Modbus unit; SMA inverters use 126
    #[arg(long, value_name = "N", default_value_t = 1)]
    unit: u8,
    /// The zero-based address of the "SunS" marker [default: try 40000, 0 and 50000]
    #[arg(long, value_name = "ADDRESS")]
    base: Option<u16>,
    /// Read the device through this register map: a shipped one's name, or a .toml file
    #[arg(long, value_name = "MAP", conflicts_with = "base")]
    map: Option<String>,
    /// Print every point as JSON
    #[arg(long)]
    json: bool,
}

/// Some devices need a pause between requests, and a slower scan does no harm.
const GAP: Duration = Duration::from_millis(25);

pub fn run(args: Args) -> anyhow::Result<()> {
    let endpoint: Endpoint = args.url.parse().map_err(BadInput)?;
    let runtime = tokio::runtime::Builder::new_current_thread().enable_all().build()?;
    if let Some(map) = &args.map {
        let text = runtime.block_on(through_map(&args, &endpoint, map))?;
        return Ok(std::io::stdout().write_all(text.as_bytes())?);
    }
    let found = runtime.block_on(async {
        let unit = Unit::new(Link::open(endpoint.clone()), args.unit, 2 * DEFAULT_TIMEOUT, GAP);
        scan(&unit, args.base).await.map_err(anyhow::Error::msg)
    })?;
    let text = match found.site_file_block(&endpoint) {
        _ if args.json => serde_json::to_string_pretty(&found)? + "\n",
        block if block.is_empty() => format!("{found}\nThe driver reads none of these models.\n"),
        block => format!("{found}\n# For the site file:\n{block}"),
    };
    Ok(std::io::stdout().write_all(text.as_bytes())?)
}

async fn through_map(args: &Args, endpoint: &Endpoint, map: &str) -> anyhow::Result<String> {
    let (url, map, unit) = (json!(endpoint.to_string()), json!(map), args.unit);
    let block =
        format!("[devices.device]\ndriver = \"modbus\"\nmap = {map}\nurl = {url}\nunit = {unit}\n");
    let site =
        "version = 1\nsite = { id = 'scan', nominal_frequency_hz = 50, nominal_voltage_v = 230 }\n";
    let source = Source::from_text(Path::new("--map"), &(site.to_owned() + &block));
    let (source, problems) =
        (source.map_err(|error| BadInput(error.to_string()))?, Problems::default());
    let (site, _) = sitewatt_drivers::BUILT_IN.read(&source, &problems);
    crate::site::refuse_errors(&source, problems)?;
    let device = site.devices.first().ok_or_else(|| BadInput("the map has no `kind`".into()))?;
    let readings = registers::scan(device).await.map_err(anyhow::Error::msg)?;
    if args.json {
        return Ok(
            serde_json::to_string_pretty(&json!({ "unit": unit, "channels": readings }))? + "\n"
        );
    }
    let line = |reading: &registers::Reading| {
        let quantity = device.spec.reads.iter().find(|read| *read.name == *reading.channel);
        let value = reading
            .value
            .map(|value| format!("{} {}", value as f32, quantity.map_or("", |q| &q.unit)));
        let value = reading.error.clone().or(value).unwrap_or("absent".to_owned());
        let (table, address, registers) =
            (reading.table.name(), reading.address, &reading.registers);
        format!("{:<24}{value:<16} {table} {address}: {registers:04X?}\n", reading.channel)
    };
    Ok(readings.iter().map(line).collect::<String>() + "\n# For the site file:\n" + &block)
}
