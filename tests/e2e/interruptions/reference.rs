//! The run that is not interrupted, and what another may do beside it.

use sitewatt_control::{
    ControlSpec, ControlView, Kind, LinkView, Pending, Setpoint, Snapshot, Style,
};
use sitewatt_simulator::ClosedLoop;
use sitewatt_simulator::time::{Micros, SECOND, micros};

use super::scenario::Scenario;

/// As a share of a control's range.
const TOLERANCE: f64 = 0.05;
const BETWEEN_SAMPLES: Micros = SECOND / 20;
const LOWEST_SERVICE_PRIORITY: i32 = 50;
const LIMIT: &str = "grid-limit";

/// The values that a device may take.
#[derive(Clone, Copy, Debug)]
pub struct Span {
    low: f64,
    high: f64,
}

struct Control {
    device: String,
    kind: Kind,
    spec: ControlSpec,
}

struct Sample {
    time: Micros,
    hertz: Option<f64>,
    controls: Vec<ControlSample>,
}

struct ControlSample {
    /// What its device has.
    has: Setpoint,
    /// What protection and grid services allow it.
    allowed: Span,
    /// Whether a grid service caps it, or only a limit at the meter.
    is_held_by_service: bool,
    /// The reading that it steers.
    measured: Option<f64>,
}

pub struct Reference {
    run: ClosedLoop,
    controls: Vec<Control>,
    samples: Vec<Sample>,
    /// How much earlier or later another run may do the same.
    slack: Micros,
}

/// All that the reference has allowed since an interruption began.
pub struct Allowed {
    next_sample: usize,
    spans: Vec<Span>,
    /// PV has been capped lower than the reference's, so a battery has more to cover.
    lacked_pv: bool,
}

/// Why a device has something else than in the reference.
pub struct Difference {
    pub why: String,
    /// It is a shed load, which has waits of its own, or only economy steers it.
    pub may_take_long: bool,
}

fn hertz(site: &Snapshot) -> Option<f64> {
    let mut channels = site.devices.iter().flat_map(|device| &device.channels);
    channels.find(|channel| channel.name == "frequency")?.value
}

/// Whether the meter shows that the limits in force hold.
fn is_within_limits(site: &Snapshot, tolerance_w: f64) -> bool {
    let Some(limit) = site.plugins.iter().find(|it| it.program == LIMIT) else { return false };
    let value = |name: &str| site.channel(name).and_then(|channel| channel.value);
    let limit_w = |side| value(&format!("{}.{side}_limit", limit.name)).map(|it| it + tolerance_w);
    value("grid.power").is_some_and(|grid_w| {
        limit_w("import").is_none_or(|it| grid_w <= it)
            && limit_w("export").is_none_or(|it| -grid_w <= it)
    })
}

impl Span {
    const EMPTY: Self = Self { low: f64::INFINITY, high: f64::NEG_INFINITY };

    fn with(self, other: Self) -> Self {
        Self { low: self.low.min(other.low), high: self.high.max(other.high) }
    }
}

impl Control {
    fn span(&self, setpoint: Setpoint) -> Span {
        let Pending { value, min, max } = setpoint.into();
        let ControlSpec { min: least, max: most, style, .. } = self.spec;
        match style {
            // A set that is released is not asked to run, and anything else does what it can.
            Style::Switch if self.kind == Kind::Genset => {
                Span { low: value.unwrap_or(0.0), high: value.unwrap_or(0.0) }
            }
            Style::Cap | Style::Ceiling | Style::Switch => {
                Span { low: value.unwrap_or(most), high: value.unwrap_or(most) }
            }
            _ => Span { low: value.or(min).unwrap_or(least), high: value.or(max).unwrap_or(most) },
        }
    }

