//! A network between the gateway and a server that can fail, while the server's other clients stay.

use std::io::{Read, Write};
use std::net::{Shutdown, TcpListener, TcpStream};
use std::sync::{Arc, Mutex};
use std::thread;
use std::time::Instant;

use crate::mosquitto::Mosquitto;

#[derive(Clone, Copy, Default, PartialEq)]
pub enum Condition {
    #[default]
    Up,
    /// Connections stay open, and what is sent is lost.
    Silent,
    Down,
}

#[derive(Default)]
struct State {
    condition: Condition,
    streams: Vec<TcpStream>,
    refused: Vec<Instant>,
}

pub struct Link {
    pub port: u16,
    state: Arc<Mutex<State>>,
}

impl Link {
    pub fn to(broker: &Mosquitto) -> Self {
        Self::to_port(broker.port)
    }

    pub fn to_port(far: u16) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").unwrap();
        let link = Self { port: listener.local_addr().unwrap().port(), state: Arc::default() };
        let shared = link.state.clone();
        thread::spawn(move || {
            for near in listener.incoming().flatten() {
                let mut state = shared.lock().unwrap();
                if state.condition != Condition::Up {
                    state.refused.push(Instant::now());
                    continue;
                }
                let Ok(far) = TcpStream::connect(("127.0.0.1", far)) else { continue };
                for (from, to) in [(&near, &far), (&far, &near)] {
                    to.set_nodelay(true).unwrap();
                    forward(from.try_clone().unwrap(), to.try_clone().unwrap(), shared.clone());
                }
                state.streams.extend([near, far]);
            }
        });
        link
    }

    /// For `--set`.
    pub fn setting(&self) -> String {
        format!("mqtt.url=mqtt://127.0.0.1:{}", self.port)
    }

    pub fn set(&self, condition: Condition) {
        let mut state = self.state.lock().unwrap();
        state.condition = condition;
        if condition == Condition::Down {
            state.streams.drain(..).for_each(|stream| drop(stream.shutdown(Shutdown::Both)));
        }
    }

    /// When connections were tried in vain.
    pub fn refused(&self) -> Vec<Instant> {
        self.state.lock().unwrap().refused.clone()
    }
}

fn forward(mut from: TcpStream, mut to: TcpStream, state: Arc<Mutex<State>>) {
    thread::spawn(move || {
        let mut buffer = [0; 4096];
        while let Ok(length @ 1..) = from.read(&mut buffer) {
            let passes = state.lock().unwrap().condition == Condition::Up;
            if passes && to.write_all(&buffer[..length]).is_err() {
                break;
            }
        }
        let _ = to.shutdown(Shutdown::Both);
    });
}
