//! Sends pushes stage by stage, and follows the reports.

use std::collections::BTreeMap;
use std::io::{self, Write};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use sitewatt_control::sha256;
use sitewatt_remote::{Push, Report, State, topics};
use sitewatt_uplink::{Heard, Operator};

use crate::commands::table::{printable, quantity};

#[derive(clap::Args)]
pub struct RolloutArgs {
    /// How many sites each first stage has, as in 1,10%. Each waits out its probation, and a
    /// failure halts the rest
    #[arg(long, value_name = "SIZES", value_delimiter = ',', value_parser = size)]
    stages: Vec<StageSize>,
    /// Wait out the probation of the last stage too
    #[arg(long)]
    wait_probation: bool,
}

#[derive(Clone, Copy)]
enum StageSize {
    Sites(usize),
    Percent(usize),
}

fn size(text: &str) -> Result<StageSize, String> {
    match text.trim().trim_end_matches('%').parse() {
        Ok(number @ 1..=100) if text.contains('%') => Ok(StageSize::Percent(number)),
        Ok(number @ 1..) if !text.contains('%') => Ok(StageSize::Sites(number)),
        _ => Err("expected a number of sites, or a share such as 10%".to_owned()),
    }
}

pub struct Delivery {
    site: String,
    message: Vec<u8>,
    digest: String,
    /// What the broker is to hold if this push does not stand.
    last_good: Vec<u8>,
    shadow_s: f64,
    /// The state that counts as success.
    goal: State,
    report: Option<Report>,
}

impl Delivery {
    pub fn new(site: String, push: &Push, message: Vec<u8>, last_good: Vec<u8>) -> Self {
        let goal = if push.shadow_only { State::Shadowed } else { State::Applied };
        Self {
            site,
            digest: sha256(&message),
            message,
            last_good,
            shadow_s: push.shadow_s.unwrap_or(0.0),
            goal,
            report: None,
        }
    }

    fn take(&mut self, payload: &[u8]) {
        let report = serde_json::from_slice::<Report>(payload).ok();
        if let Some(report) = report.filter(|report| report.digest == self.digest) {
            self.report = Some(report);
        }
    }

    /// Whether it has succeeded, once that is known.
    fn verdict(&self, proven: bool) -> Option<bool> {
        let report = self.report.as_ref()?;
        match report.state {
            State::Applied if proven && report.on_probation => None,
            state if state == self.goal => Some(true),
            State::Received | State::Shadowing | State::Shadowed => None,
            _ => Some(false),
        }
    }

    fn describe(&self, out: &mut impl Write) -> io::Result<()> {
        let Some(report) = &self.report else {
            return writeln!(out, "{}: no answer; the push stays on the broker for it", self.site);
        };
        let probation = if report.state == State::Applied && report.on_probation {
            ", on probation"
        } else {
            ""
        };
        let why: String = [&report.key, &report.reason]
            .into_iter()
            .flatten()
            .map(|text| format!(": {}", printable(text)))
            .collect();
        writeln!(out, "{}: {}{probation}{why}", self.site, report.state)?;
        if report.shadow.as_ref().is_some_and(Vec::is_empty) {
            writeln!(out, "  in shadow no set-point differed")?;
        }
        for gap in report.shadow.iter().flatten() {
            let [lowest, highest] = [gap.lowest, gap.highest].map(|gap| quantity(Some(gap), ""));
            let (control, released) = (printable(&gap.control), gap.cycles_one_released);
            writeln!(
                out,
                "  in shadow {control} differed in {} of {} cycles: by {lowest} to {highest}, \
                 and in {released} by being released or not",
                gap.cycles_differing, gap.cycles
            )?;
        }
        Ok(())
    }
}

pub struct Rollout<'a> {
    pub operator: Operator,
    pub party: &'a str,
    pub parts: Vec<(String, Vec<u8>)>,
    pub timeout: Duration,
}

