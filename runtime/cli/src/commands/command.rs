//! `sitewatt command`: tells a plugin of the running gateway to do something.

use std::io::{self, Write};

use serde_json::{Map, Value};
use sitewatt_control::did_you_mean;

use super::ask::{GatewayArgs, plugin_route};
use super::plugin::write_commands;
use super::table::printable;
use crate::exit::BadInput;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  sitewatt command shaver set-peak watts=5000 --site site.toml")]
pub struct Args {
    /// The plugin's name in the site file
    plugin: String,
    /// Without it, the plugin's commands are listed
    command: Option<String>,
    #[command(flatten)]
    arguments: Arguments,
    #[command(flatten)]
    gateway: GatewayArgs,
    /// Print the answer, or the list, as JSON
    #[arg(long)]
    json: bool,
}

#[derive(clap::Args)]
pub struct Arguments {
    /// An argument with a TOML value, or else with text. Quote a number that is text: 'name="7"'
    #[arg(value_name = "NAME=VALUE")]
    arguments: Vec<String>,
}

impl Arguments {
    pub fn parse(&self) -> Result<Map<String, Value>, BadInput> {
        let mut all = Map::new();
        for argument in &self.arguments {
            let (name, text) = (argument.split_once('='))
                .ok_or_else(|| BadInput(format!("{argument:?}: expected NAME=VALUE")))?;
            let table = sitewatt_config::parse_toml(&format!("value = {text}")).ok();
            let value =
                table.and_then(|mut table| table.remove("value")).filter(|it| !it.is_null());
            if all.insert(name.trim().to_owned(), value.unwrap_or_else(|| text.into())).is_some() {
                return Err(BadInput(format!("{name:?} is given twice")));
            }
        }
        Ok(all)
    }
}

pub fn run(Args { plugin, command, arguments, gateway, json }: Args) -> anyhow::Result<()> {
    let Some(command) = command else { return list(&plugin, gateway, json) };
    let route = plugin_route(&[&plugin, "commands", &command])?;
    let answer = gateway.post(&route, &arguments.parse()?.into())?;
    let said = answer["answer"].as_str().filter(|text| !text.is_empty()).unwrap_or("Done.");
    Ok(writeln!(io::stdout(), "{}", if json { answer.to_string() } else { printable(said) })?)
}

fn list(plugin: &str, gateway: GatewayArgs, as_json: bool) -> anyhow::Result<()> {
    let (site, mut out) = (gateway.snapshot()?, io::stdout());
    let view = site.plugin(plugin).ok_or_else(|| {
        let advice = did_you_mean(plugin, site.plugins.iter().map(|view| &view.name));
        BadInput(format!("there is no plugin {plugin:?}; {advice}"))
    })?;
    match &*view.commands {
        commands if as_json => Ok(writeln!(out, "{}", serde_json::to_string_pretty(commands)?)?),
        [] => Ok(writeln!(out, "`{plugin}` takes no commands.")?),
        commands => Ok(write_commands(&mut out, commands)?),
    }
}
