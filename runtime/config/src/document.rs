//! Parses TOML, after a scan that refuses what the parser could not bear.
//!
//! The parser bounds dotted keys and brackets each by itself, but one within the other multiplies
//! their depths until the stack overflows. And two bytes of text can make a table of kilobytes.

use std::path::Path;

use sitewatt_control::Problem;
use toml_edit::ImDocument;

use crate::report::{self, Finding};

/// A thousand devices and a thousand plugins have some 20,000.
const MOST_ITEMS: usize = 50_000;
const MOST_DEPTH: usize = 32;

pub(crate) fn parse(path: &Path, text: &str) -> Result<ImDocument<String>, Box<Finding>> {
    if let Err((at, why)) = scan(text.as_bytes()) {
        let (problem, file) = (Problem::error::<&str>(&[], why), path.display().to_string());
        return Err(report::finding(&problem, file, text, Some(at..at + 1)).into());
    }
    ImDocument::parse(text.to_owned()).map_err(|error| report::syntax(path, text, &error).into())
}

/// The error has the offset at which a limit is passed.
fn scan(text: &[u8]) -> Result<(), (usize, String)> {
    // The depth inside each open bracket, and whether it is a list's.
    let mut open: Vec<(usize, bool)> = Vec::new();
    let (mut at, mut items, mut dots, mut key_parts) = (0, 0, 0, 0);
    while let Some(&byte) = text.get(at) {
        let (depth, in_list) = open.last().copied().unwrap_or_default();
        let (start, parts) = (at, dots + 1);
        at += token_length(&text[at..]);
        let (more_items, reached) = match byte {
            b'.' => {
                dots += 1;
                continue;
            }
            b'=' => (parts, depth + parts),
            b'[' | b'{' => (1, depth + usize::max(key_parts, 1)),
            // It may end a table's header.
            b']' => (dots, parts),
            b',' => (usize::from(in_list), 0),
            b'}' | b'\n' => (0, 0),
            _ => continue,
        };
        match byte {
            b'[' | b'{' => open.push((reached, byte == b'[')),
            b']' | b'}' => open.truncate(open.len().saturating_sub(1)),
            _ => {}
        }
        (items, dots, key_parts) = (items + more_items, 0, if byte == b'=' { parts } else { 0 });
        if reached > MOST_DEPTH {
            return Err((start, format!("this nests deeper than {MOST_DEPTH} levels")));
        } else if items > MOST_ITEMS {
            return Err((start, format!("there are more than {MOST_ITEMS} keys and list items")));
        }
    }
    Ok(())
}

/// Of the comment or string that starts `text`, and otherwise 1.
fn token_length(text: &[u8]) -> usize {
    match *text {
        [b'#', ..] => text.iter().position(|&byte| byte == b'\n').unwrap_or(text.len()),
        [a @ (b'"' | b'\''), b, c, ..] if a == b && b == c => {
            // One or two more quotes at its end are still part of the string.
            let end = string_length(text, &[a; 3]);
            end + text[end..].iter().take(2).take_while(|&&byte| byte == a).count()
        }
        [quote @ (b'"' | b'\''), ..] => string_length(text, &[quote]),
        _ => 1,
    }
}

/// One that is left open is an error at which the parser stops.
fn string_length(text: &[u8], quotes: &[u8]) -> usize {
    let mut at = quotes.len();
    while at < text.len() && !text[at..].starts_with(quotes) {
        at += if text[at] == b'\\' && quotes[0] == b'"' { 2 } else { 1 };
    }
    text.len().min(at + quotes.len())
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn strings_and_comments_neither_count_nor_hide_what_follows() {
        let deep = "[".repeat(MOST_DEPTH + 1) + &"]".repeat(MOST_DEPTH + 1);
        for form in [
            "a = 1 # it's X",
            r#"a = "\"X\\" # X"#,
            r"a = 'X\'",
            r#"a = ["", 'X', """"X""""", '''X'''', """X\""""]"#,
            "\"X\".b = 1.5",
        ] {
            let text = form.replace('X', &deep);
            assert!(parse(Path::new("f"), &text).is_ok(), "{text}");
            let refusal = parse(Path::new("f"), &format!("{text}\nz = {deep}")).unwrap_err();
            assert_eq!(refusal.brief(), "f:2: this nests deeper than 32 levels", "{text}");
        }
    }

    #[test]
    fn dotted_keys_within_tables_add_up() {
        let nest = |n| format!("a = {}1{}", "{ b.c.d = ".repeat(n), " }".repeat(n));
        assert!(scan(nest(10).as_bytes()).is_ok() && scan(nest(11).as_bytes()).is_err());
    }
}
