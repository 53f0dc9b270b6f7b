//! Text that comes from users, devices and plugins.

/// On one line, with nothing that a terminal would obey.
pub fn printable(text: &str) -> String {
    text.trim().replace(char::is_control, " ")
}

/// The same, cut short.
pub fn excerpt(text: &str, most_chars: usize) -> String {
    printable(&text[..text.char_indices().nth(most_chars).map_or(text.len(), |(end, _)| end)])
}

/// What a caught panic said, fit for an alarm.
pub fn panic_message(panic: &(dyn std::any::Any + Send)) -> String {
    let literal = panic.downcast_ref::<&str>().copied();
    let formatted = panic.downcast_ref::<String>().map(String::as_str);
    excerpt(literal.or(formatted).unwrap_or("no reason was given"), 200)
}

/// Advice for an unknown word: the nearest known one if it looks like a slip, else the choices.
pub fn did_you_mean<S: AsRef<str>>(word: &str, known: impl IntoIterator<Item = S>) -> String {
    const SIMILAR: f64 = 0.82;
    const MOST_LISTED: usize = 24;
    let known: Vec<String> = known.into_iter().map(|s| s.as_ref().to_owned()).collect();
    let word = word.to_lowercase();
    let nearest = known
        .iter()
        .map(|name| (strsim::jaro_winkler(&word, &name.to_lowercase()), name))
        .max_by(|a, b| a.0.total_cmp(&b.0));
    match nearest {
        None => "there is nothing to choose from".to_owned(),
        Some((score, name)) if score >= SIMILAR => format!("did you mean `{name}`?"),
        Some(_) => {
            let listed: Vec<_> = known.iter().take(MOST_LISTED).map(|s| format!("`{s}`")).collect();
            let more = if known.len() > MOST_LISTED { ", …" } else { "" };
            format!("the choices are {}{more}", listed.join(", "))
        }
    }
}

/// Whether a name is safe as part of a channel, a topic, a CSV header and a file name.
pub fn is_identifier(name: &str) -> bool {
    let allowed = |c: char| c.is_ascii_alphanumeric() || c == '_' || c == '-';
    (1..=64).contains(&name.len()) && name.chars().all(allowed) && !name.starts_with('-')
}
