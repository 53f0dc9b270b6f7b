//! Reads a text file as editors save it.

use std::io::Read;
use std::path::Path;

use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

/// A thousand devices and plugins take about a quarter of this.
const MAX_BYTES: u64 = 1 << 20;

pub fn read(path: &Path) -> Result<String, String> {
    let mut bytes = Vec::new();
    std::fs::File::open(path)
        .and_then(|file| file.take(MAX_BYTES + 1).read_to_end(&mut bytes))
        .map_err(|error| error.to_string())?;
    let (text, guessed_line) = decode(&bytes)?;
    if let Some(line) = guessed_line {
        tracing::warn!("{}:{line} is not UTF-8, and is read as Windows-1252", path.display());
    }
    Ok(text)
}

/// Also gives the first line whose meaning rests on a guess at its code page.
pub(crate) fn decode(bytes: &[u8]) -> Result<(String, Option<usize>), String> {
    if bytes.len() as u64 > MAX_BYTES {
        return Err("it is larger than 1 MiB".to_owned());
    }
    let (encoding, skip) = Encoding::for_bom(bytes).unwrap_or(match bytes {
        [first, 0, ..] if *first != 0 => (UTF_16LE, 0),
        [0, second, ..] if *second != 0 => (UTF_16BE, 0),
        _ => (UTF_8, 0),
    });
    let (text, guessed_line) = if encoding == UTF_8 {
        line_by_line(&bytes[skip..])
    } else {
        let text = encoding.decode_without_bom_handling_and_without_replacement(&bytes[skip..]);
        let damaged = || format!("it is damaged {}; save it as UTF-8", encoding.name());
        (text.ok_or_else(damaged)?.into_owned(), None)
    };
    Ok((text.replace("\r\n", "\n").replace('\r', "\n"), guessed_line))
}

/// A file that two editors have saved may have lines in either encoding.
fn line_by_line(bytes: &[u8]) -> (String, Option<usize>) {
    let (mut text, mut guessed_line) = (String::new(), None);
    for (number, line) in (1..).zip(bytes.split_inclusive(|byte| *byte == b'\n')) {
        match str::from_utf8(line) {
            Ok(line) => text += line,
            Err(error) => {
                let before = String::from_utf8_lossy(&line[..error.valid_up_to()]);
                if !ends_in_comment(&before) {
                    guessed_line.get_or_insert(number);
                }
                text += &WINDOWS_1252.decode_without_bom_handling(line).0;
            }
        }
    }
    (text, guessed_line)
}

fn ends_in_comment(line: &str) -> bool {
    let closed = |code: &str| ['"', '\''].iter().all(|&mark| code.matches(mark).count() % 2 == 0);
    line.split_once('#').is_some_and(|(code, _)| closed(code))
}
