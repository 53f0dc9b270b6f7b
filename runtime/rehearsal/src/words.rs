//! The findings in words, for both the terminal and the page.

use crate::delays::{Delay, Origin};
use crate::findings::{Excursions, Findings, KnownLimit, Outcome, Verdict};
use crate::judge::excursions::total_allowance_s;

impl Findings {
    pub fn count(&self, verdicts: &[Verdict]) -> usize {
        self.scenarios.iter().filter(|it| verdicts.contains(&it.verdict)).count()
    }

    pub fn conclusion(&self) -> String {
        let played = self.scenarios.len() - self.count(&[Verdict::Skipped]);
        let of_all = |count| match played {
            1 => "this scenario".to_owned(),
            _ => format!("{count} of {played} scenarios"),
        };
        let was_judged = self.scenarios.iter().flat_map(|it| &it.limits).any(|it| it.was_in_force);
        let mut text = match (self.count(&[Verdict::Broken]), self.count(&[Verdict::Failed])) {
            _ if played == 0 => "No scenario applies, so nothing was rehearsed.".to_owned(),
            (0, 0) if was_judged => "The limits hold.".to_owned(),
            (0, 0) => "No limit was in force, so none was broken.".to_owned(),
            (0, failed) => format!("A plugin fails in {}.", of_all(failed)),
            (broken, _) => format!("A limit is broken in {}.", of_all(broken)),
        };
        let is_restless = |it: &&Outcome| !it.swings.is_empty() || !it.fights.is_empty();
        if let restless @ 1.. = self.scenarios.iter().filter(is_restless).count() {
            text += &format!(" Devices swing or fight in {}.", of_all(restless));
        }
        text
    }

    /// What the verdicts rest on: labels, each with its lines.
    pub fn premises(&self) -> Vec<(&'static str, Vec<String>)> {
        let mut limits: Vec<_> = self.limits.iter().map(limit).collect();
        let mut rule = vec![format!(
            "After each change, the site may be beyond a limit for {} s at a time, \
             and {} s in all.",
            self.allowance_s,
            total_allowance_s(self.allowance_s)
        )];
        if limits.is_empty() {
            limits.push("None: no plugin publishes one, or has one among its settings.".to_owned());
            rule.clear();
        }
        let premises = [
            ("Limits", limits),
            ("Rule", rule),
            ("Delays", self.delay_lines()),
            ("Notes", self.notes.clone()),
        ];
        premises.into_iter().filter(|(_, lines)| !lines.is_empty()).collect()
    }

    /// Devices that have the same delays share a line.
    fn delay_lines(&self) -> Vec<String> {
        let devices = self.delays.chunk_by(|first, second| first.device == second.device);
        let lines = devices.filter_map(|own| {
            let delays: Vec<_> = own.iter().map(delay).collect();
            Some((delays.join(", "), own.first()?.device.as_str()))
        });
        let line =
            |(delays, devices): (String, Vec<&str>)| format!("{}: {delays}", devices.join(", "));
        gather(lines).into_iter().map(line).collect()
    }

    /// A heading, and a row for each scenario that was played.
    pub fn table(&self) -> Vec<Vec<String>> {
        let limits = self.limits.iter().map(|limit| format!("Beyond {}", limit.name));
        let heading = ["Scenario", "Verdict"].map(str::to_owned).into_iter().chain(limits);
        let heading = heading.chain(["Swing", "Fight", "Alarm"].map(str::to_owned)).collect();
        std::iter::once(heading).chain(self.played().map(Outcome::row)).collect()
    }

    pub(crate) fn played(&self) -> impl Iterator<Item = &Outcome> {
        self.scenarios.iter().filter(|outcome| outcome.verdict != Verdict::Skipped)
    }

    pub fn skipped(&self) -> Vec<String> {
        let reasons =
            self.scenarios.iter().filter_map(|it| Some((it.why_skipped.clone()?, &*it.name)));
        let line = |(why, names): (String, Vec<&str>)| format!("{}: {why}.", names.join(", "));
        gather(reasons).into_iter().map(line).collect()
    }

    /// Each piece of advice once, with the scenarios that call for it.
    pub fn advice(&self) -> Vec<(String, Vec<&str>)> {
        let all = self.scenarios.iter();
        gather(all.flat_map(|it| it.advice.iter().map(|advice| (advice.clone(), &*it.name))))
    }
}

impl Verdict {
    pub(crate) fn word(self) -> &'static str {
        match self {
            Self::Broken => "BROKEN",
            Self::Failed => "FAILED",
            Self::Fights => "fights",
            Self::Swings => "swings",
            Self::Holds => "holds",
            Self::Settles => "settles",
            Self::Skipped => "skipped",
        }
    }
}

