//! Reaching a node's control destination.

use std::sync::Arc;
use std::time::Duration;

use rns_crypto::OsRng;
use rns_crypto::identity::Identity;
use rnshook_client::{Client, Error, Options};
use rnshook_runtime::text::printable;
use rnshook_ticket::{PublicKey, Route, Signature, Ticket};
use tokio::time::timeout;

use super::super::{Inbox, switchboard};
use super::channel::{HELLO, LinkChannel};
use super::node_challenge;
use crate::Config;
use crate::config::{Common, InterfaceSettings, Kind, Reticulum};
use crate::driver::pipeline::Message;
use crate::driver::{Driver, Reactor};
use crate::interfaces::{Harbour, Home, is_shared_instance_running};
use crate::services::finder::find_path;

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
    let (stack, mut inbox) = tokio::task::spawn_blocking(move || start(&config, attach))
        .await
        .map_err(unreachable)??;
    let driver = stack.driver.clone();
    let patience = options.connect_timeout;
    let Some(path) = find_path(&driver, destination, patience).await.map_err(unreachable)? else {
        let seconds = patience.as_secs();
        return Err(unreachable(format!(
            "no Reticulum path to the node was found within {seconds} s"
        )));
    };

    for _ in 0..LINK_ATTEMPTS {
        let id = driver
            .ask(move |pipeline| pipeline.open_link(destination))
            .await
            .map_err(unreachable)?;
        let id = id.ok_or_else(|| unreachable("the Reticulum path to the node has gone again"))?;
        let established = async {
            loop {
                match inbox.links.recv().await {
                    Some(link) if link.id != id => {}
                    link => return link,
                }
            }
        };
        if let Ok(Some(mut link)) = timeout(PER_HOP * (u32::from(path.hops) + 1), established).await
            && let Ok(Some(Message { kind: HELLO, bytes: proof, is_note })) =
                timeout(PER_HOP + 12 * link.round_trip, link.messages.recv()).await
        {
            let channel = LinkChannel::opened(driver, Box::new(stack), link, is_note);
            if !is_signed_by(&node.id, &node_challenge(&id, &destination), &proof) {
                return Err(unreachable(
                    "what answers at the ticket's Reticulum destination is not its node",
                ));
            }
            return Client::over(channel, ticket, options).await;
        }
        driver.ask(move |pipeline| pipeline.close_link(&id)).await.map_err(unreachable)?;
    }
    Err(unreachable("there is a Reticulum path to the node, but no link came up"))
}

/// A driver that is no transport node and keeps nothing. It stops when this is dropped.
struct ClientStack {
    driver: Driver,
    _scratch: Option<tempfile::TempDir>,
}

impl Drop for ClientStack {
    fn drop(&mut self) {
        self.driver.tell(Reactor::stop);
    }
}

fn start(config: &Config, attach: Attach) -> Result<(ClientStack, Inbox), Error> {
    let shared = config.reticulum.shared.as_ref().map(|shared| &shared.packets);
    let (interfaces, scratch) = match shared.filter(|address| is_shared_instance_running(address)) {
        Some(address) => {
            let kind = Kind::SharedClient(address.clone());
            let name = "Local shared instance";
            let type_name = "LocalClientInterface";
            (vec![InterfaceSettings::unlisted(name, type_name, Common::PLAIN, kind)], None)
        }
        None if attach == Attach::SharedInstance || config.is_default() => {
            return Err(unreachable(
                "no Reticulum instance runs here; start one, or give `--config` a folder with interfaces",
            ));
        }
        None => {
            let enabled = config.interfaces.iter().filter(|own| own.enabled).cloned().collect();
            (enabled, Some(tempfile::tempdir().map_err(unreachable)?))
        }
    };
    let is_instance = scratch.is_some();
    let settings = Reticulum {
        is_transport: false,
        hides_local_hops: is_instance && config.reticulum.hides_local_hops,
        stops_on_interface_error: false,
        ..config.reticulum.clone()
    };
    let identity = Arc::new(Identity::new(&mut OsRng));
    let folder = scratch.as_ref().map(|scratch| scratch.path().to_owned()).unwrap_or_default();
    let home = Home {
        python_storage: folder.clone(),
        own_storage: folder,
        transport_id: *identity.hash(),
        harbour: Arc::new(Harbour::new()),
    };
    let (listener, inbox) = switchboard();
    let driver =
        Driver::spawn(&settings, identity, is_instance, home, listener).map_err(unreachable)?;
    for interface in interfaces {
        if let Err(why) = &interface.kind {
            let message = format!("the interface `{}` cannot run: {why}", interface.name);
            tracing::error!("{}", printable(&message));
        }
        driver.tell(move |reactor| drop(reactor.start_interface(&interface)));
    }
    Ok((ClientStack { driver, _scratch: scratch }, inbox))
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
