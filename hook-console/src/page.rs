//! The files of the page, which are built into the program.

use axum::http::StatusCode;
use axum::http::header::CONTENT_TYPE;
use axum::response::{IntoResponse, Response};

macro_rules! files {
    ($($name:literal)*) => { &[$(($name, include_str!(concat!("../page/", $name)))),*] };
}

const FILES: &[(&str, &str)] = files! {
    "core/bytes.js"
    "core/dom.js"
    "core/query.js"
    "core/socket.js"
    "core/state.js"
    "core/visit.js"
    "core/words.js"
    "icon.svg"
    "index.html"
    "main.js"
    "parts/basics.js"
    "parts/chart.js"
    "parts/forms.js"
    "parts/standing.js"
    "screens/fleet.js"
    "screens/hook.js"
    "screens/hooks.js"
    "screens/loading.js"
    "screens/logs.js"
    "screens/maps.js"
    "screens/node.js"
    "screens/overview.js"
    "screens/paths.js"
    "screens/peers.js"
    "screens/pipeline.js"
    "screens/tickets.js"
    "screens/triggers.js"
    "style/base.css"
    "style/forms.css"
    "style/parts.css"
    "style/pipeline.css"
    "style/screens.css"
};

pub(crate) fn respond(name: &str) -> Response {
    let Some((_, text)) = FILES.iter().find(|(own, _)| *own == name) else {
        return StatusCode::NOT_FOUND.into_response();
    };
    let kind = match name.rsplit('.').next() {
        Some("html") => "text/html; charset=utf-8",
        Some("css") => "text/css; charset=utf-8",
        Some("svg") => "image/svg+xml",
        _ => "text/javascript; charset=utf-8",
    };
    ([(CONTENT_TYPE, kind)], *text).into_response()
}
