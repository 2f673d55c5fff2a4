//! Reaching a node's control destination.

use std::sync::Arc;
use std::time::{Duration, Instant};

use rns_net::{DestHash, RnsNode, SharedClientConfig};
use rnshook_client::{Client, Error, Options};
use rnshook_ticket::{PublicKey, Route, Signature, Ticket};
use tokio::time::timeout;

use super::channel::{HELLO, LinkChannel};
use super::events::Links;
use super::{Stack, node_challenge, signing_half};
use crate::{Config, seam};

/// How a client may get on to Reticulum.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
#[non_exhaustive]
pub enum Attach {
    /// Only through a shared instance that is running.
    SharedInstance,
    /// Through that if there is one, and else by opening the config's interfaces, as Python's programs do.
    Any,
}

/// Connects to a ticket's node over Reticulum, with the Reticulum settings in `config`.
///
/// `options.connect_timeout` is the time to find a path. Later waits follow the link's speed.
pub async fn connect_over_reticulum(
    ticket: &Ticket,
    options: &Options,
    config: &Config,
    attach: Attach,
) -> Result<Client, Error> {
    let node = options.target(ticket)?;
    let destination = node
        .routes
        .iter()
        .find_map(|route| if let Route::Reticulum(hash) = route { Some(*hash) } else { None });
    let destination = destination.ok_or_else(|| {
        unreachable("the ticket has no Reticulum route; set `reticulum = yes` under `[rnshook]` on the node, and make a new ticket")
    })?;
    let config = config.clone();
    let (stack, mut links) = tokio::task::spawn_blocking(move || start(&config, attach))
        .await
        .map_err(unreachable)??;
    let (key, hops) = find(&stack, destination, options.connect_timeout).await?;

    for _ in 0..LINK_ATTEMPTS {
        let id = ask(&stack, move |node| node.create_link(destination, key)).await?;
        let established = async {
            loop {
                match links.next().await {
                    Some(link) if link.id != id => {}
                    link => return link,
                }
            }
        };
        if let Ok(Some(mut link)) = timeout(PER_HOP * (u32::from(hops) + 1), established).await
            && let Ok(Some((HELLO, proof))) =
                timeout(PER_HOP + 8 * link.round_trip, link.messages.recv()).await
        {
            let channel = LinkChannel::new(stack, link, None);
            if !is_signed_by(&node.id, &node_challenge(&id, &destination), &proof) {
                return Err(unreachable(
                    "what answers at the ticket's Reticulum destination is not its node",
                ));
            }
            return Client::over(channel, ticket, options).await;
        }
        ask(&stack, move |node| node.teardown_link(id)).await?;
    }
    Err(unreachable("there is a Reticulum path to the node, but no link came up"))
}

struct ClientStack {
    node: RnsNode,
    _scratch: Option<tempfile::TempDir>,
}

impl Stack for ClientStack {
    fn with(&self, work: &mut dyn FnMut(&RnsNode)) {
        work(&self.node);
    }
}

fn start(config: &Config, attach: Attach) -> Result<(Arc<ClientStack>, Links), Error> {
    let settings = &config.reticulum.settings;
    if config.reticulum.is_on("share_instance", true) && seam::shared_instance_is_taken(config) {
        let ((links, listener), mut shared) = (Links::new(), SharedClientConfig::default());
        shared.instance_name =
            settings.get("instance_name").cloned().unwrap_or(shared.instance_name);
        shared.port = config.reticulum.shared_port().0;
        let node = RnsNode::connect_shared(shared, Box::new(listener)).map_err(unreachable)?;
        return Ok((Arc::new(ClientStack { node, _scratch: None }), links));
    }
    if attach == Attach::SharedInstance || config.is_default() {
        return Err(unreachable(
            "no Reticulum instance runs here; start one, or give `--config` a folder with interfaces",
        ));
    }
    let ((links, listener), scratch) = (Links::new(), tempfile::tempdir().map_err(unreachable)?);
    let node =
        seam::start_client(config, scratch.path(), Box::new(listener)).map_err(unreachable)?;
    Ok((Arc::new(ClientStack { node, _scratch: Some(scratch) }), links))
}

/// Asks for a path until there is one. Returns the destination's signing key, and its hops.
async fn find(
    stack: &Arc<ClientStack>,
    destination: [u8; 16],
    patience: Duration,
) -> Result<([u8; 32], u8), Error> {
    let started = Instant::now();
    // The first request may go out before an interface is up, so the second follows soon.
    let mut next_request = Duration::ZERO;
    while started.elapsed() < patience {
        if let Some(known) =
            ask(stack, move |node| node.recall_identity(&DestHash(destination))).await?
        {
            return Ok((signing_half(&known.public_key), known.hops));
        }
        if started.elapsed() >= next_request {
            ask(stack, move |node| node.request_path(&DestHash(destination))).await?;
            next_request = started.elapsed()
                + if next_request.is_zero() {
                    Duration::from_secs(3)
                } else {
                    Duration::from_secs(10)
                };
        }
        tokio::time::sleep(Duration::from_millis(25)).await;
    }
    Err(unreachable(format!(
        "no Reticulum path to the node was found within {} s",
        patience.as_secs()
    )))
}

async fn ask<T: Send + 'static>(
    stack: &Arc<ClientStack>,
    question: impl FnOnce(&RnsNode) -> Result<T, rns_net::SendError> + Send + 'static,
) -> Result<T, Error> {
    let stack = stack.clone();
    tokio::task::spawn_blocking(move || question(&stack.node))
        .await
        .map_err(unreachable)?
        .map_err(unreachable)
}

fn is_signed_by(key: &PublicKey, message: &[u8], signature: &[u8]) -> bool {
    signature
        .try_into()
        .is_ok_and(|signature| key.verify(message, &Signature::from_bytes(signature)).is_ok())
}

fn unreachable(reason: impl ToString) -> Error {
    Error::Unreachable(reason.to_string())
}

const LINK_ATTEMPTS: usize = 5;
const PER_HOP: Duration = Duration::from_secs(6);
