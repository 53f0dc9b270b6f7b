//! Plays one script, and shows each step of it to the judges.

use std::collections::BTreeMap;

use sitewatt_control::{ChannelId, Engine, Kind, PluginState, Snapshot, printable};
use sitewatt_simulator::events::Effect;
use sitewatt_simulator::input::Key;
use sitewatt_simulator::time::{Micros, SECOND, seconds};

use crate::advice::{self, Scene};
use crate::findings::{Change, Fight, Outcome, Swing, Verdict};
use crate::judge::alarms::AlarmJudge;
use crate::judge::excursions::ExcursionJudge;
use crate::judge::fights::{Conflict, FightJudge};
use crate::judge::swings::SwingJudge;
use crate::judge::{LEAST_W, Truth};
use crate::limits::{Limit, Measure, NO_LIMIT};
use crate::outline::{LONGEST_ALLOWANCE_S, Outline};
use crate::plots::Plots;
use crate::script::{Conditions, Fault, STRETCH, Script, Stretch, downtime, for_a_stretch};
use crate::sizes::rating_w;
use crate::stage::Run;
use crate::{RehearsalError, forecast};

/// One limit during a run.
struct Watch<'a> {
    limit: &'a Limit,
    judge: ExcursionJudge,
    /// The plugins' outputs that publish it.
    outputs: Vec<ChannelId>,
    in_force: Option<f64>,
    /// The site at the moment when the excursions of this stretch had used up their allowance.
    scene: Option<Scene>,
    has_alarm: bool,
}

impl Watch<'_> {
    fn find_outputs(&mut self, outline: &Outline, engine: &Engine) {
        let output = |plugin: &str| engine.channel(plugin, self.limit.measure.output()?);
        self.outputs = outline.at_rest.plugins.iter().filter_map(|it| output(&it.name)).collect();
    }

    /// A limit does not lapse because its plugin has fallen silent, or has missed an order.
    fn update(&mut self, engine: &Engine, conditions: &Conditions) {
        let published = self.outputs.iter().filter_map(|output| engine.value(*output));
        let published = published.filter(|value| *value < NO_LIMIT).reduce(f64::min);
        let standing =
            self.limit.standing.filter(|_| !self.limit.is_published || published.is_none());
        let ordered = conditions.ordered_limit.filter(|(it, _)| *it == self.limit.measure);
        let limits = [published, standing, ordered.map(|(_, watts)| watts)];
        self.in_force = limits.into_iter().flatten().reduce(f64::min);
    }
}

struct Player<'a> {
    outline: &'a Outline<'a>,
    run: Run,
    /// From the start of the script.
    time: Micros,
    look_due: Micros,
    /// While the gateway is away, when it will be back.
    back_at: Option<Micros>,
    /// What each channel of a frozen meter shows.
    frozen: Vec<Effect>,
    truth: Truth,
    watches: Vec<Watch<'a>>,
    swings: Vec<SwingJudge>,
    fights: FightJudge,
    alarms: AlarmJudge,
    /// The plugins that have done nothing but wait, with what for.
    idle: Option<BTreeMap<String, String>>,
    outcome: Outcome,
}

pub fn play(
    outline: &Outline,
    name: &str,
    script: &Script,
    keeps_plots: bool,
) -> Result<Outcome, RehearsalError> {
    let mut player = Player::new(outline, name, outline.stage.start(script)?);
    forecast::impose(outline, &mut player.run)?;
    player.outcome.plots = keeps_plots.then(|| Plots::new(outline, &player.run.input));
    for (start, stretch) in script.timed() {
        player.play_stretch(start, stretch)?;
    }
    Ok(player.finish())
}

impl<'a> Player<'a> {
    fn new(outline: &'a Outline<'a>, name: &str, run: Run) -> Self {
        let site = outline.site;
        let watch = |limit| {
            let judge = ExcursionJudge::new(limit, site.spec.nominal_voltage_v);
            let (outputs, in_force, scene, has_alarm) = Default::default();
            let mut watch = Watch { limit, judge, outputs, in_force, scene, has_alarm };
            watch.find_outputs(outline, run.closed_loop.engine());
            watch
        };
        Self {
            outline,
            time: 0,
            look_due: SECOND,
            back_at: None,
            frozen: Vec::new(),
            truth: Truth::new(site, run.closed_loop.plant()),
            watches: outline.limits.iter().map(watch).collect(),
            swings: site.devices.iter().map(|it| SwingJudge::new(rating_w(&it.spec))).collect(),
            fights: FightJudge::new(site),
            alarms: AlarmJudge::new(site),
            idle: None,
            outcome: Outcome::new(name),
            run,
        }
    }

