//! Requests to the API, and the answers of a server of prices.

use std::io::{Read, Write};
use std::net::TcpListener;
use std::thread;

use super::{await_problem, crowd, dense, descriptors, nested, start};
use crate::client::{Client, TOKEN};
use crate::harness::rounds;

#[test]
fn an_oversized_or_deep_request_is_refused() {
    let (gateway, baseline) = start("");
    let client = Client::of(&gateway.url);
    let edit = |value: &str, code| {
        client.act("PATCH plugins/a/config", format!(r#"{{"config":{{"says":{value}}}}}"#), code)
    };
    for _ in 0..rounds(1, 200) {
        edit(&dense(1 << 20), 413);
        assert!(edit(&nested(30_000), 400).contains("recursion limit"));
        assert!(edit(&(r#"{"a":"#.repeat(100) + "1" + &"}".repeat(100)), 400).contains("16 deep"));
        assert!(edit(&nested(100), 400).contains("16 deep"));
        assert!(edit(&dense(9000), 400).contains("2000 values"));
        assert!(edit(&dense(990), 400).contains("plugins.a.config.says: "));
        let padded = format!("Host: localhost\r\nAuthorization: Bearer {}", TOKEN.repeat(10_000));
        assert_eq!(client.send("GET /health", &padded).0, 431);
    }
    baseline.assert_kept(&gateway);
}

#[test]
fn idle_and_eager_clients_lock_nobody_out() {
    let (gateway, baseline) = start("");
    let (client, before) = (Client::of(&gateway.url), descriptors(&gateway));
    let _idle = crowd(&client.address, rounds(300, 20_000));
    client.get("/api/v1/status", 200);
    assert!(descriptors(&gateway) <= before + 70);
    thread::scope(|scope| {
        for route in ["/", "/metrics", "/api/v1/status", "/api/v1/events"].repeat(4) {
            let client = &client;
            scope.spawn(move || (0..rounds(15, 500)).for_each(|_| drop(client.get(route, 200))));
        }
    });
    baseline.assert_kept(&gateway);
}

#[test]
fn an_endless_or_dense_download_is_refused() {
    let server = TcpListener::bind("127.0.0.1:0").unwrap();
    let (gateway, baseline) = start(&format!(
        "[devices.tariff]\nkind = 'tariff'\ndriver = 'series'
        channels.import_price = {{ url = 'http://{}/first' }}",
        server.local_addr().unwrap()
    ));
    let answer = |body: &str, times: usize| {
        let mut stream = server.accept().unwrap().0;
        assert!(stream.read(&mut [0; 4096]).unwrap() > 0);
        write!(stream, "HTTP/1.1 200 OK\r\nContent-Length: {}\r\n\r\n", body.len() * times)
            .unwrap();
        (0..times).try_for_each(|_| stream.write_all(body.as_bytes()))
    };
    assert!(answer(&"0;".repeat(1 << 16), 1 << 20).is_err(), "the gateway hangs up");
    await_problem(&gateway, "tariff", "larger than 2 MiB");
    gateway.edit("/first", "/second");
    answer(&dense(250_000), 1).unwrap();
    await_problem(&gateway, "tariff", "objects and lists");
    baseline.assert_kept(&gateway);
}
