//! Loads the site file's curves into an inverter that has models 703 and 705 to 711.
//!
//! A model's first curve is the one in force, and cannot be written. So the second is made a copy
//! of it with our values, the inverter is asked to adopt that, and the first is read back. These
//! registers are in flash: only what differs is written, and a function at most once an hour.

mod settings;

use std::{collections::HashMap, time::Duration};

pub(super) use settings::{Function, read};
use tokio::time::{Instant, sleep};

use super::{
    discovery::Header,
    driver::Device,
    model::{Entry, Model, points},
    point::Point,
    polling::Findings,
};
use crate::{
    Side,
    modbus::{Error, Unit},
};

const BETWEEN_CHECKS: Duration = Duration::from_secs(600);
const BETWEEN_LOADS: Duration = Duration::from_secs(3600);
const RETRY: Duration = Duration::from_secs(5);
const ADOPTION_POLL: Duration = Duration::from_millis(250);
const ADOPTION_POLLS: u32 = 20;
const FAILED: f64 = 2.0;
const MOST_WORDS: usize = 100;

#[derive(Debug, thiserror::Error)]
enum Failure {
    #[error(transparent)]
    Modbus(#[from] Error),
    #[error("{0}")]
    Unfit(String),
}

fn unfit(why: impl Into<String>) -> Failure {
    Failure::Unfit(why.into())
}

/// Never returns.
pub(super) async fn run(device: &Device, findings: &Findings) {
    let (mut sections, mut loads) = (findings.section.subscribe(), HashMap::new());
    while !device.settings.curves.is_empty() {
        let section = sections.wait_for(Option::is_some).await.ok().and_then(|found| found.clone());
        let (mut problems, mut pause) = (Vec::new(), BETWEEN_CHECKS);
        for function in &device.settings.curves {
            let header = section.iter().flatten().find(|header| header.id == function.model);
            let outcome = match header {
                Some(header) => {
                    Loader { unit: &device.unit, header: *header, function }
                        .keep(loads.entry(function.model).or_default())
                        .await
                }
                None => Err(unfit(format!("the device has no model {}", function.model))),
            };
            if matches!(&outcome, Err(Failure::Modbus(error)) if !error.is_refusal()) {
                pause = RETRY;
            }
            problems.extend(outcome.err().map(|why| format!("curves.{}: {why}", function.key)));
        }
        device.reporter.health(Side::Loading, (!problems.is_empty()).then(|| problems.join("; ")));
        sleep(pause).await;
    }
    std::future::pending().await
}

struct Loader<'a> {
    unit: &'a Unit,
    header: Header,
    function: &'a Function,
}

