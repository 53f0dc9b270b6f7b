//! Reads a text file as editors save it.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE};

/// A thousand devices and plugins take about a quarter of this.
const MAX_BYTES: u64 = 1 << 20;

pub fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    decode(&bytes)
}

pub(crate) fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() as u64 > MAX_BYTES {
        return Err("it is larger than 1 MiB".to_owned());
    }
    let (encoding, skip) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [first, 0, ..] if *first != 0 => (UTF_16LE, 0),
        [0, second, ..] if *second != 0 => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, damaged) = encoding.decode_without_bom_handling(&bytes[skip..]);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    // A legacy code page cannot be told from another, which matters anywhere but in a comment.
    let unreadable = |line: &str| {
        line.split_once(char::REPLACEMENT_CHARACTER).is_some_and(|(before, _)| {
            before.split_once('#').is_none_or(|(code, _)| code.matches('"').count() % 2 == 1)
        })
    };
    match text.lines().position(unreadable).filter(|_| damaged) {
        Some(index) => {
            Err(format!("line {} is not {}; save it as UTF-8", index + 1, encoding.name()))
        }
        None => Ok(text),
    }
}