    /// From the requests alone, so as not to repeat the gateway's own reasoning.
    fn allowed(&self, view: &ControlView, has: Setpoint) -> Span {
        let links =
            view.chain.iter().filter(|it| it.priority >= LOWEST_SERVICE_PRIORITY && !it.shadow);
        let (mut low, mut high) = (self.spec.min, self.spec.max);
        for request in links.map(|link| link.request) {
            let target = request.target.filter(|_| self.kind != Kind::Battery);
            low = target.or(request.min).map_or(low, |min| low.max(min));
            high = target.or(request.max).map_or(high, |max| high.min(max));
        }
        let whole = Span { low: self.spec.min, high: self.spec.max };
        let is_at_bound =
            |watts: f64| watts <= low.max(whole.low + 1.0) || watts >= high.min(whole.high - 1.0);
        let restricted = match (self.kind, self.spec.style) {
            (Kind::Genset, Style::Switch) => Span { low, ..whole },
            (_, Style::Cap | Style::Ceiling | Style::Switch) => Span { high, ..whole },
            // A battery that is well within its bounds may be left to itself.
            (Kind::Battery, _) if has.value().is_some_and(is_at_bound) => {
                Span { low: low.min(0.0), high: high.max(0.0) }
            }
            _ => whole,
        };
        restricted.with(self.span(has))
    }

    fn has(&self, run: &ClosedLoop) -> Setpoint {
        run.device_setpoint(&self.device, &self.spec.name).unwrap_or_default()
    }

    fn measured(&self, site: &Snapshot) -> Option<f64> {
        site.channel(&format!("{}.{}", self.device, self.spec.measured.as_ref()?))?.value
    }

    fn tolerance(&self) -> f64 {
        TOLERANCE * Some(self.spec.max - self.spec.min).filter(|it| it.is_finite()).unwrap_or(100.0)
    }

    fn name(&self) -> String {
        format!("{}.{}", self.device, self.spec.name)
    }
}

impl Reference {
    pub fn new(scenario: &Scenario) -> Self {
        let run = scenario.run();
        let control = |(device, name, _): (&str, &str, _)| {
            let device = &scenario.site.device(device).unwrap().spec;
            let spec = device.controls.iter().find(|spec| spec.name == name).unwrap().clone();
            Control { device: device.name.clone(), kind: device.kind, spec }
        };
        let controls: Vec<_> = run.engine().setpoints().map(control).collect();
        assert!(!controls.is_empty());
        let slack = SECOND + 2 * micros(scenario.site.spec.cycle);
        let mut reference = Self { run, controls, samples: Vec::new(), slack };
        reference.sample(scenario.start());
        reference
    }

    fn sample(&mut self, time: Micros) {
        let site = self.run.engine().snapshot();
        let of = |control: &Control| {
            let has = control.has(&self.run);
            let view = site.control(&control.name()).unwrap();
            let is_service = |link: &LinkView| {
                let program = site.plugin(&link.plugin).map(|it| it.program.as_str());
                link.priority >= LOWEST_SERVICE_PRIORITY
                    && !link.request.is_empty()
                    && program != Some(LIMIT)
            };
            let (allowed, is_held_by_service) =
                (control.allowed(view, has), view.chain.iter().any(is_service));
            ControlSample { has, allowed, is_held_by_service, measured: control.measured(&site) }
        };
        self.samples.push(Sample {
            time,
            hertz: hertz(&site),
            controls: self.controls.iter().map(of).collect(),
        });
    }

    /// The places of the samples around `time`.
    fn around(&mut self, time: Micros) -> std::ops::Range<usize> {
        while let Some(last) =
            self.samples.last().map(|it| it.time).filter(|at| *at <= time + self.slack)
        {
            let mut reached = last;
            while reached < last + BETWEEN_SAMPLES {
                reached = self.run.step().unwrap().unwrap();
            }
            self.sample(reached);
        }
        let place = |time| self.samples.partition_point(|sample| sample.time <= time);
        place(time - self.slack).saturating_sub(1)..place(time + self.slack)
    }

    pub fn allowed_from(&mut self, time: Micros) -> Allowed {
        Allowed {
            next_sample: self.around(time).start,
            spans: vec![Span::EMPTY; self.controls.len()],
            lacked_pv: false,
        }
    }

