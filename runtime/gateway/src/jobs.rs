//! Runs a plugin's job or restart on a thread of its own.

use sitewatt_control::{Fault, Task};
use tokio::sync::mpsc::UnboundedSender;

use crate::command::Command;
use crate::supervisor::{background, catch_panic};

/// The cycle always gets a [`Command::Finished`], or the plugin would wait for ever. If there is
/// no thread, or the thread panics, that fails the plugin, which then restarts as usual.
pub fn start(task: Task, commands: &UnboundedSender<Command>) {
    let no_thread = task.failed(Fault("could not be given a thread".to_owned()));
    let panicked = task.failed(Fault("its job's thread panicked; the log says why".to_owned()));
    let reply = commands.clone();
    let run = move || {
        let finished = catch_panic(|| task.run()).unwrap_or(panicked);
        let _ = reply.send(Command::Finished(finished));
    };
    if background("task", run).is_err() {
        let _ = commands.send(Command::Finished(no_thread));
    }
}
