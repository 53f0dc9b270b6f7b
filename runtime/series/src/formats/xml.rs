//! The ENTSO-E Transparency Platform's price document (IEC 62325-451-3).

use jiff::{SignedDuration, Timestamp};
use quick_xml::Reader;
use quick_xml::events::Event;

use super::{Parsed, Row, excerpt};

const MAX_DEPTH: usize = 32;

#[derive(Default)]
struct Document {
    /// Each row with the number of its auction. The lowest is the coupled day-ahead market.
    rows: Vec<(u32, Row)>,
    unit: String,
    reason: Option<String>,
    sequence: u32,
    /// Curve type A03 leaves out a point that repeats the one before.
    repeats: bool,
    period: Period,
}

#[derive(Default)]
struct Period {
    start: Option<f64>,
    end: Option<f64>,
    resolution_s: Option<f64>,
    position: Option<u32>,
    price: Option<f64>,
    points: Vec<(u32, f64)>,
}

pub fn read(text: &str) -> Parsed {
    let (mut reader, mut document) = (Reader::from_str(text), Document::default());
    let (mut path, mut content) = (Vec::<String>::new(), String::new());
    loop {
        let event = reader.read_event();
        let line = || {
            text.bytes().take(reader.buffer_position() as usize).filter(|&b| b == b'\n').count() + 1
        };
        match event
            .map_err(|error| format!("line {}: bad XML: {}", line(), excerpt(&error.to_string())))?
        {
            Event::Start(_) if path.len() == MAX_DEPTH => {
                return Err(format!("the XML is over {MAX_DEPTH} levels deep"));
            }
            Event::Start(tag) => {
                path.push(tag.local_name().as_ref().to_owned());
                content.clear();
            }
            Event::Text(piece) => content += &piece,
            Event::End(_) => {
                let name = path.pop().unwrap_or_default();
                let parent = path.last().map_or("", String::as_str);
                let taken = document.take(parent, &name, content.trim());
                taken.ok_or_else(|| {
                    format!("line {}: {} is incomplete or wrong", line(), excerpt(&name))
                })?;
            }
            Event::Eof if path.is_empty() => return document.finish(),
            Event::Eof => return Err("the XML is cut short".to_owned()),
            _ => {}
        }
    }
}

impl Document {
    /// Takes an element that has just ended.
    fn take(&mut self, parent: &str, name: &str, text: &str) -> Option<()> {
        let unix_s = || Some(text.parse::<Timestamp>().ok()?.as_second() as f64);
        let period = &mut self.period;
        match (parent, name) {
            ("Reason", "text") => self.reason = Some(excerpt(text)),
            (_, "price_Measure_Unit.name") => self.unit = text.to_owned(),
            (_, "classificationSequence_AttributeInstanceComponent.position") => {
                self.sequence = text.parse::<u32>().ok()?.saturating_sub(1)
            }
            (_, "curveType") => self.repeats = text == "A03",
            ("timeInterval", "start") => period.start = Some(unix_s()?),
            ("timeInterval", "end") => period.end = Some(unix_s()?),
            ("Period", "resolution") => {
                period.resolution_s = Some(text.parse::<SignedDuration>().ok()?.as_secs_f64())
            }
            ("Point", "position") => period.position = Some(text.parse().ok()?),
            ("Point", "price.amount") => period.price = Some(text.parse().ok()?),
            (_, "Point") => {
                period.points.push((period.position.take()?.checked_sub(1)?, period.price.take()?))
            }
            (_, "Period") => self.end_period()?,
            (_, "TimeSeries") => (self.sequence, self.repeats) = (0, false),
            _ => {}
        }
        Some(())
    }

    fn end_period(&mut self) -> Option<()> {
        let Period { start, end, resolution_s, mut points, .. } = std::mem::take(&mut self.period);
        let (first, last, resolution_s) = (start?, end?, resolution_s?);
        let time = |position: u32| first + f64::from(position) * resolution_s;
        points.sort_by_key(|point| point.0);
        for (index, &(position, price)) in points.iter().enumerate() {
            let start = time(position);
            let next = points.get(index + 1).map_or(last, |next| time(next.0));
            let end = if self.repeats { next } else { start + resolution_s };
            self.rows.push((self.sequence, Row { start, end: Some(end), value: Some(price) }));
        }
        Some(())
    }

    fn finish(self) -> Parsed {
        let Some(first) = self.rows.iter().map(|(sequence, _)| *sequence).min() else {
            let said = self.reason.map(|reason| format!("the service says {reason}"));
            return Err(
                said.unwrap_or("this is a web page, or XML with no ENTSO-E prices".to_owned())
            );
        };
        let rows = self.rows.into_iter().filter(|(sequence, _)| *sequence == first);
        Ok((rows.map(|(_, row)| row).collect(), self.unit))
    }
}
