//! Trying all of a node's routes over IP, and taking the first on which it proves its key.

use std::sync::Arc;
use std::time::Duration;

use rnshook_ticket::{Node, Pass, Route, SecretKey};
use tokio::task::JoinSet;
use tokio::time::{Instant, MissedTickBehavior, interval, timeout, timeout_at};

use super::{Channel, Network, Quic, tls};
use crate::protocol::Codec;
use crate::{Error, Options};

pub(crate) async fn first_channel(
    node: &Node,
    pass: Pass,
    options: &Options,
) -> Result<Arc<dyn Channel>, Error> {
    let network = &options.network;
    network.check_proxy().map_err(|error| Error::Unreachable(error.to_string()))?;
    let deadline = Instant::now() + options.connect_timeout;
    let mut attempts = attempts(node, pass, network);
    if attempts.is_empty() {
        return Err(Error::Unreachable(why_no_route(node, network).into()));
    }
    let mut reasons = Vec::new();
    loop {
        match timeout_at(deadline, attempts.join_next()).await {
            Ok(Some(Ok(Ok(channel)))) => return Ok(channel),
            Ok(Some(Ok(Err(reason)))) => reasons.push(reason),
            Ok(Some(Err(panic))) => reasons.push(panic.to_string()),
            Ok(None) => break,
            Err(_) => {
                attempts.abort_all();
                reasons.insert(0, why_silent(node, pass, options).await);
                break;
            }
        }
    }
    Err(Error::Unreachable(reasons.join("; ")))
}

fn attempts(
    node: &Node,
    pass: Pass,
    network: &Network,
) -> JoinSet<Result<Arc<dyn Channel>, String>> {
    let mut attempts = JoinSet::new();
    let is_for_quic = |route: &&Route| match route {
        Route::Relay(_) | Route::Hub(_) => true,
        Route::Address(_) | Route::Dht | Route::Dns(_) | Route::Mdns => !network.proxy_only,
        _ => false,
    };
    let over_quic = Node::new(node.id, node.routes.iter().filter(is_for_quic).cloned().collect());
    let head_start = if over_quic.routes.is_empty() { Duration::ZERO } else { QUIC_HEAD_START };
    if !over_quic.routes.is_empty() {
        let network = network.clone();
        attempts.spawn(async move {
            match keep_calling(over_quic, pass, network).await {
                Ok(quic) => Ok(Arc::new(quic) as Arc<dyn Channel>),
                Err(Error::Unreachable(reason)) => Err(reason),
                Err(error) => Err(error.to_string()),
            }
        });
    }
    for route in &node.routes {
        let Route::Tls(place) = route.clone() else { continue };
        let id = node.id;
        let network = network.clone();
        attempts.spawn(async move {
            tokio::time::sleep(head_start).await;
            match tls::connect(id, &place, &network).await {
                Ok(channel) => Ok(Arc::new(channel) as Arc<dyn Channel>),
                Err(error) => Err(format!("tls:{place}: {error}")),
            }
        });
    }
    attempts
}

/// Calls over QUIC until a call connects or fails. While nothing answers, it never returns.
///
/// One call cannot cover a long wait. QUIC gives it up after 30 s, and iroh waits longer each time
/// before it returns to a relay that has refused it. So a new call starts at intervals. The earlier
/// ones go on, since their link may only be slow.
async fn keep_calling(node: Node, pass: Pass, network: Network) -> Result<Quic, Error> {
    let mut calls = JoinSet::new();
    let mut next_call = interval(CALL_AGAIN);
    next_call.set_missed_tick_behavior(MissedTickBehavior::Delay);
    loop {
        tokio::select! {
            _ = next_call.tick() => {
                let node = node.clone();
                let network = network.clone();
                calls.spawn(async move {
                    Quic::connect_with_pass(&node, Some(pass), &network, Codec::Binary).await
                });
            }
            Some(ended) = calls.join_next() => {
                let ended = ended.map_err(|panic| Error::Unreachable(panic.to_string()))?;
                if let Some(quic) = ended? {
                    return Ok(quic);
                }
            }
        }
    }
}

fn why_no_route(node: &Node, network: &Network) -> &'static str {
    if network.proxy_only {
        "only relays, hubs and TLS can be reached through a proxy, and the ticket has no such route"
    } else if node.routes.iter().any(|route| matches!(route, Route::Ssh(_))) {
        "the ticket leads only through SSH, which is tried only with `--via ssh`"
    } else {
        "the ticket has no route over IP"
    }
}

async fn why_silent(node: &Node, pass: Pass, options: &Options) -> String {
    let routes: Vec<_> = node.routes.iter().map(ToString::to_string).collect();
    let seconds = options.connect_timeout.as_secs();
    let reason = format!("no answer within {seconds} s at {}", routes.join(", "));
    let is_proxied = options.network.proxy.is_some();
    for route in &node.routes {
        let relay = match route {
            Route::Hub(hub) => hub.url(),
            Route::Relay(url) if url.scheme() == "https" || is_proxied => url,
            _ => continue,
        };
        let token = pass.to_string();
        let trouble = options.network.trouble_with(relay, SecretKey::generate(), &token);
        if let Ok(Some(trouble)) = timeout(Duration::from_secs(1), trouble).await {
            return format!("{reason}; {trouble}");
        }
    }
    reason
}

const CALL_AGAIN: Duration = Duration::from_secs(10);
/// QUIC is preferred, because a lost packet delays only one call over QUIC, but all calls over TLS.
const QUIC_HEAD_START: Duration = Duration::from_millis(300);
