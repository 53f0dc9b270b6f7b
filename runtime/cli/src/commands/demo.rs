//! `sitewatt demo`: the real gateway and a modelled site in one process.

mod broker;
mod buttons;
mod scenario;
mod status_line;

use std::fmt::Write as _;
use std::fs::File;
use std::io::{Read, Write};
use std::os::unix::fs::OpenOptionsExt;
use std::path::Path;
use std::time::{Duration, Instant};

use anyhow::Context;
use broker::Broker;
use scenario::Scenario;
use sitewatt_config::{Problems, Source};
use sitewatt_gateway::Gateway;
use sitewatt_simulator::Filler;
use sitewatt_simulator::input::{Input, Key, Quantity};
use status_line::StatusLine;

use super::serve::{Playback, PlaybackArgs, Ports, StandIns, TICK};
use super::simulate::{model, tell};
use crate::signal::StopSignal;
use crate::site::{self, SiteArgs};

/// The parts of a site file which differ from one run to the next.
const DEVICES: &str = "127.0.0.1:1502";
const HTTP: &str = "listen = \"127.0.0.1:8470\"";
const OWN_HTTP: &str = "listen = \"127.0.0.1:0\"\ntoken_file = \"token\"";
const MQTT: &str = "[mqtt]\nurl = \"mqtt://127.0.0.1:1883\"\n\n";
const GRID_60_HZ: &str = "nominal_frequency_hz = 60\nnominal_voltage_v = 277";
const GRID_50_HZ: &str = "nominal_frequency_hz = 50\nnominal_voltage_v = 230";

const REDRAW: Duration = Duration::from_millis(200);

/// Run a whole site in real time, on modelled devices behind real Modbus sockets
#[derive(clap::Args)]
#[command(after_help = "Examples:\n  sitewatt demo\n  sitewatt demo microgrid\n  \
                        sitewatt demo --input day.csv --skip 6h --duration 2m")]
pub struct Args {
    /// Which site
    #[arg(value_enum, value_name = "SITE", default_value = "pv")]
    scenario: Scenario,
    #[command(flatten)]
    playback: PlaybackArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let (stop, scenario) = (StopSignal::listen()?, args.scenario);
    let folder = tempfile::Builder::new().prefix("sitewatt-demo-").tempdir()?;
    let path = folder.path().join(scenario.file_name());
    if let Some((name, text)) = scenario.companion() {
        std::fs::write(folder.path().join(name), text)?;
    }
    let read = |text: &str| {
        let source = Source::from_text(&path, text)?;
        let (site, drivers) = sitewatt_drivers::BUILT_IN.read(&source, &Problems::default());
        anyhow::Ok((source, site, drivers))
    };
    let input = args.playback.open(&read(&scenario.site())?.1)?;
    let broker = start_broker(scenario, folder.path())?;
    let mqtt = broker.as_ref().map(|broker| MQTT.replace("1883", &broker.port.to_string()));
    let text = for_grid_of(&input, scenario.site()).replace(MQTT, &mqtt.unwrap_or_default());
    let (source, site, drivers) = read(&text)?;
    let plant = model(&source, &site, &input, Filler::Synthetic(scenario.synthetic()))?;
    if !args.playback.input.files.is_empty() {
        tell(&input.notes, &plant.warnings);
    }
    let (synthetic, events) = (plant.environment.synthetic(), plant.event_sender(&site));
    scenario
        .events()
        .into_iter()
        .try_for_each(|event| events.add(event))
        .map_err(anyhow::Error::msg)?;

    let stand_ins = StandIns::open(&site, &drivers, &plant, Ports::Free)?;
    let devices = stand_ins.sockets.address().context("no device is served")?.to_string();
    let mut playback = Playback::new(plant, stand_ins, &input, &args.playback)?;
    std::fs::write(&path, text.replace(HTTP, OWN_HTTP).replace(DEVICES, &devices))?;
    let token = make_token(&folder.path().join("token"))?;

