//! Messages to readings.

use std::{
    collections::BTreeMap,
    sync::Arc,
    time::{Duration, Instant},
};

use serde_json::Value;
use sitewatt_series::Recipe;
use sitewatt_uplink::{Broker, Message};
use tokio::time::interval;

use super::{Place, payload};
use crate::{Reporter, Side, series, steady::SteadyProblem};

pub(super) struct Input {
    pub quantity: Arc<str>,
    pub place: Place,
    pub series: Option<Arc<Recipe>>,
    /// Whether a retained value counts as fresh.
    pub retained: bool,
}

struct Reader<'a> {
    inputs: &'a Arc<[Input]>,
    reporter: &'a Reporter,
    /// For each input heard from, what was wrong with its last message.
    heard: BTreeMap<&'a str, Option<String>>,
}

pub(super) async fn run(inputs: &Arc<[Input]>, broker: &Broker, reporter: &Reporter) {
    let mut subscription = broker.subscribe(inputs.iter().map(|i| i.place.topic.as_str()));
    let mut reader = Reader { inputs, reporter, heard: BTreeMap::new() };
    let (mut ticks, mut steady) = (interval(Duration::from_secs(1)), SteadyProblem::default());
    // The first tick is at once, when the broker has had no time to connect.
    ticks.reset();
    loop {
        tokio::select! {
            Some(message) = subscription.next() => reader.take(&message).await,
            _ = ticks.tick() => {}
        }
        let away = (!broker.is_connected()).then(|| "the broker is not connected".to_owned());
        let problem = away.or_else(|| reader.heard.values().flatten().next().cloned());
        reporter.health(Side::Reading, steady.follow(problem, Instant::now()));
    }
}

impl Input {
    /// `None` if the message does not have the field.
    fn number_in(&self, whole: &Value) -> Option<Result<Option<f64>, String>> {
        let Place { field, scale, .. } = &self.place;
        let value = field.as_ref().map_or(Some(whole), |f| sitewatt_series::select(whole, f))?;
        Some(payload::number(value, *scale))
    }

    fn problem(&self, why: &str) -> String {
        format!("{} on {}: {why}", self.quantity, self.place.topic)
    }
}

impl<'a> Reader<'a> {
    async fn take(&mut self, message: &Message) {
        let (inputs, payload): (&'a [Input], _) = (self.inputs, payload::of(message));
        let mut numeric = Vec::new();
        for (index, input) in inputs.iter().enumerate() {
            match (&payload, &input.series) {
                _ if *input.place.topic != *message.topic => {}
                (Err(why), _) => self.note(input, Some(why)),
                (Ok(bytes), Some(recipe)) => self.take_series(input, recipe, bytes).await,
                _ if message.retained && !input.retained => {}
                _ => numeric.push(index),
            }
        }
        if let (Ok(bytes), false) = (payload, numeric.is_empty()) {
            self.take_numbers(numeric, bytes, message.received).await;
        }
    }

    async fn take_series(&mut self, input: &'a Input, recipe: &Arc<Recipe>, bytes: &[u8]) {
        let slots = series::parse(recipe, bytes.to_vec()).await;
        self.note(input, slots.as_ref().err());
        if let Ok(slots) = slots {
            self.reporter.series(input.quantity.clone(), series::in_reach(&slots).to_vec()).await;
        }
    }

    async fn take_numbers(&mut self, indices: Vec<usize>, bytes: &[u8], received: Instant) {
        let (inputs, shared): (&'a [Input], _) = (self.inputs, self.inputs.clone());
        let pick = move |whole: &Value| -> Vec<_> {
            indices.into_iter().map(|index| (index, shared[index].number_in(whole))).collect()
        };
        let mut values = Vec::new();
        for (index, number) in payload::read(bytes, pick).await.unwrap_or_default() {
            let input = &inputs[index];
            if let Some(number) = number {
                self.note(input, number.as_ref().err());
                values.push((input.quantity.clone(), number.ok().flatten()));
            } else {
                // Devices that send only what has changed leave fields out.
                let missing = input.place.field.as_ref().map(|field| format!("no field {field}"));
                self.heard.entry(&input.quantity).or_insert(missing.map(|why| input.problem(&why)));
            }
        }
        if !values.is_empty() {
            self.reporter.readings(received, values).await;
        }
    }

    fn note(&mut self, input: &'a Input, why: Option<&String>) {
        self.heard.insert(&input.quantity, why.map(|why| input.problem(why)));
    }
}