    fn play_stretch(&mut self, start: Micros, stretch: &Stretch) -> Result<(), RehearsalError> {
        let Stretch { what, conditions } = stretch;
        self.outcome.changes.push(Change { at_s: seconds(start), what: what.clone() });
        let (mut allowance_s, mut away_s) = (self.outline.allowance_s, 0.0);
        match conditions.fault {
            Some(Fault::FrozenMeter) => {
                self.freeze_meters(start);
                // The gateway must first see that the meter does not move with the devices.
                allowance_s = LONGEST_ALLOWANCE_S;
            }
            Some(Fault::Restart(how)) => {
                self.note_failures(&self.run.closed_loop.engine().snapshot());
                self.run.closed_loop.interrupt(how)?;
                (self.back_at, away_s) = (Some(start + downtime(how)), seconds(downtime(how)));
            }
            _ => {}
        }
        while self.time < start + STRETCH {
            self.back_at.take_if(|at| *at <= self.time).map_or(Ok(()), |_| self.restart())?;
            let Some(reached) = self.run.closed_loop.step()? else { break };
            let is_settled = seconds(self.time - start) >= away_s + LONGEST_ALLOWANCE_S;
            let from = std::mem::replace(&mut self.time, reached - self.run.input.start);
            self.observe(conditions, allowance_s, is_settled, seconds(self.time - from));
        }
        self.judge_limits(stretch, allowance_s);
        self.judge_swings(what);
        self.judge_fights(what, allowance_s);
        Ok(())
    }

    /// Each goes on showing what was true when it froze.
    fn freeze_meters(&mut self, start: Micros) {
        if self.frozen.is_empty() {
            let (plant, mut values) = (self.run.closed_loop.plant(), Vec::new());
            let is_meter = |name: &str| self.outline.devices(Kind::Grid).any(|it| it.name == name);
            for meter in plant.devices.iter().filter(|model| is_meter(&model.name)) {
                meter.true_values(&plant.step, &plant.flows, &mut values);
                self.frozen.extend(meter.quantities.iter().zip(&values).map(|(name, &value)| {
                    Effect::Set { key: Key::Channel(format!("{}.{name}", meter.name)), value }
                }));
            }
        }
        for effect in &self.frozen {
            self.run.closed_loop.add_event(for_a_stretch(start, effect.clone()));
        }
    }

    fn restart(&mut self) -> Result<(), RehearsalError> {
        let Run { closed_loop, site, input } = &mut self.run;
        closed_loop.restart(self.outline.stage.engine()?, site, input, || 0)?;
        self.watches.iter_mut().for_each(|it| it.find_outputs(self.outline, closed_loop.engine()));
        self.alarms.restart(site);
        forecast::impose(self.outline, &mut self.run)
    }

    fn observe(
        &mut self,
        conditions: &Conditions,
        allowance_s: f64,
        is_settled: bool,
        length_s: f64,
    ) {
        self.truth.read(self.run.closed_loop.plant());
        let has_alarm = self.look_if_due();
        let (engine, truth) = (self.run.closed_loop.engine(), &self.truth);
        let mut is_at_export_limit = false;
        for watch in &mut self.watches {
            watch.update(engine, conditions);
            let Some(limit) = watch.in_force else { continue };
            let measure = watch.limit.measure;
            is_at_export_limit |=
                measure == Measure::Export && truth.is_connected && -truth.grid_w > limit - LEAST_W;
            if watch.judge.observe(limit, truth.measure(measure), length_s) {
                watch.has_alarm |= has_alarm;
                if watch.scene.is_none() && watch.judge.has_lasted(allowance_s) {
                    let (snapshot, truth) = (engine.snapshot(), truth.clone());
                    watch.scene = Some(Scene { snapshot, truth, in_force: limit });
                }
            }
        }
        for (judge, watts) in self.swings.iter_mut().zip(&truth.powers_w).filter(|_| is_settled) {
            watts.inspect(|watts| judge.observe(*watts));
        }
        // An inverter that is out of reach is held back by its fallback, and not by a plugin.
        let is_pv = |name: &String| self.outline.devices(Kind::Pv).any(|pv| pv.name == *name);
        let lacks_pv =
            matches!(&conditions.fault, Some(Fault::Lost(lost)) if lost.iter().any(is_pv));
        self.fights.observe(truth, is_at_export_limit && !lacks_pv, length_s);
        self.outcome.dark_s += if truth.is_energised { 0.0 } else { length_s };
        if let Some(plots) = &mut self.outcome.plots {
            let limits = self.watches.iter().map(|it| (it.limit.measure, it.in_force));
            plots.hold(truth, limits, self.run.input.start + self.time);
        }
    }

