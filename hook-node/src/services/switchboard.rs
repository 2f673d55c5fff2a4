//! Passes the driver's notices to the services, without ever making the driver wait.

use std::collections::HashMap;
use std::sync::Arc;
use std::time::Duration;

use rnshook_runtime::{Deed, Name};
use tokio::sync::{Notify, mpsc};

use crate::driver::pipeline::{Address, Announce, Message, Notice, Request};

pub(crate) struct Inbox {
    /// The node's own links, as they come up.
    pub(super) links: mpsc::Receiver<Link>,
    pub(super) requests: mpsc::Receiver<Request>,
    pub(super) to_cache: mpsc::Receiver<Announce>,
    /// Discovery announces, each with its hops.
    pub(super) watched: mpsc::Receiver<(Arc<Announce>, u8)>,
    /// Fires when an interface has come up, or a peer has connected.
    pub(super) neighbours: Arc<Notify>,
    pub(super) deeds: mpsc::Receiver<(Name, Deed)>,
    /// Fires when a hook has made a ban.
    pub(super) bans: Arc<Notify>,
}

pub(super) struct Link {
    pub(super) id: Address,
    pub(super) destination: Address,
    pub(super) round_trip: Duration,
    /// It closes with the link, or when its reader falls far behind.
    pub(super) messages: mpsc::Receiver<Message>,
}

/// Returns the listener to give to the driver, and the inbox in which its notices arrive.
pub(crate) fn switchboard() -> (impl FnMut(Notice) + Send + 'static, Inbox) {
    let (new_links, links) = mpsc::channel(64);
    let (new_requests, requests) = mpsc::channel(64);
    let (new_to_cache, to_cache) = mpsc::channel(64);
    let (new_watched, watched) = mpsc::channel(512);
    let (new_deeds, deeds) = mpsc::channel(1024);
    let neighbours = Arc::new(Notify::new());
    let bans = Arc::new(Notify::new());
    let inbox = Inbox {
        links,
        requests,
        to_cache,
        watched,
        deeds,
        neighbours: neighbours.clone(),
        bans: bans.clone(),
    };

    let mut open = HashMap::<Address, mpsc::Sender<_>>::new();
    let listener = move |notice| match notice {
        Notice::Neighbour => neighbours.notify_one(),
        Notice::BansChanged => bans.notify_one(),
        Notice::Deed(hook, deed) => _ = new_deeds.try_send((hook, deed)),
        Notice::Request(request) => _ = new_requests.try_send(request),
        Notice::Watched(announce, hops) => _ = new_watched.try_send((announce, hops)),
        Notice::Cache(announce) => _ = new_to_cache.try_send(announce),
        Notice::LinkUp { link: id, destination, round_trip } => {
            let (sender, messages) = mpsc::channel(QUEUED_MESSAGES);
            // The other end reports the round trip, so it is capped rather than trusted.
            let round_trip = Duration::try_from_secs_f64(round_trip).unwrap_or_default();
            let round_trip = round_trip.min(Duration::from_secs(30));
            if new_links.try_send(Link { id, destination, round_trip, messages }).is_ok() {
                open.insert(id, sender);
            }
        }
        Notice::LinkClosed(link) => _ = open.remove(&link),
        Notice::Message(link, message) => {
            let fits = message.bytes.len() <= rns_core::constants::MTU;
            if open.get(&link).is_some_and(|own| !fits || own.try_send(message).is_err()) {
                open.remove(&link);
            }
        }
    };
    (listener, inbox)
}

const QUEUED_MESSAGES: usize = 256;
