//! Shows a problem at its place in the site file.

use std::ops::Range;
use std::path::Path;

use annotate_snippets::{AnnotationKind, Group, Level, Origin, Renderer, Snippet};
use serde::Serialize;
use sitewatt_control::{Problem, Severity};
use toml_edit::{Item, TomlError};

use crate::Source;

/// Lines longer than this are not quoted.
const LONGEST_QUOTED_LINE: usize = 400;

/// A problem with its place.
#[derive(Debug, Clone, PartialEq, Serialize)]
pub struct Finding {
    pub severity: Severity,
    /// The file, or the override that set the key.
    pub file: String,
    pub line: Option<usize>,
    pub key: String,
    pub message: String,
    pub help: Option<String>,
    /// For a terminal, with the line quoted and marked.
    #[serde(skip)]
    pub rendered: String,
}

impl Finding {
    /// On one line, for a log or an event.
    pub fn brief(&self) -> String {
        let line = self.line.map(|line| format!(":{line}")).unwrap_or_default();
        let help = self.help.as_ref().map(|help| format!(" ({help})")).unwrap_or_default();
        format!("{}{line}: {}{help}", self.file, self.message)
    }
}

/// Text that is pasted from a page can hold these, and spaces that are not TOML's.
const INVISIBLE: [char; 3] = ['\u{ad}', '\u{200b}', '\u{feff}'];

pub(crate) fn syntax(path: &Path, text: &str, error: &TomlError) -> Finding {
    let message = format!("this is not valid TOML: {}", error.message().trim().replace('\n', "; "));
    let found = error.span().and_then(|span| text.get(span.start..)?.chars().next());
    let help = match found.filter(|c| !c.is_ascii() && (c.is_whitespace() || INVISIBLE.contains(c)))
    {
        Some(c) => {
            format!("here is the invisible character U+{:04X}; type this part anew", c as u32)
        }
        None => {
            "text and durations go in straight quotes; numbers have a decimal point and no unit"
                .into()
        }
    };
    let problem = Problem::error::<&str>(&[], message).help(help);
    finding(&problem, path.display().to_string(), text, error.span())
}

pub(crate) fn locate(source: &Source, problem: &Problem) -> Finding {
    let (depth, span) = deepest_span(source.document.as_item(), &problem.key);
    let overridden = source.overrides.iter().rfind(|set| {
        problem.key.starts_with(&set.key)
            || (depth < problem.key.len() && set.key.starts_with(&problem.key))
    });
    let in_map = source.maps.iter().find_map(|map| {
        let within = problem.key.strip_prefix(&["devices".to_owned(), map.device.clone()])?;
        let document = map.document.as_ref()?;
        let (deeper, span) = deepest_span(document.as_item(), within);
        (deeper > 0 && deeper + 2 > depth)
            .then(|| finding(problem, map.name.clone(), document.raw(), span))
    });
    match (overridden, in_map) {
        (Some(set), _) => finding(problem, set.origin.clone(), "", None),
        (None, Some(finding)) => finding,
        (None, None) => {
            finding(problem, source.path.display().to_string(), source.document.raw(), span)
        }
    }
}

/// How many parts of `key` the file has, and where the last of them is.
fn deepest_span(root: &Item, key: &[String]) -> (usize, Option<Range<usize>>) {
    let (mut item, mut span) = (root, None);
    for (depth, part) in key.iter().enumerate() {
        let by_name = item.as_table_like().and_then(|table| table.get_key_value(part));
        let by_index = || Some((None, item.get(part.parse::<usize>().ok()?)?));
        let Some((key_span, next)) = by_name.map(|(k, item)| (k.span(), item)).or_else(by_index)
        else {
            return (depth, span);
        };
        let value_span = next.as_value().and_then(|value| value.span());
        span = match (key_span, value_span) {
            (Some(key), Some(value)) if key.start < value.end => Some(key.start..value.end),
            (key, _) => next.span().filter(|_| key.is_none()).or(key).or(span),
        };
        item = next;
    }
    (key.len(), span)
}

pub(crate) fn finding(
    problem: &Problem,
    file: String,
    text: &str,
    span: Option<Range<usize>>,
) -> Finding {
    let span = span.filter(|span| text.get(span.clone()).is_some());
    let line = span.as_ref().map(|span| text[..span.start].matches('\n').count() + 1);
    let level = if problem.is_error() { Level::ERROR } else { Level::WARNING };
    let mut group = Group::with_title(level.primary_title(&problem.message));
    // Any key of the broker's table may be a misspelt `password`.
    let may_be_secret = problem.key.first().is_some_and(|table| table == "mqtt");
    let quoted = span.filter(|_| !may_be_secret).and_then(|span| quotable(text, span));
    group = match (quoted, line) {
        (Some((source, mark)), Some(line)) => {
            let snippet = Snippet::source(source).line_start(line).path(&file);
            group.element(snippet.annotation(AnnotationKind::Primary.span(mark)))
        }
        (_, Some(line)) => group.element(Origin::path(&file).line(line)),
        (_, None) => group.element(Origin::path(&file)),
    };
    if let Some(help) = &problem.help {
        group = group.element(Level::HELP.message(help));
    }
    let rendered = Renderer::plain().render(&[group]);
    Finding {
        severity: problem.severity,
        file,
        line,
        key: problem.key.join("."),
        message: problem.message.clone(),
        help: problem.help.clone(),
        rendered,
    }
}

/// The first line of a span and the span within it, unless the line may hold a secret.
fn quotable(text: &str, span: Range<usize>) -> Option<(&str, Range<usize>)> {
    let start = text[..span.start].rfind('\n').map_or(0, |newline| newline + 1);
    let line = text[start..].split('\n').next()?;
    let lower = line.to_lowercase();
    let secret = ["pass", "token", "secret", "@"].iter().any(|word| lower.contains(word));
    let mark = span.start - start..(span.end - start).min(line.len());
    (!secret && line.len() <= LONGEST_QUOTED_LINE).then_some((line, mark))
}
