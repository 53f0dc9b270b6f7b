//! `sitewatt plugin`: for those who write or choose plugins.

mod bench;
mod inspect;
mod project;
mod python;
mod rust;

use std::path::PathBuf;

pub use self::inspect::write_commands;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Make the folder NAME, with a working plugin, its test, a site file and a copy of the SDK
    New {
        name: String,
        #[arg(long, value_enum, ignore_case = true, default_value = "rust")]
        language: project::Language,
    },
    /// Build the plugin in a folder into NAME.wasm there
    Build {
        #[arg(default_value = ".")]
        folder: PathBuf,
    },
    /// Replace the copy of the SDK in a plugin's folder with this sitewatt's
    Update {
        #[arg(default_value = ".")]
        folder: PathBuf,
    },
    /// Answer a question of the SDK's bench
    #[command(hide = true)]
    AnswerBench {
        #[arg(default_value = ".")]
        folder: PathBuf,
    },
    /// Show a plugin's hash, world, ports, settings and commands
    Inspect {
        /// A built-in plugin's name, or a .wasm file
        plugin: String,
        /// Print its description and schema as JSON
        #[arg(long)]
        json: bool,
    },
    /// List the built-in plugins
    List {
        /// Print their descriptions and schemas as JSON
        #[arg(long)]
        json: bool,
    },
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::New { name, language } => project::create(&name, language),
            Self::Update { folder } => project::update(&folder),
            Self::AnswerBench { folder } => bench::answer(&folder),
            Self::Build { folder } => project::build(&folder),
            Self::Inspect { plugin, json } => inspect::one(&plugin, json),
            Self::List { json } => inspect::all(json),
        }
    }
}
