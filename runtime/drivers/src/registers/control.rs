//! Turns a set-point into a sequence of writes, with no I/O.

mod decoding;

use std::{ops::RangeInclusive, time::Duration};

use serde_json::Value;
use sitewatt_config::{Device, Section};
use sitewatt_control::{ControlSpec, FlashBudget, State, WriteRules};
use tokio_modbus::Request;

use crate::modbus::{
    field::{Field, Layout},
    read_back::{Expected, ROUNDING},
};

const MAX_STEPS: usize = 32;
const SECOND: Duration = Duration::from_secs(1);
const RAW: RangeInclusive<f64> = -1e18..=1e18;

/// What all writes to a device have in common.
#[derive(Clone, Copy)]
pub(super) struct Style {
    layout: Layout,
    /// Whether one register is written with function 6 rather than 16.
    single: bool,
}

#[derive(Clone, Copy, PartialEq)]
enum Content {
    Setpoint,
    Magnitude,
    Fallback,
    /// A constant for a set-point that is negative, zero and positive.
    BySign([f64; 3]),
    /// A constant for each named state, in [`Step::by_state`].
    ByState,
}

#[derive(Clone, Copy)]
enum Per {
    Rating,
    Ampere,
}

#[derive(Clone)]
struct Step {
    field: Field,
    coil: bool,
    single: bool,
    content: Content,
    /// Each state's number, and its constant.
    by_state: Vec<(f64, f64)>,
    /// The set-point that one count stands for, if the nameplate tells.
    per_count: Option<f64>,
    on_change: bool,
    wait: Duration,
}

#[derive(Clone, Default)]
pub(super) struct Sequence(Vec<Step>);

#[derive(Clone, PartialEq)]
pub(super) struct RegisterWrite {
    pub request: Request<'static>,
    /// The number that the request leaves in the register.
    number: f64,
    /// It is left out if the last sequence held the same.
    pub on_change: bool,
    pub wait: Duration,
}

#[derive(Clone)]
pub(super) struct Control {
    pub name: String,
    pub set: Sequence,
    release: Sequence,
    pub fallback: Option<f64>,
    /// Of the set-point. A release writes the highest.
    range: RangeInclusive<f64>,
    pub rules: WriteRules,
    reads_back: bool,
    /// Why it cannot be written.
    pub lack: Option<String>,
}

pub(super) struct Heartbeat {
    step: Step,
    pub every: Duration,
}

impl Style {
    pub fn read(section: &mut Section<'_>, layout: Layout) -> Self {
        let function = section.convert("write_function", |value| match value.as_u64() {
            Some(code @ (6 | 16)) => Ok(code),
            _ => Err("expected 6 or 16".to_owned()),
        });
        Self { layout, single: function == Some(6) }
    }
}

/// The control that a sequence is for.
type Steered<'a> = Option<(&'a Device, &'a ControlSpec)>;

/// Takes `by_state`, which must have a constant for each of `states` and no other.
fn read_by_state(entry: &mut Section<'_>, states: &[State]) -> Vec<(f64, f64)> {
    if states.is_empty() && entry.has("by_state") {
        entry.value("by_state");
        entry.error("by_state", "`by_state` is for a control with `states`");
    }
    let Some(mut table) = entry.table("by_state") else { return Vec::new() };
    let constant =
        |State { name, value }: &State| Some((*value, table.need(name, "0").number(name, RAW)?));
    let constants = states.iter().filter_map(constant).collect();
    table.finish();
    constants
}

