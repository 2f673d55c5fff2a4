//! The control protocol over a Reticulum link, for a node with no internet.
//!
//! A link is encrypted, and its channel is ordered and reliable. On it the node first signs the
//! link's id with its key, since the destination in a ticket is only a hint. The client's proof of
//! its ticket is bound to the same id.

mod channel;
mod client;
mod events;

use std::io;
use std::sync::{Arc, Weak};
use std::time::Duration;

use rns_crypto::identity::Identity;
use rns_net::{Destination, Event, IdentityHash, RnsNode};
use rnshook_client::protocol::Codec;
use rnshook_control::Control;
use rnshook_ticket::Route;

use self::channel::LinkChannel;
pub use self::client::{Attach, connect_over_reticulum};
pub(crate) use self::events::Links;
use crate::seam::Seam;

/// A running Reticulum stack. Its calls block.
trait Stack: Send + Sync + 'static {
    fn with(&self, work: &mut dyn FnMut(&RnsNode));
}

impl Stack for Seam {
    fn with(&self, work: &mut dyn FnMut(&RnsNode)) {
        self.with_stack(work);
    }
}

/// Opens the node's control destination. It is announced, since transport nodes pass on no request
/// for a path that they have never had.
pub(crate) fn serve(control: &Control, seam: &Arc<Seam>, mut links: Links) -> io::Result<()> {
    let mut secret = [0; 64];
    blake3::Hasher::new_derive_key("rnshook control destination v1")
        .update(&control.secret_key().to_bytes())
        .finalize_xof()
        .fill(&mut secret);
    let identity = Identity::from_private_key(&secret);
    let public = identity
        .get_public_key()
        .ok_or_else(|| io::Error::other("the control identity has no public key"))?;
    let destination =
        rns_core::destination::destination_hash(APP, &[ASPECT], Some(identity.hash()));
    let registered = seam.with_stack(|node| {
        let name_hash = rns_core::destination::name_hash(APP, &[ASPECT]);
        let record = Event::StoreSharedAnnounce {
            dest_hash: destination,
            name_hash,
            identity_prv_key: secret,
            app_data: None,
        };
        node.register_destination(destination, rns_core::constants::DESTINATION_SINGLE).is_ok()
            && node
                .register_link_destination(
                    destination,
                    signing_half(&secret),
                    signing_half(&public),
                    ACCEPT_NO_RESOURCES,
                )
                .is_ok()
            && node.event_sender().send(record).is_ok()
    });
    if registered != Some(true) {
        return Err(io::Error::other(
            "the driver stopped while the control destination was being opened",
        ));
    }
    seam.set_route(Route::Reticulum(destination));
    tokio::spawn(keep_announcing(Arc::downgrade(seam), secret));

    let (control, stack) = (control.clone(), seam.clone());
    tokio::spawn(async move {
        while let Some(link) = links.next().await {
            if link.destination == destination {
                let proof = control.secret_key().sign(&node_challenge(&link.id, &destination));
                let channel = LinkChannel::accepted(stack.clone(), link, proof.to_bytes().into());
                control.serve_channel(std::future::ready(Some((channel, Codec::Binary))));
            }
        }
    });
    Ok(())
}

/// At the start, to each new neighbour but ever less eagerly, and before its paths expire.
async fn keep_announcing(seam: Weak<Seam>, secret: [u8; 64]) {
    let mut pause = Duration::from_secs(1);
    while let Some(seam) = seam.upgrade() {
        let stack = seam.clone();
        let announce = tokio::task::spawn_blocking(move || {
            let identity = Identity::from_private_key(&secret);
            let destination =
                Destination::single_in(APP, &[ASPECT], IdentityHash(*identity.hash()));
            stack.with_stack(|node| node.announce_queued(&destination, &identity, None))
        });
        if !matches!(announce.await, Ok(Some(_))) {
            return;
        }
        tokio::time::sleep(pause).await;
        pause = (pause * 2).min(Duration::from_secs(30 * 60));
        let _ =
            tokio::time::timeout(Duration::from_secs(6 * 60 * 60), seam.new_neighbour.notified())
                .await;
    }
}

fn node_challenge(link: &[u8; 16], destination: &[u8; 16]) -> Vec<u8> {
    [&b"rnshook link v1\0"[..], link, destination].concat()
}

/// An identity's keys are for encryption and then for signing.
fn signing_half(keys: &[u8; 64]) -> [u8; 32] {
    keys.as_chunks().0[1]
}

const APP: &str = "rnshook";
const ASPECT: &str = "control";
const ACCEPT_NO_RESOURCES: u8 = 0;
