#![doc = include_str!("../README.md")]

mod bench;
mod calendar;
mod codec;
mod command;
mod curve;
mod device;
mod filter;
#[doc(hidden)]
pub mod guest;
mod job;
mod outcome;
mod plugin;
mod port;
mod request;
mod runner;
mod series;
mod setup;
mod step;
mod time;
mod window;

pub use bench::{Answer, Bench, BenchBuilder, Fuel};
pub use calendar::{Date, Month, Wall, parse_time_of_day_s};
pub use codec::{decode, encode};
pub use command::{Command, Moment, Obey};
pub use curve::Curve;
pub use device::{BatteryRatings, ChargerRatings, Device, InverterRatings};
pub use filter::{LowPass, RateLimit};
pub use guest::{Level, log};
pub use job::Job;
pub use outcome::{Health, Outcome, Overruler};
pub use plugin::{Description, Plugin};
pub use port::Port;
pub use port::typed::{
    AlwaysPresent, Control, ControlList, Input, InputList, OneChannel, OptionalInput, Output,
    OutputList, Readable, ReadableSeries, SeriesInput, SeriesInputList, SeriesOutput,
    SeriesOutputList, Steerable, TypedPort, Writable, WritableSeries,
};
pub use request::{Pending, Request};
pub use serde_json::json;
pub use series::{Series, Slot};
pub use setup::{ControlRange, Refusal, Setup, Site};
pub use step::{Sample, Step};
pub use time::Seconds;
pub use window::{Window, WindowConfig};
