//! What a plugin reads and writes in one step.

mod jobs;
mod speaking;

use std::ops::Range;

use crate::guest::wit::{self, Role};
use crate::port::kinds::Many;
use crate::{
    AlwaysPresent, Health, InputList, OneChannel, Outcome, Pending, Port, Readable, ReadableSeries,
    Request, Series, Slot, Steerable, TypedPort, Wall, Writable, WritableSeries,
};

/// A step may be this many periods after the last with no time counted as unwatched.
const WATCHED_PERIODS: f64 = 2.0;

#[derive(Debug, Clone, Copy, PartialEq)]
pub struct Sample {
    pub value: f64,
    /// When it was measured, or a series replaced, on the clock of [`Step::now_s`]. A plugin can
    /// tell by it whether it has seen this reading before.
    pub sampled_s: f64,
}

/// One step's inputs, and the answer being made.
#[derive(Debug)]
pub struct Step {
    ports: &'static [Port],
    pub(crate) bindings: Vec<Vec<Option<wit::Binding>>>,
    /// For each port, its place in `samples`, or in `pending` and `outcomes`.
    places: Vec<Range<usize>>,
    period_s: f64,
    now: wit::Time,
    elapsed_s: f64,
    samples: Vec<Option<wit::Sample>>,
    pending: Vec<wit::Pending>,
    series: Vec<Series>,
    outcomes: Vec<Option<Outcome>>,
    /// By device.
    health: Vec<(String, Health)>,
    job_result: Option<Result<Vec<u8>, String>>,
    pub(crate) job_running: bool,
    pub(crate) answer: wit::Answer,
}

impl Step {
    /// Seconds on a clock that never goes back, not even across a restart of the gateway.
    pub fn now_s(&self) -> f64 {
        self.now.monotonic_s
    }

    /// The time since the previous step, which may have been a predecessor's; 0 at the first. It is
    /// long after an input was absent or the gateway was down.
    pub fn elapsed_s(&self) -> f64 {
        self.elapsed_s
    }

    /// The part of [`Self::elapsed_s`] that this step's readings can stand for: two periods at
    /// most. Use it to add up energy or to run a timer, so that an absence does not count.
    pub fn watched_s(&self) -> f64 {
        self.elapsed_s.min(WATCHED_PERIODS * self.period_s)
    }

    /// The rest of [`Self::elapsed_s`], in which anything may have happened. It is 0 unless an
    /// input was absent or the gateway was down. Use it to tell when to forget what was learned.
    pub fn unwatched_s(&self) -> f64 {
        self.elapsed_s - self.watched_s()
    }

    /// Calendar time, unless the gateway's clock is not yet plausible.
    pub fn wall(&self) -> Option<Wall> {
        self.now.wall.map(Wall::from_wit)
    }

    /// The value of a required input. The plugin does not step without it.
    ///
    /// # Panics
    /// Only for an untyped [`Port`] that is optional or a list, if the value is absent.
    #[expect(clippy::panic, reason = "a mistake in the plugin, which then fails alone")]
    pub fn input(&self, port: impl AlwaysPresent) -> f64 {
        let port: Port = port.into();
        self.optional(port).unwrap_or_else(|| panic!("input `{}` is absent", port.name))
    }

    /// The value of an input, if it is bound and fresh.
    pub fn optional(&self, port: impl Readable) -> Option<f64> {
        self.sample(port).map(|sample| sample.value)
    }

    pub fn sample(&self, port: impl Readable) -> Option<Sample> {
        let sample = self.samples[self.place(port.into(), Role::Input)?]?;
        Some(Sample { value: sample.value, sampled_s: sample.sampled_s })
    }

    /// Each item of a list. The step can be changed while going through them.
    pub fn items<K>(
        &self,
        list: TypedPort<Many<K>>,
    ) -> impl ExactSizeIterator<Item = TypedPort<K>> + Clone + use<K>
    where
        K: Copy,
    {
        (0..self.places[list.untyped().index_in(self.ports)].len()).map(move |it| list.item(it))
    }

    /// The value of each item of a list, or `None` where that is absent.
    pub fn values(&self, list: InputList) -> impl ExactSizeIterator<Item = Option<f64>> {
        let place = self.places[list.untyped().index_in(self.ports)].clone();
        self.samples[place].iter().map(|sample| sample.map(|sample| sample.value))
    }

    /// All the slots of a series input.
    pub fn series(&self, port: impl ReadableSeries) -> Series {
        let place = self.place(port.into(), Role::Input);
        place.map(|place| self.series[place].clone()).unwrap_or_default()
    }

    /// What lower priorities left of a control.
    pub fn pending(&self, port: impl Steerable) -> Pending {
        let place = self.place(port.into(), Role::Control);
        place.map(|place| Pending::from_wit(self.pending[place])).unwrap_or_default()
    }

    /// Where a control's chain ended in the last cycle, and who overruled this plugin. `None`
    /// before the first cycle, and for a control that is not bound.
    pub fn outcome(&self, port: impl Steerable) -> Option<&Outcome> {
        self.outcomes[self.place(port.into(), Role::Control)?].as_ref()
    }