    /// Looks at the gateway once a second, as its audit does. Says whether it saw an alarm.
    fn look_if_due(&mut self) -> bool {
        if self.time < self.look_due || self.back_at.is_some() {
            return false;
        }
        self.look_due = self.time + SECOND;
        let snapshot = self.run.closed_loop.engine().snapshot();
        let waiting = snapshot.plugins.iter().filter(|it| it.state == PluginState::Waiting);
        let entries = waiting.clone().map(|it| (it.name.clone(), it.status.clone()));
        let idle = self.idle.get_or_insert_with(|| entries.collect());
        idle.retain(|name, _| waiting.clone().any(|plugin| plugin.name == *name));
        self.alarms.observe(&snapshot, seconds(self.time))
    }

    fn judge_limits(&mut self, stretch: &Stretch, allowance_s: f64) {
        for watch in &mut self.watches {
            let (scene, has_alarm) = (watch.scene.take(), std::mem::take(&mut watch.has_alarm));
            let is_broken = watch.judge.end_stretch(&stretch.what, allowance_s, has_alarm);
            if let Some(scene) = scene.filter(|_| is_broken) {
                let fault = stretch.conditions.fault.as_ref();
                self.outcome.advise(advice::for_breach(self.outline, watch.limit, &scene, fault));
            }
        }
    }

    fn judge_swings(&mut self, after: &str) {
        for (judge, device) in self.swings.iter_mut().zip(&self.outline.site.devices) {
            let Some((moves, widest_w)) = judge.end_stretch() else { continue };
            let (name, after) = (&device.spec.name, after.to_owned());
            self.outcome.advise(advice::for_swing(self.outline, &device.spec));
            self.outcome.swings.push(Swing { device: name.clone(), after, moves, widest_w });
        }
    }

    fn judge_fights(&mut self, after: &str, allowance_s: f64) {
        let name = |place: usize| &self.outline.site.devices[place].spec.name;
        for (conflict, loss) in self.fights.end_stretch(allowance_s) {
            let (what, advice) = match conflict {
                Conflict::Feeds { giver, taker } => (
                    format!("`{}` feeds `{}`", name(giver), name(taker)),
                    advice::for_feeding(self.outline, name(giver), name(taker)),
                ),
                Conflict::DisplacesPv { giver } => (
                    format!("`{}` discharges while PV is curtailed", name(giver)),
                    advice::for_displaced_pv(self.outline, name(giver)),
                ),
            };
            let (after, seconds, energy_wh) = (after.to_owned(), loss.seconds, loss.energy_wh);
            self.outcome.fights.push(Fight { what, after, seconds, energy_wh });
            self.outcome.advise(advice);
        }
    }

    fn note_failures(&mut self, snapshot: &Snapshot) {
        for plugin in &snapshot.plugins {
            if let Some(why) = &plugin.last_failure {
                self.outcome.failures.push(format!("`{}` failed: {}", plugin.name, printable(why)));
                self.outcome.advise(advice::for_failure(&plugin.name));
            }
        }
        self.outcome.failures.dedup();
    }

    fn finish(mut self) -> Outcome {
        self.note_failures(&self.run.closed_loop.engine().snapshot());
        let mut outcome = Outcome {
            limits: self.watches.into_iter().map(|watch| watch.judge.tally).collect(),
            alarms: self.alarms.raised,
            idle_plugins: self.idle.into_iter().flatten().collect(),
            ..self.outcome
        };
        outcome.verdict = Verdict::of(&outcome);
        outcome
    }
}
