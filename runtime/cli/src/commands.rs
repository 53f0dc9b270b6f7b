//! One module a command.

mod ask;
mod check;
mod command;
mod demo;
mod explain;
mod fleet;
mod keygen;
mod output_file;
mod plugin;
mod record;
mod rehearse;
mod remote;
mod replay;
mod run;
mod scan;
mod schema;
mod serve;
mod simulate;
mod state;
mod status;
mod table;

use std::io::{self, Write};

use clap::CommandFactory;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Run a whole site in real time on modelled devices
    Demo(demo::Args),
    /// Run the gateway, applying changes to the site file and to plugin files as they are saved
    Run(run::Args),
    /// Report every error in a site file, and print the bindings
    Check(check::Args),
    /// Print the site file's JSON Schema, for editors
    Schema(schema::Args),
    /// Run a site in virtual time on models of its devices
    Simulate(simulate::Args),
    /// Try a site on slow models through steps and faults, and say whether its limits hold
    Rehearse(rehearse::Args),
    /// Serve models of a site's devices over Modbus and MQTT, to try `run` against
    Serve(serve::Args),
    /// Find a SunSpec device and print its values
    Scan(scan::Args),
    /// Show the devices and plugins of the running gateway
    Status(status::Args),
    /// Show why a channel of the running gateway has its value
    Explain(explain::Args),
    /// Tell a plugin of the running gateway to do something
    #[command(name = "command")]
    Tell(command::Args),
    /// Save the last minutes of the running gateway to a file
    Record(record::Args),
    /// Run a recording again, or show what another site file would have done
    Replay(replay::Args),
    /// Make, build, inspect and list plugins
    #[command(subcommand)]
    Plugin(plugin::Command),
    /// Show, back up and restore the plugins' states
    #[command(subcommand)]
    State(state::Command),
    /// Print a completion script for a shell
    Completions { shell: clap_complete::Shell },
    /// Make a key pair for a party that pushes to gateways
    Keygen(keygen::Args),
    /// Push configuration, plugins and signals to gateways, as a utility does
    #[command(subcommand)]
    Fleet(fleet::Command),
    /// List and drop what has been pushed to this gateway, and read its audit log
    Remote(remote::Args),
    /// The sandbox's child process
    #[command(hide = true, name = crate::plugins::COMPILE_COMMAND)]
    Compile,
}

impl Command {
    pub fn default_log_level(&self) -> &'static str {
        if matches!(self, Self::Run(_)) { "info" } else { "warn" }
    }

    pub fn runs_for_long(&self) -> bool {
        matches!(self, Self::Run(_) | Self::Demo(_))
    }

    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Demo(args) => demo::run(args),
            Self::Run(args) => run::run(args),
            Self::Check(args) => check::run(args),
            Self::Schema(args) => schema::run(args),
            Self::Simulate(args) => simulate::run(args),
            Self::Rehearse(args) => rehearse::run(args),
            Self::Serve(args) => serve::run(args),
            Self::Scan(args) => scan::run(args),
            Self::Status(args) => status::run(args),
            Self::Explain(args) => explain::run(args),
            Self::Tell(args) => command::run(args),
            Self::Record(args) => record::run(args),
            Self::Replay(args) => replay::run(args),
            Self::Plugin(command) => command.run(),
            Self::State(command) => command.run(),
            Self::Completions { shell } => {
                let mut script = Vec::new();
                clap_complete::generate(shell, &mut crate::Cli::command(), "sitewatt", &mut script);
                Ok(io::stdout().write_all(&script)?)
            }
            Self::Keygen(args) => keygen::run(args),
            Self::Fleet(command) => command.run(),
            Self::Remote(args) => remote::run(args),
            Self::Compile => sitewatt_sandbox::compile_from_stdin().map_err(anyhow::Error::msg),
        }
    }
}