    /// Of the device that a port's channel tells of, if it has one.
    pub fn health(&self, port: impl OneChannel) -> Option<&Health> {
        let device = self.binding(port.into())?.device.as_ref()?;
        self.health.iter().find(|(name, _)| name == device).map(|(_, health)| health)
    }

    /// Stands until the next step. A later request for the same control replaces it.
    ///
    /// On a control that is not bound it does nothing, but with an untyped [`Port`] that fails the
    /// plugin.
    pub fn request(&mut self, port: impl Steerable, request: Request) {
        if let Some(address) = self.address(port.into()) {
            self.answer.requests.push(request.to_wit(address));
        }
    }

    /// An output that a step does not write is absent.
    pub fn output(&mut self, port: impl Writable, value: f64) {
        if let Some(address) = self.address(port.into()) {
            self.answer.outputs.push(wit::Output { address, value });
        }
    }

    /// A series stands until it is replaced, also across a restart. No slots make it absent.
    pub fn output_series(
        &mut self,
        port: impl WritableSeries,
        slots: impl IntoIterator<Item = Slot>,
    ) {
        if let Some(address) = self.address(port.into()) {
            let slots = slots.into_iter().map(Slot::to_wit).collect();
            self.answer.series.push(wit::Series { address, slots });
        }
    }

    fn address(&self, port: Port) -> Option<wit::Address> {
        let address = port.address_in(self.ports);
        let is_bound =
            matches!(self.bindings[usize::from(address.port)].get(port.item), Some(Some(_)));
        (is_bound || !port.is_typed).then_some(address)
    }

    fn binding(&self, port: Port) -> Option<&wit::Binding> {
        self.bindings[port.index_in(self.ports)].get(port.item)?.as_ref()
    }

    fn place(&self, port: Port, role: Role) -> Option<usize> {
        assert!(port.role == role, "port `{}` is not used as it was declared", port.name);
        self.places[port.index_in(self.ports)].clone().nth(port.item)
    }

    fn place_at(&self, address: wit::Address) -> usize {
        self.places[usize::from(address.port)].start + usize::from(address.item)
    }

    pub(crate) fn new(
        ports: &'static [Port],
        bindings: Vec<Vec<Option<wit::Binding>>>,
        period_s: f64,
    ) -> Self {
        let mut totals = [0; 3];
        let place = |(port, items): (&Port, &Vec<_>)| {
            let total = &mut totals[port.role as usize];
            *total += items.len();
            *total - items.len()..*total
        };
        Self {
            ports,
            places: ports.iter().zip(&bindings).map(place).collect(),
            bindings,
            period_s,
            now: wit::Time { monotonic_s: 0.0, wall: None },
            elapsed_s: 0.0,
            samples: Vec::new(),
            pending: Vec::new(),
            series: vec![Series::default(); totals[Role::Input as usize]],
            outcomes: vec![None; totals[Role::Control as usize]],
            health: Vec::new(),
            job_result: None,
            job_running: false,
            answer: no_answer(),
        }
    }

    pub(crate) fn begin(&mut self, given: Given, elapsed_s: f64) {
        (self.now, self.elapsed_s) = (given.now, elapsed_s);
        (self.samples, self.pending) = (given.samples, given.pending);
        self.job_result = None;
        given.news.into_iter().for_each(|news| self.hear(news));
        self.job_running &= self.job_result.is_none();
    }

    fn hear(&mut self, news: wit::News) {
        match news {
            wit::News::Series(wit::Series { address, slots }) => {
                let place = self.place_at(address);
                self.series[place] = slots.iter().map(Slot::from_wit).collect();
            }
            wit::News::Outcome(outcome) => {
                let place = self.place_at(outcome.control);
                self.outcomes[place] = Some(Outcome::from_wit(outcome));
            }
            wit::News::Health(wit::Health { device, reading_problem, writing_problem }) => {
                self.health.retain(|(name, _)| *name != device);
                self.health.push((device, Health { reading_problem, writing_problem }));
            }
            wit::News::JobDone(bytes) => self.job_result = Some(Ok(bytes)),
            wit::News::JobFailed(reason) => self.job_result = Some(Err(reason)),
        }
    }

    pub(crate) fn end(&mut self) -> wit::Answer {
        std::mem::replace(&mut self.answer, no_answer())
    }
}

/// The arguments of the world's `step`.
#[derive(Debug, Clone)]
pub(crate) struct Given {
    pub now: wit::Time,
    pub samples: Vec<Option<wit::Sample>>,
    pub pending: Vec<wit::Pending>,
    pub news: Vec<wit::News>,
}

pub(crate) fn no_answer() -> wit::Answer {
    let (outputs, series, requests, status, reasons, alarms, events) = Default::default();
    wit::Answer {
        outputs,
        series,
        requests,
        status,
        reasons,
        job: None,
        alarms,
        events,
        save: false,
    }
}