impl Rollout<'_> {
    pub fn run(mut self, mut deliveries: Vec<Delivery>, pace: &RolloutArgs) -> anyhow::Result<()> {
        let total = deliveries.len();
        let bar = ProgressBar::new(total as u64)
            .with_style(ProgressStyle::with_template("{bar:40} {pos}/{len} sites {msg}")?);
        let sizes = pace.stages.iter().map(|size| match size {
            StageSize::Sites(count) => *count,
            StageSize::Percent(share) => (total * share).div_ceil(100),
        });
        self.operator.publish(self.parts.clone(), true).map_err(anyhow::Error::msg)?;
        for (number, size) in (1..).zip(sizes.chain([total])) {
            let topic = |delivery: &Delivery| topics::reported(&delivery.site, self.party);
            let mut stage: BTreeMap<_, _> = deliveries
                .drain(..size.min(deliveries.len()))
                .map(|one| (topic(&one), one))
                .collect();
            let proven = pace.wait_probation || !deliveries.is_empty();
            bar.set_message(format!("(stage {number})"));
            let followed =
                self.follow(&mut stage, proven, &bar).and_then(|()| self.restore(&stage));
            bar.suspend(|| {
                stage.values().try_for_each(|delivery| delivery.describe(&mut io::stdout()))
            })?;
            let failed =
                stage.values().filter(|delivery| delivery.verdict(proven) != Some(true)).count();
            if followed.is_err() || failed > 0 {
                bar.finish_and_clear();
                followed.map_err(anyhow::Error::msg)?;
                let halted = if deliveries.is_empty() {
                    String::new()
                } else {
                    format!("; halted, and {} more were sent nothing", deliveries.len())
                };
                anyhow::bail!("{failed} of {} sites did not take the push{halted}", stage.len());
            }
        }
        bar.finish_and_clear();
        Ok(())
    }

    /// `stage` is by the topic of each report.
    fn follow(
        &mut self,
        stage: &mut BTreeMap<String, Delivery>,
        proven: bool,
        bar: &ProgressBar,
    ) -> Result<(), String> {
        let shadow = Duration::from_secs_f64(
            stage.values().map(|delivery| delivery.shadow_s).fold(0.0, f64::max),
        );
        self.send(stage).or_else(|why| self.operator.was_interrupted().then_some(()).ok_or(why))?;
        let (mut deadline, mut open) = (Instant::now() + self.timeout + shadow, stage.len());
        while open > 0 {
            match self.operator.next(deadline.saturating_duration_since(Instant::now())) {
                None => break,
                Some(Heard::Message { topic, payload }) => {
                    let Some(delivery) = stage.get_mut(&topic) else { continue };
                    let (before, was_applied) =
                        (delivery.verdict(proven), delivery.verdict(false).is_some());
                    delivery.take(&payload);
                    if before.is_none() && delivery.verdict(proven).is_some() {
                        open -= 1;
                        bar.inc(1);
                    } else if let Some(report) = delivery
                        .report
                        .as_ref()
                        .filter(|_| !was_applied && delivery.verdict(false).is_some())
                    {
                        let probation =
                            Duration::try_from_secs_f64(report.probation_s.min(86_400.0))
                                .unwrap_or_default();
                        deadline = deadline.max(Instant::now() + probation + self.timeout);
                    }
                }
                // If the connection breaks again, this is repeated once it is back.
                Some(Heard::Reconnected) => {
                    let resumed = self
                        .operator
                        .watch(&stage.keys().cloned().collect::<Vec<_>>())
                        .and_then(|()| self.operator.publish(self.parts.clone(), true))
                        .and_then(|()| self.send(stage));
                    resumed.unwrap_or_else(|why| tracing::warn!("{why}"));
                }
            }
        }
        Ok(())
    }

    fn send(&mut self, stage: &BTreeMap<String, Delivery>) -> Result<(), String> {
        let messages =
            stage.values().map(|one| (topics::desired(&one.site, self.party), one.message.clone()));
        self.operator.publish(messages.collect(), true)
    }

    fn restore(&mut self, stage: &BTreeMap<String, Delivery>) -> Result<(), String> {
        let void = stage.values().filter(|one| {
            one.verdict(false).is_some_and(|succeeded| !succeeded || one.goal != State::Applied)
        });
        self.operator.publish(
            void.map(|one| (topics::desired(&one.site, self.party), one.last_good.clone()))
                .collect(),
            true,
        )
    }
}
