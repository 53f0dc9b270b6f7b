//! The `sitewatt` command: arguments, printing and exit codes.

mod commands;
mod exit;
mod log;
mod plugins;
mod signal;
mod site;
mod systemd;

use std::process::ExitCode;

use clap::Parser;

/// A gateway that runs sandboxed control plugins for energy sites.
#[derive(Parser)]
#[command(version, after_help = "Example:\n  sitewatt demo")]
struct Cli {
    #[command(subcommand)]
    command: commands::Command,
}

fn main() -> ExitCode {
    let command = Cli::parse().command;
    if command.runs_for_long() {
        sitewatt_gateway::allocator::map_large_blocks();
    }
    let log = log::start(command.default_log_level());
    let result = command.run();
    log.flush();
    exit::report(result)
}
