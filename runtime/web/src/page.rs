//! The dashboard's files, which are part of the binary.

use axum::Router;
use axum::http::header::CONTENT_TYPE;
use axum::routing::get;

use crate::Web;

const SCRIPT: &str = "text/javascript; charset=utf-8";
const STYLE: &str = "text/css; charset=utf-8";

macro_rules! embed {
    ($name:literal, $kind:expr) => {
        (concat!("/", $name), $kind, include_str!(concat!("../page/", $name)))
    };
}

/// The route, the content's type, and the content.
const FILES: &[(&str, &str, &str)] = &[
    ("/", "text/html; charset=utf-8", include_str!("../page/index.html")),
    embed!("icon.svg", "image/svg+xml"),
    embed!("style.css", STYLE),
    embed!("forms.css", STYLE),
    embed!("access.js", SCRIPT),
    embed!("api.js", SCRIPT),
    embed!("charts.js", SCRIPT),
    embed!("commands.js", SCRIPT),
    embed!("demo.js", SCRIPT),
    embed!("departures.js", SCRIPT),
    embed!("dialog.js", SCRIPT),
    embed!("dom.js", SCRIPT),
    embed!("flow.js", SCRIPT),
    embed!("format.js", SCRIPT),
    embed!("health.js", SCRIPT),
    embed!("holds.js", SCRIPT),
    embed!("main.js", SCRIPT),
    embed!("pushes.js", SCRIPT),
    embed!("schema.js", SCRIPT),
    embed!("setpoints.js", SCRIPT),
    embed!("settings.js", SCRIPT),
    embed!("uplot/uPlot.iife.min.js", SCRIPT),
    embed!("uplot/uPlot.min.css", STYLE),
];

pub fn routes() -> Router<Web> {
    FILES.iter().fold(Router::new(), |routes, &(path, kind, text)| {
        routes.route(path, get(move || async move { ([(CONTENT_TYPE, kind)], text) }))
    })
}
