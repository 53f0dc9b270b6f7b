//! Who may read the API, and who may change the site through it.

use std::fs;

use serde_json::json;

use crate::api::SITE;
use crate::client::{Client, TOKEN, TOKEN_FILE, with_token};
use crate::harness::{Gateway, eventually, refused, sitewatt, succeed};

const CHANGES: [&str; 6] = [
    "GET /api/v1/plugins/a/config",
    "PATCH /api/v1/plugins/a/config",
    "PUT /api/v1/departures/a",
    "DELETE /api/v1/departures/a",
    "PUT /api/v1/holds/a.b",
    "DELETE /api/v1/holds/a.b",
];
const READS: [&str; 9] = [
    "/api/v1/status",
    "/api/v1/events",
    "/api/v1/history",
    "/api/v1/pushes",
    "/api/v1/departures",
    "/api/v1/recording",
    "/api/v1/demo",
    "/health",
    "/metrics",
];

fn start(sets: &[&str]) -> (Gateway, Client) {
    let gateway = Gateway::start_in(with_token(tempfile::tempdir().unwrap()), SITE, sets);
    let client = Client::of(&gateway.url);
    eventually("health", || (client.send("GET /health", &bearing(TOKEN)).0 == 200).then_some(()));
    (gateway, client)
}

fn bearing(token: &str) -> String {
    format!("Host: localhost\r\nAuthorization: Bearer {token}")
}

#[test]
fn with_no_token_file_nothing_can_be_changed() {
    let (_gateway, client) = start(&[]);
    for request in CHANGES {
        let (code, _, why) = client.send(request, &bearing(TOKEN));
        assert!(code == 403 && why.contains("http.token_file"), "{request}: {why}");
    }
}

#[test]
fn a_change_needs_the_token_and_no_other_page_can_ask_for_it() {
    let (_gateway, client) = start(&[TOKEN_FILE]);
    for request in CHANGES {
        assert_eq!(client.send(request, "Host: localhost").0, 401, "{request}");
        for origin in ["http://elsewhere.example", "http://localhost:1", "null"] {
            let headers = format!("{}\r\nOrigin: {origin}", bearing(TOKEN));
            assert_eq!(client.send(request, &headers).0, 403, "{request}");
        }
    }
    let own = format!("{}\r\nOrigin: http://localhost", bearing(TOKEN));
    assert_eq!(client.send(CHANGES[0], &own).0, 404);
    let access = json!({ "token_configured": true, "may_read": true, "may_change": false });
    assert_eq!(client.json("/api/v1/access"), access);
}

#[test]
fn a_gateway_that_others_can_reach_needs_the_token_to_be_read_and_never_shows_it() {
    let (gateway, client) = start(&[TOKEN_FILE, "http.hosts=['Gateway.example']"]);
    for route in READS {
        client.get(route, 401);
        let headers = bearing(TOKEN).replace("localhost", "gateway.example:443");
        let (code, _, body) = client.send(&format!("GET {route}"), &headers);
        assert!(code == 200 && !body.contains(TOKEN), "{route}: {code}");
    }
    client.get("/", 200);
    let status = || {
        let mut command = sitewatt();
        command.args(["status", "--url", &gateway.url]);
        command
    };
    assert!(String::from_utf8_lossy(&status().output().unwrap().stderr).contains("--token-file"));
    assert!(succeed(status().arg("--token-file").arg(gateway.path("token"))).contains("tariff"));

    let another = "a-token-that-takes-its-place";
    fs::write(gateway.path("token"), another).unwrap();
    let code = |token| client.send("GET /health", &bearing(token)).0;
    eventually("the edit", || gateway.log().contains("token changed").then_some(()));
    assert_eq!((code(another), code(TOKEN)), (200, 401));
    assert!(!gateway.log().contains(TOKEN) && !gateway.log().contains(another));
}

#[test]
fn guesses_are_slowed_and_a_right_one_among_them_is_not_told() {
    let (_gateway, client) = start(&[TOKEN_FILE]);
    let code = |token: &str| client.send("GET /health", &bearing(token)).0;
    assert_eq!([&TOKEN[1..], &TOKEN[..20], &format!("{TOKEN}s")].map(code), [401; 3]);
    eventually("a refusal to judge", || ((code("a"), code(TOKEN)) == (429, 429)).then_some(()));
    client.get("/health", 200);
    eventually("another try", || (code(TOKEN) == 200).then_some(()));
}

#[test]
fn check_refuses_an_open_port_with_no_token_or_a_weak_one() {
    let folder = tempfile::tempdir().unwrap();
    fs::write(folder.path().join("site.toml"), SITE).unwrap();
    fs::write(folder.path().join("token"), "hunter2\n").unwrap();
    for (sets, why) in [
        (&["http.listen=192.0.2.1:8470"][..], "the API needs a token"),
        (&["http.listen=192.0.2.1:8470", TOKEN_FILE, "http.token_to_read=false"], "reading needs"),
        (&[TOKEN_FILE], "16 to 256"),
    ] {
        let mut check = sitewatt();
        check.current_dir(&folder).args(["check", "site.toml"]);
        let errors = refused(check.args(sets.iter().flat_map(|set| ["--set", set])));
        assert!(errors.contains(why) && !errors.contains("hunter2"), "{errors}");
    }
}
