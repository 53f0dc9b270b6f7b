//! A Modbus TCP device that steps its frequency, and times the write that answers each step.
//!
//! Its argument is the JSON file of a [`Layout`]. It prints `write <Unix time>` at a connection's
//! first write, and `reaction <seconds>` or `wrong <value>` for each step that is answered.
#![allow(clippy::unwrap_used, reason = "a benchmark stops at the first surprise")]

use std::collections::HashMap;
use std::io::{self, BufReader, Read, Write};
use std::net::{TcpListener, TcpStream};
use std::thread;
use std::time::{Instant, SystemTime};

use serde::Deserialize;

const POLLS_A_STEP: usize = 3;

#[derive(Deserialize)]
struct Layout {
    /// Unit 1 steps on the first of them.
    ports: Vec<u16>,
    base: usize,
    units: HashMap<u8, Vec<u16>>,
    frequency_address: usize,
    limit_address: usize,
    /// Each frequency with the limit that answers it, as in the registers.
    steps: Vec<(u16, u16)>,
}

struct Connection<'a> {
    layout: &'a Layout,
    units: HashMap<u8, Vec<u16>>,
    stepping: bool,
    polls: usize,
    /// When the step was first shown, and its answer.
    shown: Option<(Instant, u16)>,
    has_written: bool,
}

impl Connection<'_> {
    fn serve(&mut self, mut stream: &TcpStream) -> io::Result<()> {
        stream.set_nodelay(true)?;
        let (mut reader, mut frame) = (BufReader::new(stream), [0; 300]);
        loop {
            reader.read_exact(&mut frame[..6])?;
            let arrived = Instant::now();
            let length = usize::from(word(&frame[4..]));
            reader.read_exact(&mut frame[6..6 + length])?;
            let (unit, function) = (frame[6], frame[7]);
            let (address, count) = (word(&frame[8..]).into(), word(&frame[10..]).into());
            let (body, answer) = match function {
                3 => self.read(unit, address, count),
                6 => (self.write(unit, address, &frame[10..12], &frame[7..12]), None),
                16 => (self.write(unit, address, &frame[13..6 + length], &frame[7..12]), None),
                _ => (vec![function | 0x80, 1], None),
            };
            let length = (body.len() as u16 + 1).to_be_bytes();
            let reply = [&frame[..4], &length, &[unit], &body].concat();
            self.shown = answer.map(|limit| (Instant::now(), limit)).or(self.shown);
            stream.write_all(&reply)?;
            if function != 3 && unit == 1 && address == self.layout.limit_address {
                self.report(arrived);
            }
        }
    }

    /// Also gives the answer that is due, if this reply is the first to show a step.
    fn read(&mut self, unit: u8, address: usize, count: usize) -> (Vec<u8>, Option<u16>) {
        let Layout { base, frequency_address, steps, .. } = self.layout;
        let registers = self.units.get_mut(&unit).unwrap();
        let mut answer = None;
        if self.stepping && unit == 1 && (address..address + count).contains(frequency_address) {
            if self.polls.is_multiple_of(POLLS_A_STEP) {
                let (frequency, limit) = steps[self.polls / POLLS_A_STEP % steps.len()];
                (registers[frequency_address - base], answer) = (frequency, Some(limit));
            }
            self.polls += 1;
        }
        let words = address.checked_sub(*base).and_then(|at| registers.get(at..at + count));
        let Some(words) = words else { return (vec![0x83, 2], None) };
        let bytes = words.iter().flat_map(|word| word.to_be_bytes());
        ([3, 2 * count as u8].into_iter().chain(bytes).collect(), answer)
    }

    fn write(&mut self, unit: u8, address: usize, bytes: &[u8], echo: &[u8]) -> Vec<u8> {
        let registers = &mut self.units.get_mut(&unit).unwrap()[address - self.layout.base..];
        registers.iter_mut().zip(bytes.chunks(2)).for_each(|(old, new)| *old = word(new));
        echo.to_vec()
    }

    fn report(&mut self, arrived: Instant) {
        if !std::mem::replace(&mut self.has_written, true) {
            println!("write {}", SystemTime::UNIX_EPOCH.elapsed().unwrap().as_secs_f64());
        }
        let written = self.units[&1][self.layout.limit_address - self.layout.base];
        match self.shown.take() {
            Some((_, due)) if written.abs_diff(due) > 1 => println!("wrong {written}"),
            Some((shown, _)) => println!("reaction {}", (arrived - shown).as_secs_f64()),
            None => {}
        }
    }
}

fn word(bytes: &[u8]) -> u16 {
    u16::from_be_bytes([bytes[0], bytes[1]])
}

fn main() {
    let file = std::fs::read(std::env::args().nth(1).unwrap()).unwrap();
    let layout: &Layout = &serde_json::from_slice(&file).unwrap();
    thread::scope(|scope| {
        for &port in &layout.ports {
            let listener = TcpListener::bind(("127.0.0.1", port)).unwrap();
            scope.spawn(move || {
                for stream in listener.incoming().flatten() {
                    let mut connection = Connection {
                        layout,
                        units: layout.units.clone(),
                        stepping: port == layout.ports[0],
                        polls: 0,
                        shown: None,
                        has_written: false,
                    };
                    scope.spawn(move || connection.serve(&stream));
                }
            });
        }
    });
}