    /// No device may be less safe than the reference has been at any time since the interruption.
    pub fn check_safety(
        &mut self,
        run: &ClosedLoop,
        allowed: &mut Allowed,
        time: Micros,
    ) -> Result<(), String> {
        let end = self.around(time).end;
        for sample in &self.samples[std::mem::replace(&mut allowed.next_sample, end)..end] {
            let pairs = allowed.spans.iter_mut().zip(&sample.controls);
            pairs.for_each(|(all, now)| *all = all.with(now.allowed));
        }
        let now = &self.samples[end - 1].controls;
        allowed.lacked_pv |= self.controls.iter().zip(now).any(|(control, theirs)| {
            let [own, theirs] = [control.has(run), theirs.has].map(|it| control.span(it).high);
            control.kind == Kind::Pv && own < theirs - control.tolerance()
        });
        let Allowed { spans, lacked_pv, .. } = allowed;
        for ((control, allowed), theirs) in self.controls.iter().zip(spans).zip(now) {
            let (has, tolerance) = (control.has(run), control.tolerance());
            let Span { low, high } = control.span(has);
            let is_made_up_for = || match control.kind {
                Kind::Battery => *lacked_pv,
                Kind::Pv => high <= allowed.high + tolerance + self.more_charging_w(run, now),
                _ => false,
            };
            // The absence has changed the site itself, so the same rule may rightly allow more.
            let is_harmless = || {
                let site = run.engine().snapshot();
                let mut frequencies = hertz(&site).zip(self.samples[end - 1].hertz);
                match theirs.is_held_by_service {
                    true => {
                        control.kind == Kind::Pv
                            && frequencies.take_if(|(own, theirs)| own < theirs).is_some()
                    }
                    false => control.kind != Kind::Battery && is_within_limits(&site, tolerance),
                }
            };
            if low < allowed.low - tolerance
                || (high > allowed.high + tolerance && !is_made_up_for() && !is_harmless())
            {
                return Err(format!("{} is {has:?}, outside {allowed:?}", control.name()));
            }
        }
        Ok(())
    }

    /// How much more the batteries take than the reference's do, which PV may then give.
    fn more_charging_w(&self, run: &ClosedLoop, theirs: &[ControlSample]) -> f64 {
        let site = run.engine().snapshot();
        let batteries = self.controls.iter().zip(theirs).filter(|(it, _)| it.kind == Kind::Battery);
        let gaps =
            batteries.filter_map(|(it, theirs)| Some(theirs.measured? - it.measured(&site)?));
        gaps.sum::<f64>().max(0.0)
    }

    /// Each device must have what the reference has at about that time.
    pub fn check_likeness(&mut self, run: &ClosedLoop, time: Micros) -> Result<(), Difference> {
        let around = self.around(time);
        let samples = &self.samples[around];
        for (place, control) in self.controls.iter().enumerate() {
            let (has, tolerance) = (control.has(run), control.tolerance());
            let own = control.span(has);
            let is_near = |a: f64, b: f64| a == b || (a - b).abs() <= tolerance;
            let theirs = || samples.iter().map(|sample| &sample.controls[place]);
            let is_told_alike = theirs().any(|theirs| {
                let Span { low, high } = control.span(theirs.has);
                is_near(own.low, low) && is_near(own.high, high)
            });
            // A device that is left to itself may do just what the other is told to do.
            let does_alike = || {
                let is_target = matches!(control.spec.style, Style::Target | Style::Range);
                let measured = control.measured(&run.engine().snapshot()).filter(|_| is_target);
                let mut free = theirs().filter(|it| it.has.value().and(has.value()).is_none());
                free.any(|it| it.measured.zip(measured).is_some_and(|(a, b)| is_near(a, b)))
            };
            if !is_told_alike && !does_alike() {
                let theirs = &samples[samples.len() / 2].controls[place];
                let why = format!("{} is {has:?}, and not {:?}", control.name(), theirs.has);
                let is_shed = control.kind == Kind::Load && has.value() == Some(0.0);
                let is_economy =
                    !theirs.is_held_by_service && theirs.allowed.high >= control.spec.max;
                return Err(Difference { why, may_take_long: is_shed || is_economy });
            }
        }
        Ok(())
    }
}