impl Outcome {
    fn row(&self) -> Vec<String> {
        let beyond = |it: &Excursions| {
            (it.beyond_s > 0.0).then(|| format!("{}, {}", time(it.beyond_s), energy(it.beyond_wh)))
        };
        let swing = self.swings.iter().map(|swing| swing.widest_w).reduce(f64::max).map(power);
        let fight = self.fights.iter().map(|it| it.energy_wh).reduce(|a, b| a + b).map(energy);
        let sources = gather(self.alarms.iter().map(|alarm| (alarm.source.clone(), "")));
        let alarm = sources.into_iter().map(|(source, _)| source).reduce(|a, b| a + ", " + &b);
        let cells = self.limits.iter().map(beyond).chain([swing, fight, alarm]);
        let cells = cells.map(|cell| cell.unwrap_or_else(|| "-".to_owned()));
        [self.name.clone(), self.verdict.word().to_owned()].into_iter().chain(cells).collect()
    }

    /// What went wrong, a sentence for each.
    pub fn faults(&self) -> Vec<String> {
        let mut lines = Vec::new();
        for Excursions { limit, breaches, .. } in &self.limits {
            lines.extend(breaches.iter().map(|breach| {
                format!(
                    "After {}, the site is beyond the {limit} limit for {}, with {} alarm.",
                    breach.after,
                    time(breach.beyond_s),
                    if breach.has_alarm { "an" } else { "no" }
                )
            }));
        }
        lines.extend(self.failures.iter().map(|failure| sentence(failure)));
        lines.extend(self.fights.iter().map(|it| {
            let (time, energy) = (time(it.seconds), energy(it.energy_wh));
            format!("After {}, {} for {time}, with {energy}.", it.after, it.what)
        }));
        lines.extend(self.swings.iter().map(|it| {
            let (device, moves, widest) = (&it.device, it.moves, power(it.widest_w));
            format!(
                "After {}, `{device}` moves to and fro {moves} times, by up to {widest}.",
                it.after
            )
        }));
        lines
    }

    /// The changes and the alarms in the order of their times, which are minutes and seconds.
    pub fn timeline(&self) -> Vec<(String, String)> {
        let changes = self.changes.iter().map(|it| (it.at_s, sentence(&it.what)));
        let alarms = (self.alarms.iter())
            .map(|it| (it.at_s, format!("Alarm of `{}`: {}.", it.source, it.message)));
        let mut lines: Vec<_> = changes.chain(alarms).collect();
        lines.sort_by(|(first_s, _), (second_s, _)| first_s.total_cmp(second_s));
        let clock = |at_s: f64| format!("{}:{:02}", at_s as u64 / 60, at_s as u64 % 60);
        lines.into_iter().map(|(at_s, text)| (clock(at_s), text)).collect()
    }
}

/// Each text once, in the order of its first coming, with all the names that came with it.
fn gather<'a>(pairs: impl Iterator<Item = (String, &'a str)>) -> Vec<(String, Vec<&'a str>)> {
    let mut gathered: Vec<(String, Vec<&str>)> = Vec::new();
    for (text, name) in pairs {
        match gathered.iter_mut().find(|(known, _)| *known == text) {
            Some((_, names)) => names.push(name),
            None => gathered.push((text, vec![name])),
        }
    }
    gathered
}

fn limit(KnownLimit { name, unit, value, from, is_mean }: &KnownLimit) -> String {
    let value = value.map_or("as ordered".to_owned(), |value| format!("{value} {unit}"));
    format!("{name} {value}{}, from `{from}`", if *is_mean { " in the mean" } else { "" })
}

fn delay(Delay { key, seconds, from, .. }: &Delay) -> String {
    let from = match from {
        Origin::Assumed => "assumed",
        Origin::SiteFile => "site file",
        Origin::Flag => "flag",
    };
    format!("{key} {seconds} s ({from})")
}

pub fn sentence(text: &str) -> String {
    let mut letters = text.chars();
    letters.next().into_iter().flat_map(char::to_uppercase).chain(letters).chain(['.']).collect()
}

pub fn list(items: &[String]) -> String {
    match items {
        [first @ .., last] if !first.is_empty() => format!("{} and {last}", first.join(", ")),
        _ => items.concat(),
    }
}

pub fn power(watts: f64) -> String {
    with_prefix(watts, "W")
}

fn energy(watt_hours: f64) -> String {
    with_prefix(watt_hours, "Wh")
}

fn with_prefix(value: f64, unit: &str) -> String {
    match value.abs() {
        1e6.. => format!("{:.1} M{unit}", value / 1e6),
        1e3.. => format!("{:.1} k{unit}", value / 1e3),
        10.0.. | 0.0 => format!("{value:.0} {unit}"),
        _ => format!("{value:.1} {unit}"),
    }
}

pub fn time(seconds: f64) -> String {
    format!("{seconds:.*} s", usize::from(seconds < 1.0))
}
