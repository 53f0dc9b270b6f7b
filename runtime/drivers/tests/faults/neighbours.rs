//! Units that share one connection, on real sockets. The timing is tested in virtual time, beside
//! the link's code.

use std::{
    collections::HashMap,
    sync::{Arc, Mutex, MutexGuard},
    time::Duration,
};

use futures_util::future::join_all;
use sitewatt_drivers::modbus::{Error, Link, Unit};
use tokio::{
    io::{AsyncReadExt, AsyncWriteExt},
    net::{TcpListener, TcpStream},
    task::JoinHandle,
    time::{sleep, timeout},
};

use crate::storm::with_crc;

const TIMEOUT: Duration = Duration::from_secs(2);
const SCHEMES: [&str; 2] = ["tcp", "rtu+tcp"];
const NEVER: Duration = Duration::from_secs(3600);

/// A host whose every register holds its own address.
struct Host {
    link: Link,
    state: Arc<Mutex<State>>,
    listener: JoinHandle<()>,
}

#[derive(Default)]
struct State {
    delays: HashMap<u8, Duration>,
    /// The unit and the address of each request.
    asked: Vec<(u8, u16)>,
    connections: Vec<JoinHandle<Option<()>>>,
}

impl Host {
    async fn start(scheme: &'static str) -> Self {
        let listener = TcpListener::bind("127.0.0.1:0").await.unwrap();
        let url = format!("{scheme}://{}", listener.local_addr().unwrap());
        let state = Arc::<Mutex<State>>::default();
        let shared = state.clone();
        let listener = tokio::spawn(async move {
            while let Ok((stream, _)) = listener.accept().await {
                let connection = tokio::spawn(serve(stream, scheme != "tcp", shared.clone()));
                shared.lock().unwrap().connections.push(connection);
            }
        });
        Self { link: Link::open(url.parse().unwrap()), state, listener }
    }

    fn state(&self) -> MutexGuard<'_, State> {
        self.state.lock().unwrap()
    }

    fn unit(&self, id: u8) -> Unit {
        Unit::new(self.link.clone(), id, TIMEOUT, Duration::ZERO)
    }

    fn hang_up(&self) {
        self.state().connections.iter().for_each(JoinHandle::abort);
    }
}

async fn serve(stream: TcpStream, rtu: bool, state: Arc<Mutex<State>>) -> Option<()> {
    let (mut reader, writer) = stream.into_split();
    let writer = Arc::new(tokio::sync::Mutex::new(writer));
    loop {
        let mut bytes = vec![0; if rtu { 8 } else { 12 }];
        reader.read_exact(&mut bytes).await.ok()?;
        let request = &bytes[if rtu { 0 } else { 6 }..];
        let reply = [request[0], 3, 2, request[2], request[3]];
        let frame = if rtu { with_crc(&reply) } else { [&bytes[..5], &[5], &reply].concat() };
        let mut state = state.lock().unwrap();
        state.asked.push((request[0], u16::from_be_bytes([request[2], request[3]])));
        let delay = state.delays.get(&request[0]).copied().unwrap_or_default();
        let writer = Arc::downgrade(&writer);
        tokio::spawn(async move {
            sleep(delay).await;
            writer.upgrade()?.lock().await.write_all(&frame).await.ok()
        });
    }
}

#[tokio::test]
async fn a_healthy_unit_is_answered_while_silent_and_late_ones_are_still_awaited() {
    join_all(SCHEMES.map(|scheme| async move {
        let host = Host::start(scheme).await;
        host.state().delays.extend([(1, NEVER), (2, TIMEOUT * 3 / 4)]);
        let finished = Mutex::new(Vec::new());
        let ask = async |id: u8| {
            let reply = host.unit(id).read(id.into(), 1).await;
            finished.lock().unwrap().push((id, reply));
        };
        tokio::join!(biased; ask(1), ask(2), ask(3));
        let finished = finished.into_inner().unwrap();
        assert_eq!(finished[0], (3, Ok(vec![3])), "{scheme}");
        assert!(finished.contains(&(2, Ok(vec![2]))), "{scheme}: {finished:?}");
        assert!(finished.contains(&(1, Err(Error::Timeout(TIMEOUT)))), "{scheme}: {finished:?}");
        assert_eq!((host.state().connections.len(), host.unit(3).interruptions()), (1, 0));
    }))
    .await;
}

#[tokio::test]
async fn a_hang_up_and_a_failed_connection_are_interruptions_and_our_own_reconnection_is_not() {
    let host = Host::start("tcp").await;
    let unit = host.unit(1);
    host.state().delays.insert(2, NEVER);
    let hasty = Unit::new(host.link.clone(), 2, Duration::from_millis(200), Duration::ZERO);
    assert!(matches!(hasty.read(0, 1).await, Err(Error::Timeout(_))));
    assert_eq!(unit.read(5, 1).await, Ok(vec![5]));
    assert_eq!((host.state().connections.len(), unit.interruptions()), (2, 0));

    host.hang_up();
    assert_eq!(unit.read(6, 1).await, Ok(vec![6]));
    assert_eq!(unit.interruptions(), 1);

    host.listener.abort();
    host.hang_up();
    assert!(matches!(unit.read(7, 1).await, Err(Error::Connect(_))));
    assert_eq!(unit.interruptions(), 3);
}

#[tokio::test]
async fn a_dropped_call_is_not_sent_and_its_reply_goes_to_no_other() {
    for scheme in SCHEMES {
        let host = Host::start(scheme).await;
        let unit = host.unit(1);
        assert_eq!(unit.read(1, 1).await, Ok(vec![1]));
        host.state().delays.insert(1, Duration::from_millis(600));
        let two_reads = async { tokio::join!(biased; unit.read(2, 1), unit.read(3, 1)) };
        assert!(timeout(Duration::from_millis(200), two_reads).await.is_err());
        assert_eq!(unit.read(4, 1).await, Ok(vec![4]));
        assert_eq!(host.state().asked, [(1, 1), (1, 2), (1, 4)], "{scheme}");
    }
}