impl Step {
    fn read(entry: &mut Section<'_>, style: Style, steered: Steered<'_>) -> Option<Self> {
        let device = steered.map(|(device, _)| device);
        let by_state = read_by_state(entry, steered.map_or(&[], |(_, control)| &control.states));
        let coil = entry.choice("table", &[("holding", false), ("coil", true)]).unwrap_or(false);
        let field = Field::read(entry, style.layout, "u16");
        let [negative, zero, positive, off, on] =
            ["negative", "zero", "positive", "off", "on"].map(|key| entry.number(key, RAW));
        let content = entry.convert("value", |value| match (&value, value.as_f64()) {
            (_, Some(constant)) => Ok(Content::BySign([constant; 3])),
            (Value::Bool(on), _) => Ok(Content::BySign([f64::from(*on); 3])),
            _ if value == "setpoint" => Ok(Content::Setpoint),
            _ if value == "magnitude" => Ok(Content::Magnitude),
            _ if value == "fallback" => Ok(Content::Fallback),
            _ => Err("expected a number, \"setpoint\", \"magnitude\" or \"fallback\"".to_owned()),
        });
        let content = match (content, zero.or(off), positive.or(on)) {
            (None, None, None) if !by_state.is_empty() && negative.is_none() => Content::ByState,
            _ if !by_state.is_empty() => {
                entry.error("by_state", "a write with `by_state` has no other value");
                return None;
            }
            (None, Some(zero), Some(positive)) => {
                Content::BySign([negative.unwrap_or(zero), zero, positive])
            }
            (content, None, None) if negative.is_none() => content.unwrap_or(Content::Setpoint),
            _ => {
                entry.error(
                    "value",
                    "give `value`, or `on` and `off`, or `positive`, `zero` and `negative`",
                );
                return None;
            }
        };
        let scale = entry.number("scale", -1e12..=1e12).unwrap_or(1.0);
        let number = |key| device?.spec.nameplate.number(key);
        let unit = match entry.choice("per", &[("rating", Per::Rating), ("ampere", Per::Ampere)]) {
            None => Some(1.0),
            Some(Per::Rating) => number("rated_power_w").map(|watts| watts / 100.0),
            Some(Per::Ampere) => number("phases")
                .zip(device)
                .map(|(phases, device)| phases * device.nominal_voltage_v),
        };
        let step = Self {
            on_change: entry.get("on_change").unwrap_or(false),
            wait: entry.duration("wait", Duration::ZERO..=2 * SECOND).unwrap_or_default(),
            per_count: unit.map(|unit| unit * scale),
            single: style.single,
            field: field?,
            coil,
            content,
            by_state,
        };
        let constants = match content {
            Content::BySign(constants) => constants.to_vec(),
            _ => step.by_state.iter().map(|(_, constant)| *constant).collect(),
        };
        if scale == 0.0 {
            entry.error("scale", "`scale` cannot be 0");
        } else if let Some(x) =
            constants.iter().find(|&&x| step.field.encode(x, f64::round).is_none())
        {
            entry.error(
                "type",
                format!("{x} does not fit this write's `type`, which is \"u16\" unless given"),
            );
        }
        Some(step)
    }

    fn write(&self, setpoint: f64, fallback: Option<f64>) -> Result<RegisterWrite, String> {
        let counts = |value: f64| self.per_count.map(|per_count| value / per_count);
        let raw = match self.content {
            Content::Setpoint => counts(setpoint),
            Content::Magnitude => counts(setpoint.abs()),
            Content::Fallback => counts(fallback.unwrap_or(0.0)),
            Content::BySign([negative, zero, positive]) => Some(if setpoint == 0.0 {
                zero
            } else if setpoint < 0.0 {
                negative
            } else {
                positive
            }),
            Content::ByState => {
                let found = self.by_state.iter().find(|(state, _)| *state == setpoint);
                Some(found.ok_or_else(|| format!("there is no state {setpoint}"))?.1)
            }
        };
        self.write_raw(raw.ok_or("the nameplate lacks `rated_power_w` or `phases`")?)
    }

    fn write_raw(&self, raw: f64) -> Result<RegisterWrite, String> {
        let address = self.field.address;
        // Towards zero, so that a limit is never passed.
        let words = self.field.encode(raw, |x| (x + 1e-6_f64.copysign(x)).trunc());
        let words = words.ok_or_else(|| format!("register {address} cannot hold {raw}"))?;
        let request = match &words[..] {
            _ if self.coil => Request::WriteSingleCoil(address, raw != 0.0),
            &[word] if self.single => Request::WriteSingleRegister(address, word),
            words => Request::WriteMultipleRegisters(address, words.to_vec().into()),
        };
        let number = if self.coil {
            f64::from(raw != 0.0)
        } else {
            self.field.number(self.field.bits(&words))
        };
        Ok(RegisterWrite { request, number, on_change: self.on_change, wait: self.wait })
    }

    fn is_constant(&self) -> bool {
        matches!(self.content, Content::BySign([a, b, c]) if a == b && b == c)
    }

    fn is_at(&self, other: &Self) -> bool {
        (self.coil, self.field.address) == (other.coil, other.field.address)
    }
}

impl Sequence {
    fn read(section: &mut Section<'_>, key: &str, style: Style, steered: Steered<'_>) -> Self {
        let entries = section.list(key);
        if entries.len() > MAX_STEPS {
            section.error(key, format!("a sequence has {MAX_STEPS} writes at most"));
        }
        let step = |mut entry: Section<'_>| {
            if steered.is_none() {
                entry.need("value", "1");
            }
            let step = Step::read(&mut entry, style, steered);
            entry.finish();
            step
        };
        Self(entries.into_iter().take(MAX_STEPS).filter_map(step).collect())
    }

    /// One that has no set-point.
    pub fn constant(section: &mut Section<'_>, key: &str, style: Style) -> Self {
        Self::read(section, key, style, None)
    }

    pub fn addresses(&self) -> Vec<u16> {
        self.0.iter().map(|step| step.field.address).collect()
    }

    /// All of it, or nothing.
    pub fn writes(
        &self,
        setpoint: f64,
        fallback: Option<f64>,
    ) -> Result<Vec<RegisterWrite>, String> {
        self.0.iter().map(|step| step.write(setpoint, fallback)).collect()
    }
}

