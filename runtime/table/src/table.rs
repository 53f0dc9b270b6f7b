//! Bytes to rows of cells: encodings, line ends, quotes and separators.

use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, Read};
use std::path::{Path, PathBuf};
use std::sync::Arc;

use encoding_rs::{Decoder, Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};

const MAX_PIPED_BYTES: u64 = 1 << 30;
const MAX_ROW_BYTES: usize = 1 << 20;
const CHUNK_BYTES: usize = 1 << 16;

/// Text that can be read more than once.
#[derive(Clone)]
pub enum Source {
    File(PathBuf),
    /// Text that cannot be read again where it came from, such as a pipe or a download.
    InMemory(Arc<[u8]>),
}

impl Source {
    pub fn new(path: &Path) -> io::Result<Self> {
        let file = File::open(path)?;
        if file.metadata()?.is_file() {
            return Ok(Self::File(path.into()));
        }
        let mut bytes = Vec::new();
        if file.take(MAX_PIPED_BYTES).read_to_end(&mut bytes)? as u64 == MAX_PIPED_BYTES {
            return Err(io::Error::other("a pipe may carry 1 GiB at most; save it as a file"));
        }
        Ok(Self::InMemory(bytes.into()))
    }

    pub fn rows(&self, separator: u8) -> io::Result<Rows> {
        let bytes: Box<dyn Read + Send> = match self {
            Self::File(path) => Box::new(File::open(path)?),
            Self::InMemory(bytes) => Box::new(Cursor::new(Arc::clone(bytes))),
        };
        let mut bytes = BufReader::with_capacity(CHUNK_BYTES, bytes);
        let decoder = encoding(bytes.fill_buf()?)?.new_decoder();
        let text = CleanText {
            bytes,
            decoder,
            decoded: Cursor::default(),
            separator,
            after_return: false,
            finished: false,
            row_bytes: 0,
        };
        let mut builder = csv::ReaderBuilder::new();
        builder.delimiter(separator).has_headers(false).flexible(true);
        Ok(Rows { reader: builder.from_reader(text), record: csv::StringRecord::new(), separator })
    }
}

/// Guesses the encoding from the first bytes. The decoder overrides it on a byte-order mark.
fn encoding(start: &[u8]) -> io::Result<&'static Encoding> {
    if [&b"PK\x03\x04"[..], b"\xd0\xcf\x11\xe0", b"\x1f\x8b"].iter().any(|m| start.starts_with(m)) {
        return Err(io::Error::other("this is a workbook or an archive; save it as CSV"));
    }
    if start.starts_with(b"\xff\xfe\0\0") || start.starts_with(b"\0\0\xfe\xff") {
        return Err(io::Error::other("the encoding is UTF-32; save the file as UTF-8"));
    }
    let zeros = |from| start.iter().skip(from).step_by(2).filter(|byte| **byte == 0).count();
    Ok(match std::str::from_utf8(start) {
        _ if zeros(1) > start.len() / 4 => UTF_16LE,
        _ if zeros(0) > start.len() / 4 => UTF_16BE,
        Err(error) if error.error_len().is_some() => WINDOWS_1252,
        _ => UTF_8,
    })
}

/// UTF-8 in which every line, the last included, ends in one line feed.
struct CleanText {
    bytes: BufReader<Box<dyn Read + Send>>,
    decoder: Decoder,
    decoded: Cursor<Vec<u8>>,
    separator: u8,
    after_return: bool,
    finished: bool,
    row_bytes: usize,
}

impl CleanText {
    fn decode_chunk(&mut self) -> io::Result<()> {
        let chunk = self.bytes.fill_buf()?;
        self.finished = chunk.is_empty();
        let mut text = String::with_capacity(3 * chunk.len() + 16);
        let (_, read, _) = self.decoder.decode_to_string(chunk, &mut text, self.finished);
        self.bytes.consume(read);
        let mut text = text.into_bytes();
        text.retain_mut(|byte| {
            let second_half = self.after_return && *byte == b'\n';
            self.after_return = *byte == b'\r';
            match *byte {
                b'\r' => *byte = b'\n',
                b'\t' if self.separator == b' ' => *byte = b' ',
                _ => {}
            }
            !second_half
        });
        if self.finished {
            text.push(b'\n');
        }
        self.decoded = Cursor::new(text);
        Ok(())
    }
}

impl Read for CleanText {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        while self.decoded.fill_buf()?.is_empty() && !self.finished {
            self.decode_chunk()?;
        }
        let read = self.decoded.read(buffer)?;
        self.row_bytes += read;
        if self.row_bytes > MAX_ROW_BYTES {
            return Err(io::Error::other("a row is longer than 1 MiB; is a quote left open?"));
        }
        Ok(read)
    }
}

pub struct Rows {
    reader: csv::Reader<CleanText>,
    record: csv::StringRecord,
    separator: u8,
}

impl Rows {
    /// Moves to the next row that is not blank; false at the end.
    pub fn advance(&mut self) -> io::Result<bool> {
        loop {
            self.reader.get_mut().row_bytes = 0;
            if !self.reader.read_record(&mut self.record)? {
                return Ok(false);
            }
            if self.cells().any(|cell| !cell.is_empty()) {
                return Ok(true);
            }
        }
    }

    pub fn line(&self) -> u64 {
        self.reader.position().line().saturating_sub(1)
    }

    pub fn cells(&self) -> impl Iterator<Item = &str> {
        let aligned = self.separator == b' ';
        self.record.iter().filter(move |cell| !(aligned && cell.is_empty())).map(clean)
    }

    /// Empty beyond the end of the row.
    pub fn cell(&self, index: usize) -> &str {
        let cell = match self.separator {
            b' ' => self.cells().nth(index),
            _ => self.record.get(index).map(clean),
        };
        cell.unwrap_or_default()
    }
}

/// Quotes after a space, and the `="…"` and `'…` that keep spreadsheets from converting a cell,
/// are still there after CSV parsing.
fn clean(cell: &str) -> &str {
    let padding = |c: char| c.is_whitespace() || "\"'\u{feff}\u{200b}\u{1a}\0".contains(c);
    if cell.as_bytes().first().is_some_and(u8::is_ascii_digit)
        && cell.as_bytes().last().is_some_and(u8::is_ascii_digit)
    {
        return cell;
    }
    cell.strip_prefix("=\"").unwrap_or(cell).trim_matches(padding)
}
