//! `fleet command`: one of the commands that a plugin declares.

use sitewatt_remote::PluginCommand;

use super::one_shot::{Heading, OneShotArgs};
use super::target::name;
use crate::commands::command::Arguments;

/// Long enough for a site whose clock is some minutes ahead.
const VALID_FOR_S: f64 = 600.0;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
        sitewatt fleet command shaver set-peak watts=5000 --key utility.key \\\n    \
        --party utility --broker mqtts://broker.example --site barn")]
pub struct Args {
    /// The plugin's name in the site files
    #[arg(value_parser = name)]
    plugin: String,
    /// One of its commands
    #[arg(value_parser = name)]
    command: String,
    #[command(flatten)]
    arguments: Arguments,
    #[command(flatten)]
    one_shot: OneShotArgs,
}

pub fn run(args: Args) -> anyhow::Result<()> {
    let arguments = args.arguments.parse()?;
    args.one_shot.send("command", |Heading { site, party, id, issued }| PluginCommand {
        site,
        party,
        id,
        issued,
        expires: issued + VALID_FOR_S,
        plugin: args.plugin.clone(),
        command: args.command.clone(),
        arguments: arguments.clone(),
    })
}
