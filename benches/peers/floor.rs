//! The floor: droop as a bare tokio-modbus loop, with no checks, timers or second device.
//! Its arguments are the port, and the addresses of the frequency and the limit.
#![allow(clippy::unwrap_used, reason = "a benchmark stops at the first surprise")]

use std::time::Duration;

use tokio::net::TcpStream;
use tokio_modbus::client::{Reader, Writer, tcp};

#[tokio::main(flavor = "current_thread")]
async fn main() {
    let numbers: Vec<u16> = std::env::args().skip(1).map(|text| text.parse().unwrap()).collect();
    let [port, frequency_address, limit_address] = numbers.try_into().unwrap();
    let stream = TcpStream::connect(("127.0.0.1", port)).await.unwrap();
    stream.set_nodelay(true).unwrap();
    let mut device = tcp::attach_slave(stream, tokio_modbus::Slave(1));
    let (mut ticks, mut written) = (tokio::time::interval(Duration::from_millis(20)), 0);
    loop {
        ticks.tick().await;
        let words = device.read_holding_registers(frequency_address, 1).await.unwrap().unwrap();
        let over_hz = (f64::from(words[0]) / 100.0 - 60.036).max(0.0);
        let limit = (8000.0 - 10_000.0 * over_hz / 3.0).round() as u16;
        if std::mem::replace(&mut written, limit) != limit {
            let words = [limit, 0, 60, 0, 1];
            device.write_multiple_registers(limit_address, &words).await.unwrap().unwrap();
        }
    }
}