    let file = SiteArgs { site: path.clone(), set: Vec::new() };
    let gateway = site::start_gateway(&file, &folder.path().join("state"))?;
    gateway.offer(buttons::scenes(scenario, &events));
    let broker = broker.as_ref().map(|broker| (broker.port, site.spec.id.as_str()));
    let outcome = introduction(scenario, &synthetic, &path, &devices, &gateway, &token, broker)
        .and_then(|text| Ok(std::io::stdout().write_all(text.as_bytes())?))
        .and_then(|()| show(scenario, &mut playback, &gateway, &stop));
    // If the gateway has failed, its reason says more than what that led to here.
    gateway.stop().and(outcome)
}

fn make_token(path: &Path) -> std::io::Result<String> {
    let mut bytes = [0; 16];
    File::open("/dev/urandom")?.read_exact(&mut bytes)?;
    let token = format!("{:032x}", u128::from_le_bytes(bytes));
    File::options()
        .write(true)
        .create_new(true)
        .mode(0o600)
        .open(path)?
        .write_all(token.as_bytes())?;
    Ok(token)
}

fn start_broker(scenario: Scenario, folder: &Path) -> anyhow::Result<Option<Broker>> {
    match Broker::start(folder) {
        Err(error) if scenario == Scenario::Pv => {
            eprintln!("note: going on without MQTT: {error:#}");
            Ok(None)
        }
        started => started.map(Some).context("this site has devices on MQTT, and needs a broker"),
    }
}

/// A recording from a 50 Hz grid gets a 50 Hz site, and one from a 60 Hz grid a 60 Hz site.
fn for_grid_of(input: &Input, site: String) -> String {
    match input.mean(&Key::Quantity(Quantity::Frequency)) {
        Some(hz) if hz < 55.0 => site.replace(GRID_60_HZ, GRID_50_HZ),
        Some(_) => site.replace(GRID_50_HZ, GRID_60_HZ),
        None => site,
    }
}

fn introduction(
    scenario: Scenario,
    synthetic: &[&str],
    path: &Path,
    devices: &str,
    gateway: &Gateway,
    token: &str,
    broker: Option<(u16, &str)>,
) -> anyhow::Result<String> {
    let mut text = String::new();
    writeln!(text, "{}", scenario.setting())?;
    if !synthetic.is_empty() {
        writeln!(text, "Synthetic, not measured: {}.", synthetic.join(", ").replace('_', " "))?;
    }
    if synthetic.contains(&Quantity::Frequency.name()) {
        writeln!(text, "Watch the frequency rise after 6 s and fall after 30 s, every minute.")?;
    }
    let (programme, hint, path) = (scenario.programme(), scenario.hint(), path.display());
    writeln!(text, "{programme}\nEdit the site file while it runs (try {hint}):\n  {path}")?;
    let program = std::env::args_os().next().unwrap_or_else(|| "sitewatt".into());
    let program = program.display();
    writeln!(text, "In another terminal:")?;
    if let Some(address) = gateway.http_address() {
        writeln!(text, "  {program} status --url http://{address}")?;
        writeln!(text, "  {program} explain pv.power_setpoint --url http://{address}")?;
    }
    writeln!(text, "  {program} scan tcp://{devices}")?;
    if let Some((port, id)) = broker {
        writeln!(text, "  mosquitto_sub -h 127.0.0.1 -p {port} -v -t 'sitewatt/{id}/#'")?;
    }
    if let Some(address) = gateway.http_address() {
        writeln!(text, "The dashboard is at http://{address}")?;
        writeln!(text, "To change settings there too, open http://{address}/#token={token}")?;
    }
    Ok(text + "Ctrl-C stops it.\n\n")
}

fn show(
    scenario: Scenario,
    playback: &mut Playback,
    gateway: &Gateway,
    stop: &StopSignal,
) -> anyhow::Result<()> {
    let (mut status_line, mut drawn) = (StatusLine::default(), Instant::now());
    while playback.catch_up()? && gateway.is_running() && !stop.wait_for(TICK) {
        if drawn.elapsed() >= REDRAW {
            drawn = Instant::now();
            status_line.show(scenario, &gateway.snapshot().context("the gateway has stopped")?)?;
        }
    }
    Ok(())
}
