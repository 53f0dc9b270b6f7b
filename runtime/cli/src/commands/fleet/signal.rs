//! `fleet signal`: a one-shot command.

use std::time::Duration;

use sitewatt_remote::Command;

use super::one_shot::{Heading, OneShotArgs};
use super::target::duration;

#[derive(clap::Args)]
#[command(after_help = "Example:\n  \
        sitewatt fleet signal utility.export_limit 0 --for 2h --key utility.key \\\n    \
        --party utility --broker mqtts://broker.example --site barn")]
pub struct Args {
    /// A channel of a device with the driver `remote`
    signal: String,
    /// A number, or `none` to end the signal
    #[arg(allow_negative_numbers = true, value_parser = value)]
    value: Value,
    /// How long the signal stands
    #[arg(long = "for", value_name = "TIME", value_parser = duration)]
    lasts: Duration,
    #[command(flatten)]
    one_shot: OneShotArgs,
}

#[derive(Clone, Copy)]
struct Value(Option<f64>);

fn value(text: &str) -> Result<Value, &'static str> {
    let number = text.parse::<f64>().ok().filter(|number| number.is_finite());
    (number.is_some() || text.eq_ignore_ascii_case("none"))
        .then_some(Value(number))
        .ok_or("expected a number, or `none`")
}

pub fn run(args: Args) -> anyhow::Result<()> {
    args.one_shot.send("signal", |Heading { site, party, id, issued }| Command {
        site,
        party,
        id,
        issued,
        expires: issued + args.lasts.as_secs_f64(),
        signal: args.signal.clone(),
        value: args.value.0,
    })
}
