//! HTTP by hand, so that a test chooses every header.

use std::io::{Read, Write};
use std::net::TcpStream;

use serde_json::Value;
use tempfile::TempDir;

pub const TOKEN: &str = "correct-horse-battery-staple";
/// For `--set`, beside [`with_token`].
pub const TOKEN_FILE: &str = "http.token_file=token";

pub fn with_token(folder: TempDir) -> TempDir {
    std::fs::write(folder.path().join("token"), format!("{TOKEN}\r\n")).unwrap();
    folder
}

pub struct Client {
    pub address: String,
}

impl Client {
    /// Of the address that ends `text`.
    pub fn of(text: &str) -> Self {
        Self { address: text.rsplit("http://").next().unwrap().to_owned() }
    }

    /// The status code, the headers and the body.
    pub fn send(&self, request: &str, headers: &str) -> (u16, String, String) {
        self.exchange(request, headers, "")
    }

    fn exchange(&self, request: &str, headers: &str, body: &str) -> (u16, String, String) {
        let (mut stream, mut answer) = (TcpStream::connect(&self.address).unwrap(), Vec::new());
        // A server that refuses early resets the connection, once it has answered.
        let _ =
            stream.write_all(format!("{request} HTTP/1.0\r\n{headers}\r\n\r\n{body}").as_bytes());
        let _ = stream.read_to_end(&mut answer);
        let answer = String::from_utf8_lossy(&answer);
        let (head, body) = answer.split_once("\r\n\r\n").expect("no answer");
        (head[9..12].parse().unwrap(), head.to_owned(), body.to_owned())
    }

    #[track_caller]
    pub fn get(&self, route: &str, expected: u16) -> String {
        let (code, _, body) = self.send(&format!("GET {route}"), "Host: localhost");
        assert_eq!(code, expected, "{route}: {body}");
        body
    }

    #[track_caller]
    pub fn json(&self, route: &str) -> Value {
        serde_json::from_str(&self.get(route, 200)).unwrap()
    }

    /// With the token, to a route under `/api/v1`.
    #[track_caller]
    pub fn act(&self, request: &str, body: impl ToString, expected: u16) -> String {
        let (request, body) = (request.replacen(' ', " /api/v1/", 1), body.to_string());
        let length = body.len();
        let headers =
            format!("Host: localhost\r\nAuthorization: Bearer {TOKEN}\r\nContent-Length: {length}");
        let (code, _, answer) = self.exchange(&request, &headers, &body);
        assert_eq!(code, expected, "{request}: {answer}");
        answer
    }
}
