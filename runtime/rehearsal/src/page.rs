//! `rehearse --report`: one HTML page that needs no other file, and has no script.

use std::fmt::{self, Display, Formatter};

use sitewatt_simulator::{Escaped, Head};

use crate::findings::{Findings, Outcome, Verdict};
use crate::words;

pub struct Page<'a>(pub &'a Findings);

/// Text in which what stands between backticks is code.
struct Prose<'a>(&'a str);

impl Display for Prose<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        self.0.split('`').map(Escaped).enumerate().try_for_each(|(place, part)| match place % 2 {
            0 => write!(f, "{part}"),
            _ => write!(f, "<code>{part}</code>"),
        })
    }
}

fn class(verdict: Verdict) -> &'static str {
    match verdict {
        Verdict::Broken | Verdict::Failed => "bad",
        Verdict::Fights | Verdict::Swings => "doubtful",
        Verdict::Holds | Verdict::Settles | Verdict::Skipped => "good",
    }
}

fn link(scenario: &str) -> String {
    format!(r##"<a href="#{0}">{0}</a>"##, Escaped(scenario))
}

impl Page<'_> {
    fn conclusion(&self, f: &mut Formatter) -> fmt::Result {
        let tone = match self.0.played().any(|outcome| outcome.verdict.is_fault()) {
            _ if !self.0.holds => "bad",
            true => "doubtful",
            false => "good",
        };
        writeln!(f, r#"<p class="conclusion {tone}">{}</p>"#, Escaped(&self.0.conclusion()))?;
        let advice = self.0.advice();
        if advice.is_empty() {
            return Ok(());
        }
        writeln!(f, "<h2>What to change</h2><ol>")?;
        for (text, scenarios) in advice {
            let links: Vec<_> = scenarios.into_iter().map(link).collect();
            writeln!(f, "<li>{} <small>See {}.</small></li>", Prose(&text), words::list(&links))?;
        }
        writeln!(f, "</ol>")
    }

    fn table(&self, f: &mut Formatter) -> fmt::Result {
        let mut rows = self.0.table().into_iter();
        write!(f, r#"<h2>Scenarios</h2><div class="wide"><table><tr>"#)?;
        rows.next().iter().flatten().try_for_each(|it| write!(f, "<th>{}</th>", Escaped(it)))?;
        for (row, outcome) in rows.zip(self.0.played()) {
            write!(f, r#"</tr><tr class="{}">"#, class(outcome.verdict))?;
            write!(f, "<td>{}</td>", link(&outcome.name))?;
            row.iter().skip(1).try_for_each(|cell| write!(f, "<td>{}</td>", Escaped(cell)))?;
        }
        writeln!(f, "</tr></table></div>")?;
        let skipped = self.0.skipped();
        skipped
            .iter()
            .try_for_each(|it| writeln!(f, r#"<p class="note">Skipped {}</p>"#, Prose(it)))
    }

    fn premises(&self, f: &mut Formatter) -> fmt::Result {
        writeln!(f, "<h2>What was assumed</h2><dl>")?;
        for (label, lines) in self.0.premises() {
            let lines: Vec<_> = lines.iter().map(|line| Prose(line).to_string()).collect();
            writeln!(f, "<div><dt>{label}</dt><dd>{}</dd></div>", lines.join("<br>"))?;
        }
        writeln!(f, "</dl>")
    }

    fn scenario(&self, f: &mut Formatter, outcome: &Outcome) -> fmt::Result {
        let (name, verdict) = (Escaped(&outcome.name), outcome.verdict);
        let open = if verdict.is_fault() || self.0.played().count() == 1 { " open" } else { "" };
        write!(f, r#"<details{open} class="{}"><summary>{name} "#, class(verdict))?;
        // A link to something inside a closed section opens it.
        writeln!(f, r#"<b>{}</b></summary><div id="{name}">"#, verdict.word())?;
        for fault in outcome.faults() {
            writeln!(f, r#"<p class="warning">{}</p>"#, Prose(&fault))?;
        }
        for (time, text) in outcome.timeline() {
            writeln!(
                f,
                r#"<p class="change"><time>{time}</time><span>{}</span></p>"#,
                Prose(&text)
            )?;
        }
        if outcome.dark_s > 0.0 {
            writeln!(
                f,
                r#"<p class="note">The site is dark for {}.</p>"#,
                words::time(outcome.dark_s)
            )?;
        }
        outcome.plots.iter().try_for_each(|plots| plots.fmt(f))?;
        writeln!(f, "</div></details>")
    }
}

impl Display for Page<'_> {
    fn fmt(&self, f: &mut Formatter) -> fmt::Result {
        Head { site: &self.0.site, subject: "rehearsal", style: include_str!("page.css") }
            .fmt(f)?;
        writeln!(f, r#"<p class="note">Rehearsed on slow models, in virtual time</p>"#)?;
        self.conclusion(f)?;
        self.table(f)?;
        self.premises(f)?;
        writeln!(f, "<h2>Each scenario</h2>")?;
        self.0.played().try_for_each(|outcome| self.scenario(f, outcome))?;
        writeln!(
            f,
            "<p class=\"note\">The plots show what really flows, and not what the meter says. \
             Limits are dashed.</p>\n</body></html>"
        )
    }
}
