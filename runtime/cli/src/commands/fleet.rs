//! `sitewatt fleet`: a party's side of pushes and commands.

mod command;
mod one_shot;
mod overlay_file;
mod push;
mod rollout;
mod signal;
mod site_list;
mod status;
mod target;

#[derive(clap::Subcommand)]
pub enum Command {
    /// Sign an overlay, send it to sites, and wait until each has applied it
    Push(push::Args),
    /// Push again what each site had before its latest push
    Undo(push::UndoArgs),
    /// List each site's version, health and last contact
    Status(status::Args),
    /// Set a signal at sites for a time
    Signal(signal::Args),
    /// Tell a plugin at sites to do something
    #[command(name = "command")]
    Tell(command::Args),
}

impl Command {
    pub fn run(self) -> anyhow::Result<()> {
        match self {
            Self::Push(args) => push::run(args),
            Self::Undo(args) => push::undo(args),
            Self::Status(args) => status::run(args),
            Self::Signal(args) => signal::run(args),
            Self::Tell(args) => command::run(args),
        }
    }
}
