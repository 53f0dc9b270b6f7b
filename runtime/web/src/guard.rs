//! Who may ask what: the `Host` and `Origin` headers keep other web pages away, and the token
//! other people.

use std::net::IpAddr;

use axum::extract::{Request, State};
use axum::http::uri::Authority;
use axum::http::{HeaderMap, HeaderValue, StatusCode, header};
use axum::middleware::Next;
use axum::response::{IntoResponse, Response};
use axum::{Extension, Json};
use serde::Serialize;
use sitewatt_config::Http;
use subtle::ConstantTimeEq;

use crate::guess_limiter::GuessLimiter;
use crate::{Refusal, Web, lock};

/// Trusted Types make the browser refuse to parse any string as markup.
const POLICY: &str = "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
    connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
    require-trusted-types-for 'script'";

#[derive(Default)]
pub struct Guard {
    pub rules: Http,
    guesses: GuessLimiter,
}

/// What the sender of a request may do.
#[derive(Clone, Copy, Serialize)]
pub struct Access {
    token_configured: bool,
    may_read: bool,
    pub may_change: bool,
}

impl Guard {
    fn admit(&mut self, headers: &HeaderMap, from: IpAddr) -> Result<Access, Refusal> {
        let text = |name| headers.get(name).map(|value| value.to_str().unwrap_or_default());
        let Some(host) = text(header::HOST).filter(|host| self.answers_to(host)) else {
            let why = "the Host header must be this gateway's address, or a name in `http.hosts`";
            return Err(Refusal::forbidden(why));
        };
        // A proxy in front may have added TLS.
        let is_own = |origin: &str| {
            ["http://", "https://"].iter().any(|scheme| origin.strip_prefix(scheme) == Some(host))
        };
        if !text(header::ORIGIN).is_none_or(is_own) {
            return Err(Refusal::forbidden("the Origin header must be this server"));
        }
        let offered = text(header::AUTHORIZATION).and_then(bearer);
        let may_change = match (&self.rules.token, offered) {
            (Some(token), Some(offered)) => {
                let is_right = || token.reveal().as_bytes().ct_eq(offered.as_bytes()).into();
                self.guesses.judge(from, is_right).map(|()| true)?
            }
            _ => false,
        };
        let may_read = may_change || !self.rules.token_to_read;
        Ok(Access { token_configured: self.rules.token.is_some(), may_read, may_change })
    }

    /// Stops a web page from reaching the API through a name of its own that resolves to it.
    fn answers_to(&self, host: &str) -> bool {
        let Ok(authority) = Authority::try_from(host) else { return false };
        let name = authority.host().trim_matches(['[', ']']).to_lowercase();
        let is_own = |ip: IpAddr| ip.is_loopback() || !self.rules.listen.ip().is_loopback();
        name == "localhost" || self.rules.hosts.contains(&name) || name.parse().is_ok_and(is_own)
    }
}

fn bearer(credentials: &str) -> Option<&str> {
    let (scheme, token) = credentials.split_once(' ')?;
    scheme.eq_ignore_ascii_case("bearer").then_some(token.trim())
}

/// Every request passes through this first.
pub async fn check(
    State(web): State<Web>,
    Extension(from): Extension<IpAddr>,
    mut request: Request,
    next: Next,
) -> Response {
    let access = lock(&web.guard).admit(request.headers(), from);
    let mut response = match access {
        Ok(access) => {
            request.extensions_mut().insert(access);
            next.run(request).await
        }
        Err(refusal) => refusal.into_response(),
    };
    for (name, value) in [
        (header::CONTENT_SECURITY_POLICY, POLICY),
        (header::X_CONTENT_TYPE_OPTIONS, "nosniff"),
        (header::CACHE_CONTROL, "no-store"),
    ] {
        response.headers_mut().insert(name, HeaderValue::from_static(value));
    }
    response
}

pub async fn access(Extension(access): Extension<Access>) -> Json<Access> {
    Json(access)
}

pub async fn may_read(
    Extension(access): Extension<Access>,
    request: Request,
) -> Result<Request, Refusal> {
    if access.may_read { Ok(request) } else { Err(needs_token()) }
}

pub async fn may_change(
    Extension(access): Extension<Access>,
    request: Request,
) -> Result<Request, Refusal> {
    match access {
        Access { may_change: true, .. } => Ok(request),
        Access { token_configured: true, .. } => Err(needs_token()),
        _ => Err(Refusal::forbidden("nothing can be changed without a token in `http.token_file`")),
    }
}

fn needs_token() -> Refusal {
    Refusal::new(StatusCode::UNAUTHORIZED, "this needs the token, as `Authorization: Bearer TOKEN`")
}
