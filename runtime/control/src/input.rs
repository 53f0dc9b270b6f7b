//! All that can happen to an [`Engine`], and all that it can ask for in return.

use crate::{
    Call, ChannelId, DriverChange, DriverId, Engine, Event, Feedback, Finished, Hold, Now,
    SavedState, Slot, Task, Write,
};

/// An engine is a function of its configuration and of these, in order. Times named `_s` are on
/// the monotonic clock.
pub enum Input {
    /// `None`, or a number that is not finite, makes the channel absent at once.
    Reading { channel: ChannelId, value: Option<f64>, sampled_s: f64 },
    /// A series that [`check_series`](crate::check_series) refuses makes the channel absent.
    Series { channel: ChannelId, slots: Vec<Slot>, sampled_s: f64 },
    /// Replaces a series for good, over whatever its plugin writes. Only a simulation does this.
    ImposedSeries { channel: ChannelId, slots: Vec<Slot>, sampled_s: f64 },
    /// What a driver says of its device's health.
    Problem { device: String, problem: Option<String> },
    /// Counts from the next cycle, and replaces any hold on the same control.
    Hold { hold: Hold, now: Now },
    /// A command for a plugin. If that obeys, [`Action::Answer`] follows.
    Command { call: Call, now: Now },
    /// A task's result, which counts from the next cycle. It is dropped if the plugin has since
    /// failed or been replaced.
    Finished(Finished),
    /// Steps the plugins that are due, settles each set-point and hands out writes. It is to
    /// follow the inputs above, and to come by [`NextRun::cycle_s`] in any case.
    Cycle(Now),
    /// What a driver says of its device's writes. It needs no cycle.
    Driver { driver: DriverId, feedback: Feedback, at_s: f64 },
    /// The time of [`NextRun::tick_s`] has come.
    Tick { at_s: f64 },
    /// Asks every running plugin for its state, which is also what it restarts from if it fails.
    SaveStates,
    /// The same for one plugin.
    SaveState { plugin: String },
    /// The gateway has stood still: see [`Engine::is_stalled_at`]. It comes before any other input
    /// that has a time.
    Stalled { at_s: f64 },
    /// Another configuration takes over. `drivers` names the devices that it keeps but changes.
    Reconfigure { next: Box<Engine>, drivers: Vec<(String, DriverChange)> },
    /// Parks every device on its safe side. Go on with ticks and feedback until
    /// [`Engine::is_parked`].
    Stop { at_s: f64 },
}

pub enum Action {
    Write {
        driver: DriverId,
        write: Write,
    },
    /// The driver has no more to do. With a `failure`, its device is left as it was.
    Parked {
        driver: DriverId,
        failure: Option<String>,
    },
    /// A plugin's job or restart, to be run away from the cycle and given back as
    /// [`Input::Finished`].
    Run(Task),
    Announce(Event),
    /// What a plugin says to the command that it has just obeyed.
    Answer(String),
    /// The last state of a plugin that has left the site, to be kept for its return.
    KeepState(SavedState),
    /// A state that its plugin could not use, to be kept apart.
    SetStateAside(SavedState),
    /// What is left of the last configuration. Dropping it may take long.
    Discard(Box<Engine>),
}

/// When an engine needs to run if nothing happens before, on the monotonic clock.
#[derive(Debug, Clone, Copy, PartialEq)]
pub struct NextRun {
    /// For [`Input::Cycle`].
    pub cycle_s: f64,
    /// For [`Input::Tick`], which a cycle includes. Infinite if the writer waits for nothing.
    pub tick_s: f64,
}
