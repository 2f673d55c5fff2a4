//! What each URL answers.

use std::sync::Arc;

use axum::Router;
use axum::extract::ws::WebSocketUpgrade;
use axum::extract::ws::rejection::WebSocketUpgradeRejection;
use axum::extract::{Request, State};
use axum::http::header::{CONNECTION, CONTENT_TYPE, REFRESH, SET_COOKIE, WWW_AUTHENTICATE};
use axum::http::{HeaderMap, HeaderValue, StatusCode, Uri};
use axum::middleware::{Next, from_fn_with_state};
use axum::response::{IntoResponse, Redirect, Response};
use axum::routing::{get, post};
use rnshook_fleet::Metrics;
use tokio::task::JoinSet;

use crate::guard::parameter;
use crate::server::Shared;
use crate::{page, socket, webhooks};

pub(crate) fn router(shared: Arc<Shared>) -> Router {
    Router::new()
        .route("/", get(front))
        .route("/page/{*file}", get(file))
        // A browser asks for this when a page names no icon, and logs a 404 as an error.
        .route("/favicon.ico", get(StatusCode::NO_CONTENT))
        .route("/metrics", get(metrics))
        .route("/ws", get(upgrade))
        .route("/webhook/{secret}", post(webhooks::receive))
        .layer(from_fn_with_state(shared.clone(), protect))
        .with_state(shared)
}

/// Every request and every response passes here.
async fn protect(State(shared): State<Arc<Shared>>, request: Request, next: Next) -> Response {
    let mut response = match shared.guard.check_site(request.headers()) {
        Ok(()) => next.run(request).await,
        Err(reason) => (StatusCode::FORBIDDEN, format!("{reason}\n")).into_response(),
    };
    let is_upgrade = response.status() == StatusCode::SWITCHING_PROTOCOLS;
    let headers = response.headers_mut();
    for (name, value) in PROTECTIONS {
        headers.insert(name, HeaderValue::from_static(value));
    }
    if !is_upgrade {
        headers.insert(CONNECTION, HeaderValue::from_static("close"));
    }
    response
}

async fn front(State(shared): State<Arc<Shared>>, headers: HeaderMap, uri: Uri) -> Response {
    let guard = &shared.guard;
    match parameter(&uri, "token") {
        Some(token) if guard.token.is(token) => {
            let onward = format!("/#key={}", guard.page_key.reveal());
            let cookie = [(SET_COOKIE, guard.new_cookie())];
            // If the browser came by a link on another site, such as a web terminal, it would not
            // send the cookie after a redirect. It does send it after a refresh.
            if headers.get("sec-fetch-site").is_some_and(|site| site == "cross-site") {
                (cookie, [(REFRESH, format!("0; url={onward}"))], "Opening…\n").into_response()
            } else {
                (cookie, Redirect::to(&onward)).into_response()
            }
        }
        None if guard.may_load_page(&headers) => page::respond("index.html"),
        _ => unknown_caller(OPEN_THE_URL),
    }
}

async fn file(State(shared): State<Arc<Shared>>, headers: HeaderMap, uri: Uri) -> Response {
    match shared.guard.may_load_page(&headers) {
        true => page::respond(uri.path().trim_start_matches("/page/")),
        false => unknown_caller(OPEN_THE_URL),
    }
}

async fn metrics(State(shared): State<Arc<Shared>>, headers: HeaderMap) -> Response {
    if !shared.guard.may_read_metrics(&headers) {
        return unknown_caller(SEND_THE_TOKEN);
    }
    let Ok(_place) = shared.scrapers.try_acquire() else {
        return (StatusCode::TOO_MANY_REQUESTS, "Other scrapes are waiting.\n").into_response();
    };
    let _turn = shared.scraping.lock().await;
    let links = shared.roster.links().into_iter();
    let scrapes: JoinSet<_> = links.map(|link| async { (link.scrape().await, link) }).collect();
    let mut scrapes = scrapes.join_all().await;
    scrapes.sort_by(|a, b| a.1.name().cmp(b.1.name()));
    let mut metrics = Metrics::default();
    for (scrape, link) in scrapes {
        metrics.add_node(link.name(), scrape.is_up, scrape.stats.as_deref());
        if let Some(ticket) = &link.ticket {
            metrics.add_expiry(link.name(), ticket.expires);
        }
    }
    ([(CONTENT_TYPE, "text/plain; version=0.0.4; charset=utf-8")], metrics.to_string())
        .into_response()
}

async fn upgrade(
    State(shared): State<Arc<Shared>>,
    headers: HeaderMap,
    uri: Uri,
    upgrade: Result<WebSocketUpgrade, WebSocketUpgradeRejection>,
) -> Response {
    if !shared.guard.may_call(&headers, &uri) {
        return unknown_caller(SEND_THE_TOKEN);
    }
    let Ok(place) = shared.sockets.clone().try_acquire_owned() else {
        let reason = format!("{} WebSockets are open already.\n", socket::MOST_SOCKETS);
        return (StatusCode::SERVICE_UNAVAILABLE, reason).into_response();
    };
    match upgrade {
        Ok(upgrade) => upgrade
            .max_message_size(socket::LONGEST_MESSAGE)
            .max_frame_size(socket::LONGEST_MESSAGE)
            .on_upgrade(|socket| async move {
                socket::serve(socket, shared).await;
                drop(place);
            }),
        Err(rejection) => rejection.into_response(),
    }
}

fn unknown_caller(advice: &'static str) -> Response {
    (StatusCode::UNAUTHORIZED, [(WWW_AUTHENTICATE, "Bearer")], advice).into_response()
}

const OPEN_THE_URL: &str = "Open the URL that `rns-ctl web` printed when it last started.\n";
const SEND_THE_TOKEN: &str = "Send the console's token as `Authorization: Bearer TOKEN`.\n";

const PROTECTIONS: [(&str, &str); 6] = [
    (
        "content-security-policy",
        "default-src 'none'; script-src 'self'; style-src 'self'; img-src 'self'; \
         connect-src 'self'; base-uri 'none'; form-action 'none'; frame-ancestors 'none'; \
         require-trusted-types-for 'script'; trusted-types 'none'",
    ),
    ("x-content-type-options", "nosniff"),
    ("referrer-policy", "no-referrer"),
    ("cross-origin-opener-policy", "same-origin"),
    ("cross-origin-resource-policy", "same-origin"),
    ("cache-control", "no-store"),
];
