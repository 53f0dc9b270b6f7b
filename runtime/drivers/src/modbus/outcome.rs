//! What the writer is told of a sequence of writes that has failed.

use sitewatt_control::WriteOutcome;
use tokio_modbus::ExceptionCode::{Acknowledge, GatewayTargetDevice};

use super::{Error, Unit};

/// `taken` is how many of its requests the unit had taken before the one that failed.
pub(crate) fn failed_write(unit: &Unit, error: &Error, taken: usize) -> WriteOutcome {
    let had_no_effect = match error {
        Error::Exception(Acknowledge | GatewayTargetDevice) => false,
        Error::Exception(_) | Error::Connect(_) => true,
        _ => false,
    };
    let why = format!("{unit}: {error}");
    if had_no_effect && taken == 0 {
        WriteOutcome::Refused(why)
    } else {
        WriteOutcome::Uncertain(why)
    }
}
