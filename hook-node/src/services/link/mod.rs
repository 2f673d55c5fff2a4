//! The control protocol over a Reticulum link, for a node with no internet.
//!
//! A link is encrypted, and its channel is ordered and reliable. On it the node first signs the
//! link's id with its key, since the destination in a ticket is only a hint. The client's proof of
//! its ticket is bound to the same id.

mod channel;
mod client;
mod notes;

use std::sync::Arc;
use std::time::Duration;

use rns_crypto::identity::Identity;
use rnshook_client::protocol::Codec;
use rnshook_control::Control;
use rnshook_ticket::Route;
use tokio::sync::{Notify, mpsc};
use tokio::task::JoinSet;

use self::channel::LinkChannel;
pub use self::client::{Attach, connect_over_reticulum};
use super::switchboard::Link;
use crate::driver::Driver;
use crate::driver::pipeline::{Address, Destination, Purpose};
use crate::stack::Stack;

/// Opens the node's control destination. It is announced, since transport nodes pass on no request
/// for a path that they have never had.
pub(super) fn serve(
    control: &Control,
    stack: &Stack,
    mut links: mpsc::Receiver<Link>,
    neighbours: Arc<Notify>,
    tasks: &mut JoinSet<()>,
) {
    let mut secret = [0; 64];
    blake3::Hasher::new_derive_key("rnshook control destination v1")
        .update(&control.secret_key().to_bytes())
        .finalize_xof()
        .fill(&mut secret);
    let identity = Arc::new(Identity::from_private_key(&secret));
    let own = Destination::new(identity, "rnshook.control", Purpose::Links(&[]));
    let destination = own.hash;
    let driver = stack.driver.clone();
    driver.tell(|reactor| reactor.pipeline.add_destination(own));
    stack.set_route(Route::Reticulum(destination));
    tasks.spawn(keep_announcing(driver.clone(), destination, neighbours));

    let control = control.clone();
    tasks.spawn(async move {
        while let Some(link) = links.recv().await {
            if link.destination == destination {
                let proof = control.secret_key().sign(&node_challenge(&link.id, &destination));
                let channel = LinkChannel::accepted(driver.clone(), link, proof.to_bytes().into());
                control.serve_channel(std::future::ready(Some((channel, Codec::Binary))));
            }
        }
    });
}

/// Announces the destination at the start, when a neighbour connects, and at least often enough to
/// renew its paths. The least pause between announces doubles each time, up to half an hour.
async fn keep_announcing(driver: Driver, destination: Address, neighbours: Arc<Notify>) {
    let mut pause = Duration::from_secs(1);
    while driver.ask(move |pipeline| pipeline.announce(&destination, None)).await.is_ok() {
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_secs(30 * 60));
        let _ = tokio::time::timeout(Duration::from_secs(6 * 60 * 60), neighbours.notified()).await;
    }
}

fn node_challenge(link: &[u8; 16], destination: &[u8; 16]) -> Vec<u8> {
    [&b"rnshook link v1\0"[..], link, destination].concat()
}