impl Loader<'_> {
    /// The repeating group, and the stem of the points that adopt one of it.
    fn names(&self) -> Option<(&'static str, &'static str)> {
        match self.header.id {
            703 => None,
            711 => Some(("Ctl", "AdptCtl")),
            _ => Some(("Crv", "AdptCrv")),
        }
    }

    async fn read(&self) -> Result<Model, Failure> {
        let model = Model::read(self.unit, self.header).await?;
        let in_place =
            |model: &Model| model.registers.starts_with(&[self.header.id, self.header.length]);
        model.filter(in_place).ok_or_else(|| unfit("the model has moved"))
    }

    /// The model as it would be with our values in one of its curves.
    fn with_values(&self, mut model: Model, curve: usize) -> Result<Model, Failure> {
        let prefix = self.names().map_or(String::new(), |(group, _)| format!("{group}.{curve}."));
        for (name, value) in &self.function.values {
            set(&mut model, &format!("{prefix}{name}"), *value)?;
        }
        for (name, value) in self.function.optional {
            let path = format!("{prefix}{name}");
            if model.number(&path).is_some() {
                set(&mut model, &path, *value)?;
            }
        }
        Ok(model)
    }

    fn is_in_force(&self, model: &Model) -> Result<bool, Failure> {
        Ok(self.with_values(model.clone(), 0)?.registers == model.registers)
    }

    /// `last` is when this function was last loaded, and why that failed.
    async fn keep(&self, last: &mut Option<(Instant, Option<String>)>) -> Result<(), Failure> {
        let model = self.read().await?;
        let lasting =
            model.number("Ena") != Some(0.0) && model.number("RvrtTms").is_none_or(|s| s == 0.0);
        if lasting && self.is_in_force(&model)? {
            return Ok(());
        }
        if let Some((_, why)) = last.as_ref().filter(|(at, _)| at.elapsed() < BETWEEN_LOADS) {
            return Err(unfit(
                why.as_deref()
                    .unwrap_or("something else has changed it; it is loaded again within the hour"),
            ));
        }
        let outcome = self.load(model).await;
        if !matches!(&outcome, Err(Failure::Modbus(error)) if !error.is_refusal()) {
            *last = Some((Instant::now(), outcome.as_ref().err().map(Failure::to_string)));
        }
        outcome
    }

    async fn load(&self, mut model: Model) -> Result<(), Failure> {
        let Some((group, adopt)) = self.names() else {
            self.write_changes(&model, &self.with_values(model.clone(), 0)?).await?;
            let kept = self.is_in_force(&self.read().await?)?;
            return if kept { Ok(()) } else { Err(unfit("the device has not kept the values")) };
        };
        let mut wanted = model.clone();
        if model.number("RvrtTms").is_some() {
            set(&mut wanted, "RvrtTms", 0.0)?;
        }
        if !self.is_in_force(&model)? {
            copy_first_curve(&mut wanted, group)?;
            self.write_changes(&model, &self.with_values(wanted, 1)?).await?;
            model = self.adopt(&model, adopt).await?;
            wanted = model.clone();
        }
        set(&mut wanted, "Ena", 1.0)?;
        self.write_changes(&model, &wanted).await
    }

    async fn adopt(&self, model: &Model, stem: &str) -> Result<Model, Failure> {
        let request =
            model.point(&format!("{stem}Req")).ok_or_else(|| unfit("the model is cut short"))?;
        self.unit.write(model.address(request.offset), vec![2]).await?;
        for _ in 0..ADOPTION_POLLS {
            sleep(ADOPTION_POLL).await;
            let model = self.read().await?;
            if self.is_in_force(&model)? {
                return Ok(model);
            } else if model.number(&format!("{stem}Rslt")) == Some(FAILED) {
                return Err(unfit("the device has refused to adopt it"));
            }
        }
        Err(unfit("the device has not put it in force"))
    }

    /// Whole points, and neighbours in one request.
    async fn write_changes(&self, before: &Model, after: &Model) -> Result<(), Failure> {
        let mut runs: Vec<std::ops::Range<usize>> = Vec::new();
        let differs = |point: &Point| {
            before.registers.get(point.range()) != after.registers.get(point.range())
        };
        for point in points(&after.layout).into_iter().filter(differs) {
            match runs.last_mut() {
                Some(run) if run.end == point.offset && run.len() < MOST_WORDS => {
                    run.end += point.size
                }
                _ => runs.push(point.range()),
            }
        }
        for run in runs {
            self.unit.write(after.address(run.start), after.registers[run].to_vec()).await?;
        }
        Ok(())
    }
}

fn set(model: &mut Model, path: &str, value: f64) -> Result<(), Failure> {
    let point =
        model.point(path).ok_or_else(|| unfit(format!("the device has no room for {path}")))?;
    let words = point.encode(value, &model.registers);
    // A limit that the scale factor rounds away would be another limit.
    let held = words.and_then(|words| {
        model.store(point.offset, &words);
        point.number(&model.registers)
    });
    match held.is_some_and(|held| (held - value).abs() <= 0.02 * value.abs() + 1e-9) {
        true => Ok(()),
        false => Err(unfit(format!("{path} cannot hold {value}"))),
    }
}

/// What the site file does not speak of, such as momentary cessation, is to stay as it is.
fn copy_first_curve(model: &mut Model, group: &str) -> Result<(), Failure> {
    let curves = model.layout.iter().find_map(|(name, entry)| match entry {
        Entry::Repeated(curves) if *name == group && curves.len() > 1 => {
            Some([0, 1].map(|index| points(&curves[index])))
        }
        _ => None,
    });
    let [first, second] =
        curves.ok_or_else(|| unfit("the device has no curve that can be written"))?;
    for (from, to) in first.iter().zip(&second) {
        if from.writable && from.number(&model.registers).is_some() {
            let words = model.registers[from.range()].to_vec();
            model.store(to.offset, &words);
        }
    }
    Ok(())
}
