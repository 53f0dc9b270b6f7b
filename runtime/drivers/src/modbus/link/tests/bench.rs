//! A link in virtual time, between callers that behave like drivers and a modelled far end.
//!
//! Every read asks for another address, and each register holds its own address. So a reply that
//! is taken for another request's shows at once.

use std::{
    collections::BTreeMap,
    time::{Duration, Instant},
};

use tokio::sync::oneshot;
use tokio_modbus::Request;

use crate::modbus::{
    Error, Reply, bus,
    link::{Call, Master, Pdu, Step},
};

pub const SECOND: Duration = Duration::from_secs(1);
pub const METER: u8 = 100;
/// How many writes a driver needs to leave its device at the fallback.
const FALLBACK_WRITES: u32 = 3;

pub fn ms(count: u64) -> Duration {
    Duration::from_millis(count)
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum FarEnd {
    /// A TCP server whose units answer independently.
    Server,
    /// A TCP gateway to a serial line, which waits this long for a silent unit.
    Gateway { wait: Duration, says_so: bool, when_busy: WhenBusy },
    /// RTU frames, which destroy each other if they overlap.
    Line { url: &'static str },
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WhenBusy {
    Queues,
    Drops,
    SaysBusy,
}

/// A unit and the driver that polls it every second.
#[derive(Default)]
pub struct Device {
    pub silent: bool,
    pub latency: Duration,
    /// Takes the place of the latency, once.
    pub late_once: Option<Duration>,
    pub errors: Vec<Error>,
    pub readings: Vec<Instant>,
    pub parked: Option<Instant>,
    next_poll: Option<Instant>,
    address: u16,
    read: Option<oneshot::Receiver<Reply>>,
    write: Option<oneshot::Receiver<Reply>>,
    writes_left: u32,
}

pub struct Bench {
    pub now: Instant,
    pub devices: BTreeMap<u8, Device>,
    pub connections: u32,
    /// The far end no longer hears the present connection, and does not say so.
    pub half_open: bool,
    pub has_vital_meter: bool,
    far_end: FarEnd,
    master: Master,
    /// Bytes on their way to the master, and when they arrive.
    replies: Vec<(Instant, Vec<u8>)>,
    gateway_free: Instant,
}

impl Bench {
    /// Units 1 to `count` and the meter, which all poll at the same moment. The meter is last.
    pub fn new(far_end: FarEnd, count: u8, latency: Duration) -> Self {
        let url = if let FarEnd::Line { url } = far_end { url } else { "tcp://far-end" };
        let device = |unit| (unit, Device { latency, ..Device::default() });
        let now = Instant::now();
        Self {
            now,
            devices: (1..=count).chain([METER]).map(device).collect(),
            connections: 0,
            half_open: false,
            has_vital_meter: true,
            far_end,
            master: Master::new(&url.parse().unwrap()),
            replies: Vec::new(),
            gateway_free: now,
        }
    }

    pub fn device(&mut self, unit: u8) -> &mut Device {
        self.devices.get_mut(&unit).unwrap()
    }

    /// Every inverter's driver starts to write its fallback.
    pub fn stop(&mut self) {
        let inverters = self.devices.iter_mut().filter(|(unit, _)| **unit != METER);
        inverters.for_each(|(_, device)| device.writes_left = FALLBACK_WRITES);
    }

    /// The longest that the unit has been without a reading, from `since` to now.
    pub fn longest_gap(&self, unit: u8, since: Instant) -> Duration {
        let readings = &self.devices[&unit].readings;
        let first = readings.iter().rposition(|at| *at <= since);
        let start = first.is_none().then_some(since);
        let later = readings[first.unwrap_or(0)..].iter().copied();
        let times: Vec<_> = start.into_iter().chain(later).chain([self.now]).collect();
        times.windows(2).map(|pair| pair[1] - pair[0]).max().unwrap()
    }

    pub fn run(&mut self, duration: Duration) {
        let end = self.now + duration;
        while self.now < end {
            self.drive_callers();
            match self.master.step(self.now) {
                Step::Connect { within } => {
                    self.connections += 1;
                    self.master.connected(within, self.now);
                }
                Step::Send { frame, .. } if !self.half_open => self.answer(&frame),
                Step::Send { .. } => {}
                Step::Disconnect => self.drop_connection(),
                Step::Wait(_) if self.drive_callers() => {}
                Step::Wait(until) => self.wait(until.map_or(end, |until| until.min(end))),
            }
        }
    }

    pub fn hang_up(&mut self) {
        self.drop_connection();
        self.master.closed(self.now);
    }

    /// A serial line knows nothing of connections, so its replies still come.
    fn drop_connection(&mut self) {
        self.half_open = false;
        if let FarEnd::Gateway { wait, .. } = self.far_end {
            self.gateway_free = self.gateway_free.min(self.now + wait / 2);
        }
        self.replies.retain(|_| matches!(self.far_end, FarEnd::Line { .. }));
    }

    fn wait(&mut self, until: Instant) {
        let idle = self.devices.values().filter(|device| device.read.is_none());
        let polls = idle.filter_map(|device| device.next_poll);
        self.replies.sort_by_key(|(at, _)| *at);
        self.now = polls.chain(self.replies.first().map(|(at, _)| *at)).fold(until, Instant::min);
        if self.replies.first().is_some_and(|(at, _)| *at <= self.now) {
            self.master.receive(&self.replies.remove(0).1, self.now);
        }
    }

    /// Says whether a call was made.
    fn drive_callers(&mut self) -> bool {
        let (now, mut called) = (self.now, false);
        for (&unit, device) in &mut self.devices {
            let mut call = |request: Request<'_>| {
                let ((reply, answer), pdu) = (oneshot::channel(), Pdu::of(&request).unwrap());
                let vital = unit == METER && self.has_vital_meter;
                self.master.submit(Call { unit, pdu, timeout: SECOND, vital, reply }, now);
                called = true;
                Some(answer)
            };
            device.collect(now);
            if device.read.is_none() && device.next_poll.is_none_or(|at| at <= now) {
                (device.next_poll, device.address) = (Some(now + SECOND), device.address + 1);
                device.read = call(Request::ReadHoldingRegisters(device.address, 4));
            }
            if device.write.is_none() && device.writes_left > 0 {
                device.write = call(Request::WriteSingleRegister(device.writes_left as u16, 0));
            }
        }
        called
    }

    fn answer(&mut self, frame: &[u8]) {
        let is_line = matches!(self.far_end, FarEnd::Line { .. });
        let (unit, request) =
            if is_line { (frame[0], &frame[1..6]) } else { (frame[6], &frame[7..]) };
        let (now, device) = (self.now, self.device(unit));
        let latency = device.late_once.take().unwrap_or(device.latency);
        let pdu = (!device.silent).then(|| match request[0] {
            3 => [&[3, 8], &request[1..3].repeat(4)[..]].concat(),
            _ => request.to_vec(),
        });
        let exception = |code| Some(vec![request[0] | 0x80, code]);
        let (at, pdu) = match self.far_end {
            FarEnd::Gateway { when_busy: WhenBusy::Drops, .. } if now < self.gateway_free => return,
            FarEnd::Gateway { when_busy: WhenBusy::SaysBusy, .. } if now < self.gateway_free => {
                (now + ms(1), exception(6))
            }
            FarEnd::Gateway { wait, says_so, .. } => {
                let busy = if pdu.is_some() { latency } else { wait };
                self.gateway_free = self.gateway_free.max(now) + busy;
                (self.gateway_free, pdu.or(exception(0x0B).filter(|_| says_so)))
            }
            _ => (now + latency, pdu),
        };
        let Some(pdu) = pdu else { return };
        if is_line {
            let mut reply = bus::frame(unit, &pdu);
            let overlaps = |other: Instant| other.max(at) - other.min(at) < ms(5);
            for (_, other) in self.replies.iter_mut().filter(|(other, _)| overlaps(*other)) {
                (other[2], reply[2]) = (0, 0xFF);
            }
            self.replies.push((at, reply));
        } else {
            let header = [frame[0], frame[1], 0, 0, 0, pdu.len() as u8 + 1, unit];
            self.replies.push((at, [&header[..], &pdu].concat()));
        }
    }
}

impl Device {
    fn collect(&mut self, now: Instant) {
        let outcome = |call: &mut Option<oneshot::Receiver<Reply>>| {
            let reply = call.as_mut()?.try_recv().ok()?;
            *call = None;
            Some(reply)
        };
        match outcome(&mut self.read) {
            Some(Ok(words)) => {
                assert_eq!(words, [self.address; 4], "a reply was taken for another request's");
                self.readings.push(now);
            }
            Some(Err(error)) => self.errors.push(error),
            None => {}
        }
        match outcome(&mut self.write) {
            Some(Ok(_)) => {
                self.writes_left -= 1;
                self.parked = (self.writes_left == 0).then_some(now);
            }
            Some(Err(error)) => self.errors.push(error),
            None => {}
        }
    }
}
