//! Passes a person's hold of a set-point to the cycle, which keeps it and ends it.

use std::net::IpAddr;

use serde_json::Value;
use sitewatt_control::{State, did_you_mean};
use sitewatt_web::{HeldValue, Hold, Outcome, Refusal, Web};
use tokio::sync::{mpsc, oneshot};

use crate::command::Command;
use crate::disk::LONGEST_WAIT_FOR_DISK;

/// A hold that was forgotten must not stand for ever. What is to last belongs in the site file.
const LONGEST_S: f64 = 86_400.0;

pub async fn set(
    web: &Web,
    commands: &mpsc::UnboundedSender<Command>,
    control: String,
    hold: Option<Hold>,
    from: IpAddr,
) -> Outcome {
    let site = web.snapshot().await?;
    let Some(view) = site.control(&control) else {
        let names = site.channel_names().into_iter().filter(|name| site.control(name).is_some());
        let advice = did_you_mean(&control, names);
        return Err(Refusal::not_found(format!("there is no control {control:?}; {advice}")));
    };
    let (value, duration_s) = match hold {
        Some(Hold { duration_s, .. }) if duration_s <= 0.0 || duration_s > LONGEST_S => {
            return Err(Refusal::invalid("duration_s: a hold lasts above 0 s, and a day at most"));
        }
        Some(Hold { value: HeldValue::Number(value), duration_s }) => (Some(value), duration_s),
        Some(Hold { value: HeldValue::State(name), duration_s }) => {
            let value = State::value_named(&view.states, &name);
            (Some(value.map_err(|why| Refusal::invalid(format!("value: {why}")))?), duration_s)
        }
        None if site.holds.iter().all(|held| held.control != control) => return Ok(Value::Null),
        None => (None, 0.0),
    };
    if value.is_some() {
        // Otherwise a crash could leave the device forced, with no record that it is.
        let (written, is_written) = oneshot::channel();
        let _ = commands.send(Command::ExpectHold(control.clone(), written));
        let _ = tokio::time::timeout(LONGEST_WAIT_FOR_DISK, is_written).await;
    }
    let (reply, outcome) = oneshot::channel();
    let hold = sitewatt_control::Hold { control: control.clone(), value, duration_s };
    commands.send(Command::Hold(hold, reply)).map_err(|_| Refusal::stopping())?;
    outcome.await.map_err(|_| Refusal::stopping())?.map_err(Refusal::conflict)?;
    tracing::info!("{control}: {from} has changed its hold");
    Ok(Value::Null)
}
