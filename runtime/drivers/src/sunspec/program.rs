//! The register writes that put one control function into a state.

use super::model::Model;
use crate::modbus::{
    field::Field,
    read_back::{Expected, ROUNDING},
};

/// The state wanted of one of the device's control functions.
#[derive(Clone, Debug, PartialEq)]
pub(super) struct Program {
    /// The address of the point that enables the function.
    pub function: u16,
    pub enabled: bool,
    /// Address and registers of each request. The one that enables comes last.
    pub writes: Vec<(u16, Vec<u16>)>,
    /// What must stay in the device: the function's values, and the point that enables it.
    pub expected: Vec<Expected>,
}

/// What the device is to do when it hears no more.
#[derive(Clone, Copy)]
pub(super) struct Revert {
    /// 0 is never.
    pub seconds: f64,
    pub to: Option<f64>,
}

pub(super) fn can_scale(model: &Model, name: &str) -> bool {
    let scales = model.point(name).and_then(|point| point.encode(0.0, &model.registers)).is_some();
    // `WSet` is one of two ways to say the same thing, so it must really be there.
    scales && (name != "WSet" || model.number(name).is_some())
}

pub(super) fn percent(watts: f64, full: Option<f64>, lowest: f64) -> Result<f64, String> {
    let full = full.ok_or("the device reports no maximum power; set rated_power_w")?;
    Ok((100.0 * watts / full).clamp(lowest, 100.0))
}

pub(super) fn flag(on: bool) -> f64 {
    u8::from(on).into()
}

pub(super) type Outcome = Result<Program, String>;

/// Joins neighbouring points into requests. Optional points that the device does not implement
/// are left out, since it may refuse a whole request that touches one.
pub(super) fn program(
    model: &Model,
    enable: (&str, f64),
    required: &[(&str, f64)],
    optional: &[(&str, f64)],
) -> Outcome {
    let optional = optional.iter().filter(|(name, _)| model.number(name).is_some());
    let encode = |&(name, value): &(&str, f64)| {
        let point = model.point(name).ok_or_else(|| format!("the device lacks {name}"))?;
        let words = point.encode(value, &model.registers);
        let words = words.ok_or_else(|| format!("{name} cannot hold {value}"))?;
        Ok::<_, String>((model.address(point.offset), words))
    };
    let switch = encode(&enable)?;
    let switch_address = switch.0;
    let mut points = required.iter().chain(optional).map(encode).collect::<Result<Vec<_>, _>>()?;
    points.push(switch);
    points.sort_by_key(|(address, _)| *address);
    let mut writes: Vec<(u16, Vec<u16>)> = Vec::new();
    for (address, words) in points {
        match writes.last_mut() {
            Some((start, run)) if usize::from(address - *start) == run.len() => run.extend(words),
            _ => writes.push((address, words)),
        }
    }
    writes.sort_by_key(|(start, run)| {
        switch_address.checked_sub(*start).is_some_and(|offset| usize::from(offset) < run.len())
    });
    let values = required.iter().map(|(name, value)| expected(model, name, *value, ROUNDING));
    let expected = values.chain([expected(model, enable.0, enable.1, 0.0)]).flatten().collect();
    Ok(Program { function: switch_address, enabled: enable.1 != 0.0, writes, expected })
}

/// `rounding` is a share of 100 % for a percentage, and else of the value.
fn expected(model: &Model, name: &str, value: f64, rounding: f64) -> Option<Expected> {
    let point = model.point(name).filter(|_| model.number(name).is_some())?;
    let field = Field::signed(model.address(point.offset), point.size as u16);
    let raw = |value| Some(field.number(field.bits(&point.encode(value, &model.registers)?)));
    let range = raw(if point.unit.starts_with(['%', 'P']) { 100.0 } else { value });
    let slack = rounding * range.unwrap_or(0.0).abs();
    Some(Expected { is_coil: false, field, value: raw(value)?, slack })
}