impl Control {
    pub fn read(device: &Device, name: &str, mut entry: Section<'_>, style: Style) -> Option<Self> {
        let spec = device.spec.controls.iter().find(|spec| spec.name == name)?;
        entry
            .need("set", "[{ address = 0 }]")
            .need("release", "[{ address = 0, value = 0 }], or [] to leave it as it is");
        let [set, release] = ["set", "release"]
            .map(|key| Sequence::read(&mut entry, key, style, Some((device, spec))));
        let refresh = entry.duration("refresh", SECOND / 10..=86_400 * SECOND);
        let writes_per_day = entry.integer("writes_per_day", 1..=100_000).map(|n| n as u32);
        if refresh.is_some() && writes_per_day.is_some() {
            entry.error("refresh", "`writes_per_day` rules out refreshes");
        }
        let reads_back = entry.get("read_back").unwrap_or(true);
        let is_own = device.spec.kind.controls().iter().all(|standard| standard.name != name);
        let is_fixed = |step: &Step| step.is_constant() || step.content == Content::Fallback;
        // Elsewhere a release writes the highest set-point, which only a limit takes as "none".
        if is_own && spec.style != sitewatt_control::Style::Cap && !release.0.iter().all(is_fixed) {
            entry.error("release", "each write of this release needs a number as its `value`");
        }
        for key in Device::CONTROL_KEYS {
            entry.value(key);
        }
        entry.finish();
        let any_setpoint = spec.states.first().map_or(0f64.max(spec.min), |state| state.value);
        let lack = set
            .writes(any_setpoint.min(spec.max), spec.fallback)
            .and(release.writes(spec.max, spec.fallback))
            .err();
        let lack = lack.map(|why| {
            if spec.max.is_finite() { why } else { format!("{why}; give the device's ratings") }
        });
        let mut control = Self {
            name: name.to_owned(),
            set,
            release,
            fallback: spec.fallback,
            range: spec.min..=spec.max,
            rules: WriteRules { refresh, ..WriteRules::default() },
            reads_back,
            lack,
        };
        control.rules.flash =
            writes_per_day.map(|count| FlashBudget::new(count, false, &control.encoding(spec)));
        Some(control)
    }

    /// The requests for a release, the ends of the range and each state. Each write is a constant
    /// or in proportion to the set-point, so those tell all the others.
    fn encoding(&self, spec: &ControlSpec) -> String {
        let states = spec.states.iter().map(|state| state.value);
        let values = [spec.min, 0.0, spec.max].into_iter().chain(states).map(Some).chain([None]);
        let requests = |value| {
            let writes = self.writes(value).unwrap_or_default();
            (value, writes.into_iter().map(|write| write.request).collect::<Vec<_>>())
        };
        format!("{:?} {:?}", spec.states, values.map(requests).collect::<Vec<_>>())
    }

    pub fn writes(&self, setpoint: Option<f64>) -> Result<Vec<RegisterWrite>, String> {
        match setpoint {
            Some(value) => self.set.writes(value, self.fallback),
            None => self.release.writes(*self.range.end(), self.fallback),
        }
    }

    /// What must stay in the device after the `set` sequence `written`. A constant counts only if
    /// it is a mode, and not a key or a timer that the device may clear by itself.
    pub fn expected(&self, written: &[RegisterWrite]) -> Vec<Expected> {
        let steps = &self.set.0;
        let largest = self.range.start().abs().max(self.range.end().abs());
        let stays = |&(index, (step, _)): &(usize, (&Step, &RegisterWrite))| {
            let changes_it = |other: &Step| other.is_at(step) && other.content != step.content;
            let is_mode = step.on_change || self.release.0.iter().any(changes_it);
            let is_overwritten = steps[index + 1..].iter().any(|later| later.is_at(step));
            self.reads_back && !is_overwritten && (is_mode || !step.is_constant())
        };
        let expected = |(_, (step, write)): (_, (&Step, &RegisterWrite))| {
            let is_graded = matches!(step.content, Content::Setpoint | Content::Magnitude);
            let counts = step.per_count.map(|per_count| (largest / per_count).abs());
            let range = counts.filter(|counts| counts.is_finite()).unwrap_or(write.number.abs());
            let slack = if is_graded && !step.coil { ROUNDING * range } else { 0.0 };
            Expected { is_coil: step.coil, field: step.field, value: write.number, slack }
        };
        steps.iter().zip(written).enumerate().filter(stays).map(expected).collect()
    }
}

impl Heartbeat {
    pub fn read(mut entry: Section<'_>, style: Style) -> Option<Self> {
        let every = entry.need("every", "\"10s\"").duration("every", SECOND / 10..=3600 * SECOND);
        let step = Step::read(&mut entry, style, None);
        entry.finish();
        Some(Self { step: step?, every: every? })
    }

    /// With no `value` it counts from 1 to 255, or toggles a coil.
    pub fn beat(&self, count: u64) -> Result<RegisterWrite, String> {
        match self.step.content {
            Content::BySign(_) => self.step.write(0.0, None),
            _ => {
                self.step.write_raw(if self.step.coil { count % 2 } else { count % 255 + 1 } as f64)
            }
        }
    }
}
