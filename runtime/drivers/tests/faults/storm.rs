//! A seeded storm of late, short, wrong and missing replies and dropped connections.
//!
//! Two units share each connection. Every register has a value of its own, and the requests are
//! of one length, so a reply that is taken for another's shows.

use std::{
    sync::{
        Arc, Mutex,
        atomic::{AtomicU16, AtomicUsize, Ordering::Relaxed},
    },
    time::{Duration, Instant},
};

use sitewatt_control::Setpoint;
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    time::sleep,
};

use crate::rig::Rig;

const TIMEOUT: Duration = Duration::from_millis(60);
const STORMY_UNIT: u8 = 1;

struct Weather {
    rtu: bool,
    faults_left: AtomicUsize,
    random: Mutex<fastrand::Rng>,
    limit: AtomicU16,
}

pub fn with_crc(frame: &[u8]) -> Vec<u8> {
    let shift = |crc: u16, _| crc >> 1 ^ if crc & 1 == 1 { 0xA001 } else { 0 };
    let crc = frame.iter().fold(0xFFFF, |crc, &byte| (0..8).fold(crc ^ u16::from(byte), shift));
    [frame, &crc.to_le_bytes()].concat()
}

impl Weather {
    async fn serve(&self, stream: TcpStream) -> Option<()> {
        let (mut reader, writer) = stream.into_split();
        let writer = Arc::new(tokio::sync::Mutex::new(writer));
        loop {
            let mut bytes = vec![0; if self.rtu { 8 } else { 12 }];
            reader.read_exact(&mut bytes).await.ok()?;
            let (header, request) = bytes.split_at(if self.rtu { 0 } else { 6 });
            let (delay, frame) = self.answer(header.to_vec(), &request[..6])?;
            let writer = writer.clone();
            tokio::spawn(async move {
                sleep(delay).await;
                let _ = writer.lock().await.write_all(&frame).await;
            });
        }
    }

    fn answer(&self, mut header: Vec<u8>, request: &[u8]) -> Option<(Duration, Vec<u8>)> {
        let (unit, mut random) = (request[0], self.random.lock().unwrap());
        let mut reply =
            if request[1] == 6 { request.to_vec() } else { vec![unit, 3, 2, unit, request[3]] };
        let stormy = unit == STORMY_UNIT
            && random.bool()
            && self.faults_left.fetch_update(Relaxed, Relaxed, |n| n.checked_sub(1)).is_ok();
        let (fault, mut delay) = (stormy.then(|| random.u8(..8)), Duration::ZERO);
        match fault {
            None if request[1] == 6 => {
                self.limit.store(u16::from_be_bytes([request[4], request[5]]), Relaxed)
            }
            Some(0) => delay = TIMEOUT.mul_f64(1.0 + 1.5 * random.f64()),
            Some(1) => reply = vec![unit, 3, 0],
            Some(2) => reply = vec![7, 3, 2, 0x66, 0x66],
            Some(3) => reply = vec![unit, 4, 2, 0x66, 0x66],
            Some(4) => return Some((delay, Vec::new())),
            Some(5) => return None,
            _ => {}
        }
        header.iter_mut().skip(5).for_each(|length| *length = reply.len() as u8);
        let mut frame = if self.rtu { with_crc(&reply) } else { [header, reply].concat() };
        match fault {
            Some(6) => frame.truncate(random.usize(1..frame.len())),
            // A flipped bit of the value, or of the transaction's number.
            Some(7) => frame[if self.rtu { 4 } else { 1 }] ^= 0x10,
            _ => {}
        }
        Some((delay, frame))
    }
}

async fn storm(rtu: bool, seed: u64) {
    let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
    let url = format!("{}tcp://{}", if rtu { "rtu+" } else { "" }, listener.local_addr().unwrap());
    let weather = Arc::new(Weather {
        rtu,
        faults_left: 0.into(),
        random: fastrand::Rng::with_seed(seed).into(),
        limit: 0.into(),
    });
    let served = weather.clone();
    tokio::spawn(async move {
        while let Ok((stream, _)) = listener.accept().await {
            let weather = served.clone();
            tokio::spawn(async move { weather.serve(stream).await });
        }
    });
    let device = |name: &str, unit: u8| {
        format!(
            "[devices.{name}]\nkind = 'pv'\ndriver = 'modbus'\nurl = '{url}'\nunit = {unit}\ntimeout = '{TIMEOUT:?}'\npoll = '20ms'
            write_function = 6\nchannels = {{ power.address = 1, voltage.address = 100 }}
            controls.power_setpoint = {{ set = [{{ address = 5 }}], release = [] }}\n"
        )
    };
    let mut rig = Rig::start(&(device("stormy", STORMY_UNIT) + &device("healthy", 2)));
    rig.reads("stormy.power", Some(257.0)).await;
    let mut longest_wait = Duration::ZERO;
    for round in 1..=12 {
        weather.faults_left.store(4, Relaxed);
        rig.steer("stormy", Setpoint::Value(round.into()));
        let (mut polls, mut since) = (0, Instant::now());
        rig.until(|rig| {
            if std::mem::replace(&mut polls, rig.count("healthy.power")) != polls {
                since = Instant::now();
            }
            longest_wait = longest_wait.max(since.elapsed());
            weather.faults_left.load(Relaxed) == 0
        })
        .await;
    }
    let calm = Instant::now();
    rig.steer("stormy", Setpoint::Value(4000.0));
    rig.until(|_| weather.limit.load(Relaxed) == 4000).await;
    println!(
        "{url}: the healthy unit waited {longest_wait:.0?} at most; control was back after {:.0?}",
        calm.elapsed()
    );
    for (channel, value) in [
        ("stormy.power", 257.0),
        ("stormy.voltage", 356.0),
        ("healthy.power", 513.0),
        ("healthy.voltage", 612.0),
    ] {
        assert_eq!(rig.distinct(channel), [Some(value)], "{channel}");
    }
    assert!(rig.count("healthy.power") > 2 * rig.count("stormy.power"));
}

#[tokio::test]
async fn no_wrong_value_gets_through_on_tcp() {
    storm(false, 1).await;
}

#[tokio::test]
async fn no_wrong_value_gets_through_on_rtu() {
    storm(true, 2).await;
}
